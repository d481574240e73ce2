"""A trial of some settings: the navigator as the user will run it, and again with GNSS withheld."""

from __future__ import annotations

import copy
import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...bounds.compiled import Array
from ...nav.aids.table import OFFSET_PARAMETERS
from ...nav.certificate import Snapshot, certify
from ...nav.datum import Datum
from ...nav.events import Event, Fix
from ...nav.navigator import Navigator
from ...nav.outputs import Certificate, Innovation, Problem, Reason, Status
from ...nav.parameters import Parameters
from ...nav.schema import updated, values
from ..replay.withholding import Outages
from .logs import has_position, stated_sigmas, used_sigmas

Read = Callable[[Parameters], Sequence[Event]]
"""The events, in the order of arrival that replay gives them under these time offsets."""

OUTAGE, _SHORTEST_OUTAGE = 15.0, 5.0
_PHASES = (0.0, 1.5)
_PERIOD = 3.0
"""In outages. Each run withholds one in three, so that the filter has recovered before the next."""
_SCORED_PERIOD = 0.45
"""Seconds between the withheld fixes that are scored, at the least."""
_OUTLIER_NIS = 100.0
_SIGMAS, _QUANTILE = 3.0, 0.99
_HEALTH_PERIOD = 10


class Withheld(NamedTuple):
    """The error at one withheld fix."""

    outage: float
    """When it began."""
    distance: float
    """Horizontal."""
    sigmas: float
    """Of the worst axis, in upper sigmas with the fix's own added."""
    past_level: bool
    drift_share: float
    """The share of that variance that has built up since the outage began."""


class Trial(NamedTuple):
    status: Array
    level: Array
    """Both once a second. The level is the horizontal one, and NaN where there is no bound."""
    refuted: float
    """The share of the time in which the innovation test, or a reset, stood against the certificate."""
    refused: dict[str, float]
    """By aid, the share of its measurements that did not fit the aligned filter."""
    problems: list[Problem]
    """Those that held for a good part of the run, or at its end."""
    has_position: bool
    withheld: list[Withheld]

    @property
    def bounded(self) -> float:
        return float(np.mean(self.status > Status.UNAVAILABLE))

    @property
    def certified(self) -> float:
        return float(np.mean(self.status == Status.CERTIFIED))

    @property
    def median_level(self) -> float:
        return float(np.nanmedian(self.level)) if self.bounded else math.nan

    @property
    def sigmas(self) -> float:
        """Within which 99% of the withheld fixes lie."""
        return float(np.quantile([error.sigmas for error in self.withheld] or [0.0], _QUANTILE))

    @property
    def contained(self) -> bool:
        return self.sigmas <= _SIGMAS and not any(error.past_level for error in self.withheld)

    def strays(self) -> list[Withheld]:
        return [error for error in self.withheld if error.sigmas > _SIGMAS or error.past_level]

    def drifts(self) -> dict[float, float]:
        """The error at the end of each outage, by its start."""
        return {error.outage: error.distance for error in self.withheld}


class _Fork(NamedTuple):
    """The navigator at its first bound. The runs with outages go on from here, since alignment is costly."""

    navigator: Navigator
    t: float
    events: int
    """How many it had been fed."""


class Trials:
    """Every trial applies its changes to `parameters`. `on_run` is called after each run of the filter."""

    def __init__(
        self, read: Read, parameters: Parameters, span: tuple[float, float], on_run: Callable[[], Any]
    ) -> None:
        self._read, self._parameters, self._span, self._on_run = read, parameters, span, on_run
        self.outage = min(max(round((span[1] - span[0]) / 10), _SHORTEST_OUTAGE), OUTAGE)
        self._events: dict[tuple[float, ...], Sequence[Event]] = {}
        self._done: dict[Parameters, Trial] = {}

    @property
    def count(self) -> int:
        return len(self._done)

    def events(self, parameters: Parameters) -> Sequence[Event]:
        known = values(parameters)
        offsets = tuple(known[name] for name in OFFSET_PARAMETERS.values())
        if offsets not in self._events:
            self._events = {offsets: self._read(parameters)}
        return self._events[offsets]

    def run(self, changes: Mapping[str, Any]) -> Trial:
        parameters = updated(self._parameters, changes)
        parameters = updated(parameters, {"bounds.enabled": True, "bounds.rate": parameters.filter.rate})
        if parameters not in self._done:
            trial, outliers, fork = self._whole(parameters)
            if fork:
                for phase in _PHASES:
                    trial.withheld.extend(self._outages(fork, phase, outliers))
            self._done[parameters] = trial
        return self._done[parameters]

    def _whole(self, parameters: Parameters) -> tuple[Trial, Array, _Fork | None]:
        """And the stamps of the fixes that are wild."""
        innovations: list[Innovation] = []
        navigator = Navigator(parameters, innovations.append)
        seconds = math.floor(self._span[1]) - math.floor(self._span[0]) + 1
        status, level, refuted = np.zeros(seconds), np.full(seconds, math.nan), np.zeros(seconds)
        problems: dict[str, Problem] = {}
        held: Counter[str] = Counter()
        fork, second = None, -1
        for count, event in enumerate(self.events(parameters), 1):
            if (snapshot := navigator.feed(event)) is None:
                continue
            before, second = second, math.floor(snapshot.t + 1e-6) - math.floor(self._span[0])
            if second == before or not 0 <= second < seconds:
                continue
            bound = certify(snapshot, None)
            if bound.status and fork is None:
                fork = _Fork(copy.deepcopy(navigator), bound.t, count)
            status[second] = bound.status
            refuted[second] = bool(bound.reasons & (Reason.INNOVATIONS | Reason.RESET))
            level[second] = bound.horizontal_protection_level if bound.status else math.nan
            if second % _HEALTH_PERIOD == 0:
                now = {problem.code + problem.sensor: problem for problem in navigator.health().problems}
                problems |= now
                held.update(now.keys())
        navigator.flush()
        self._on_run()
        lasting = {key: problems[key] for key, count in held.items() if count * _HEALTH_PERIOD > seconds / 4}
        lasting |= {problem.code + problem.sensor: problem for problem in navigator.health().problems}
        counts = Counter(i.aid for i in innovations if i.aligned)
        misfits = Counter(i.aid for i in innovations if i.aligned and i.outcome in ("gated", "suspended"))
        refused = {aid: misfits[aid] / count for aid, count in counts.items()}
        wild = [i.t for i in innovations if i.aid == "fix" and i.outcome != "fused" and i.nis > _OUTLIER_NIS]
        has_position = navigator.estimate() is not None
        trial = Trial(status, level, float(refuted.mean()), refused, [*lasting.values()], has_position, [])
        return trial, np.array(wild), fork

    def _outages(self, fork: _Fork, phase: float, outliers: Array) -> Iterator[Withheld]:
        """The outages lie on a grid that is the same in every trial, so that their drifts can be compared."""
        (start, end), parameters = self._span, fork.navigator.parameters
        grid = np.arange(start + phase * self.outage, end - self.outage, _PERIOD * self.outage).tolist()
        outages = Outages([(t, t + self.outage) for t in grid if t > fork.t + self.outage / 3], 0.0)
        if not outages.windows:
            return
        events = list(outages.withhold(iter(self.events(parameters)[fork.events :]), parameters))
        due = deque(_scored(outages.fixes, outliers))
        navigator = copy.deepcopy(fork.navigator)
        first_variances: dict[int, Array] = {}
        previous: Snapshot | None = None
        for event in events:
            if not due:
                break
            if (snapshot := navigator.feed(event)) is None:
                continue
            while due and due[0][1].t < snapshot.t:
                index, fix = due.popleft()
                # The bound before the fix: the one after may already have seen GNSS again.
                if previous is None or fix.t - previous.t > 2 / parameters.filter.rate:
                    continue
                bound = certify(previous, None)
                if bound.status and navigator.datum and np.isfinite(bound.upper_sigma[:3]).all():
                    first = first_variances.setdefault(index, bound.upper_sigma[:3] ** 2)
                    yield _error(outages.windows[index][0], fix, bound, first, navigator.datum, parameters)
            previous = snapshot
        self._on_run()


def _scored(fixes: list[tuple[int, Fix]], outliers: Array) -> Iterator[tuple[int, Fix]]:
    last, place = -math.inf, (0.0, 0.0)
    for index, fix in sorted(fixes, key=lambda item: item[1].t):
        is_news, place = place != (fix.lat, fix.lon), (fix.lat, fix.lon)
        is_wild = bool(np.any(np.abs(outliers - fix.t) < _SCORED_PERIOD))
        if fix.t - last >= _SCORED_PERIOD and has_position(fix) and is_news and not is_wild:
            last = fix.t
            yield index, fix


def _error(
    outage: float, fix: Fix, bound: Certificate, first_variance: Array, datum: Datum, parameters: Parameters
) -> Withheld:
    estimate = bound.estimate
    assert estimate and bound.geodetic
    arm, learnt = np.array(parameters.gnss.lever_arm), estimate.time_offset - parameters.gnss.time_offset
    ahead = fix.t + learnt - estimate.t
    antenna = estimate.position + ahead * estimate.velocity
    antenna += estimate.map_R_base @ (arm + ahead * np.cross(estimate.rate, arm))
    own = used_sigmas(np.array(stated_sigmas(fix)), parameters.gnss)
    own = np.hypot(own, estimate.time_offset_sigma * (bound.local_R_map @ estimate.velocity))
    has_height = abs(fix.alt) < 1e5 and fix.alt != 0
    own[2] = own[2] if has_height else math.inf
    place = datum.to_map(fix.lat, fix.lon, fix.alt if has_height else bound.geodetic[2])
    error = bound.local_R_map @ (place - antenna)
    variance = bound.upper_sigma[:3] ** 2 + own**2
    sigmas = np.abs(error) / np.sqrt(variance)
    distance, worst = math.hypot(error[0], error[1]), int(sigmas.argmax())
    past = distance > bound.horizontal_protection_level or abs(error[2]) > bound.vertical_protection_level
    share = 1 - (first_variance[worst] + own[worst] ** 2) / variance[worst]
    return Withheld(outage, distance, float(sigmas[worst]), bool(past), float(share))
