"""A trial of some settings: the navigator as the user will run it, and copies of it with GNSS withheld."""

from __future__ import annotations

import copy
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...nav.aids.table import OFFSET_PARAMETERS
from ...nav.certificate import Snapshot, certify
from ...nav.datum import Datum
from ...nav.events import Event, Fix
from ...nav.faults import ERROR
from ...nav.navigator import Navigator
from ...nav.outputs import Certificate, FixTrust, Innovation, Problem, Reason, Status, status_for
from ...nav.parameters import Parameters
from ...nav.schema import updated, values
from ..replay.grading import Grade
from ..replay.withholding import Outages
from .logs import has_position, stated_sigmas, used_sigmas

Read = Callable[[Parameters], Sequence[Event]]
"""The events, in the order of arrival that replay gives them under these time offsets."""

OUTAGE, _SHORTEST_OUTAGE = 15, 5
_PERIOD = 1.5
"""In outages, from the start of one to that of the next."""
_MOST_OUTAGES = 60
_SCORED_PERIOD = 0.45
"""Seconds between the withheld fixes that are scored, at the least."""
_LEVEL_PERIOD = (math.sqrt(5) - 1) / 4
"""Seconds between two readings of the level. It grows from one fix to the next, so no rate may fit this."""
_OUTLIER_NIS = 100.0
_SIGMAS, _QUANTILE = 3.0, 0.99
_HEALTH_PERIOD = 10
DISTRUSTED_FIX = "distrusted fix"
_PATIENCE = 3
"""Checks of the health, in a row."""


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


class TrialResult(NamedTuple):
    status: Array
    """Once a second."""
    level: Array
    """The horizontal one, about three times a second. It is NaN where there is no bound."""
    vertical_level: Array
    refuted: float
    """The share of the time in which the innovation test, or a reset, stood against trusted fixes."""
    refused: dict[str, float]
    """By aid, the share of its measurements that did not fit the aligned filter."""
    problems: list[Problem]
    """Those that held for a good part of the run, or at its end."""
    has_position: bool
    withheld: list[Withheld]
    innovations: dict[str, Array]
    """By aid, (n, 2): the stamp of each fused measurement, and its NIS over its number of axes."""

    @property
    def bounded(self) -> float:
        return float(np.mean(self.status > Status.UNAVAILABLE))

    @property
    def certified(self) -> float:
        return float(np.mean(self.status == Status.CERTIFIED))

    @property
    def median_level(self) -> float:
        return _median(self.level)

    @property
    def median_vertical_level(self) -> float:
        return _median(self.vertical_level)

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
    """A copy of the navigator, which goes on with no GNSS. So an outage costs only its own seconds."""

    navigator: Navigator
    grade: Grade
    second: int
    fed: int
    """The number of events that it has had."""


class _Tally:
    """Of the navigator's measurements."""

    def __init__(self) -> None:
        self.is_trusted = True
        """Whether the fixes are at present."""
        self.counts: Counter[str] = Counter()
        self.misfits: Counter[str] = Counter()
        self.fused: dict[str, list[tuple[float, float]]] = defaultdict(list)
        self.wild: list[float] = []
        """The stamps of such fixes."""

    def __call__(self, innovation: Innovation) -> None:
        t, aid, is_fused = innovation.t, innovation.aid, innovation.outcome == "fused"
        if aid == "fix" and not is_fused and innovation.nis > _OUTLIER_NIS:
            self.wild.append(t)
        if not innovation.aligned:
            return
        self.counts[aid] += 1
        self.misfits[aid] += innovation.outcome in ("gated", "suspended")
        if is_fused:
            kind = DISTRUSTED_FIX if aid == "fix" and not self.is_trusted else aid
            self.fused[kind].append((t, innovation.nis / len(innovation.residual)))


class Trials:
    """Every trial applies its changes to `parameters`. `on_run` is called after each trial."""

    def __init__(
        self, read: Read, parameters: Parameters, span: tuple[float, float], on_run: Callable[[], Any]
    ) -> None:
        self._read, self._parameters, self._on_run = read, parameters, on_run
        self.outage = min(max(round((span[1] - span[0]) / 10), _SHORTEST_OUTAGE), OUTAGE)
        self._first, self._seconds = math.floor(span[0]), math.floor(span[1]) - math.floor(span[0]) + 1
        period = max(int(_PERIOD * self.outage), math.ceil(self._seconds / _MOST_OUTAGES))
        self._starts = range(0, self._seconds - self.outage, period)
        """In seconds after the first. They are the same in every trial, so that drifts can be compared."""
        self._events: dict[tuple[float, ...], Sequence[Event]] = {}
        self._done: dict[Parameters, TrialResult] = {}

    @property
    def count(self) -> int:
        return len(self._done)

    def events(self, parameters: Parameters) -> Sequence[Event]:
        known = values(parameters)
        offsets = tuple(known[name] for name in ("imu.time_offset", *OFFSET_PARAMETERS.values()))
        if offsets not in self._events:
            self._events = {offsets: self._read(parameters)}
        return self._events[offsets]

    def run(self, changes: Mapping[str, Any], imu_misread: bool = False) -> TrialResult:
        """`imu_misread` says that these settings have the IMU's units or axes wrong, which does not pass.

        The trial then ends early, if it has had no bound and the navigator too keeps refusing the IMU.
        """
        parameters = updated(self._parameters, changes)
        parameters = updated(parameters, {"bounds.enabled": True, "bounds.rate": parameters.filter.rate})
        if parameters not in self._done:
            self._done[parameters] = self._whole(parameters, imu_misread)
            self._on_run()
        return self._done[parameters]

    def _whole(self, parameters: Parameters, imu_misread: bool) -> TrialResult:
        """Each copy holds an ensemble. So it has its outage as soon as the run has shown which of those
        fixes are wild, and is then let go."""
        tally = _Tally()
        navigator = Navigator(parameters, tally)
        events, seconds = self.events(parameters), self._seconds
        status, refuted = np.zeros(seconds), np.zeros(seconds)
        levels = np.full((math.ceil(seconds / _LEVEL_PERIOD), 2), math.nan)
        problems: dict[str, Problem] = {}
        held: Counter[str] = Counter()
        forks: deque[_Fork] = deque()
        withheld: list[Withheld] = []
        grade, reach = Grade(), self.outage + math.ceil(parameters.filter.max_delay) + 3
        first_bound, second, refusals, last_reading = math.inf, -1, 0, -1
        for count, event in enumerate(events, 1):
            grade = grade.after(event, parameters)
            if (snapshot := navigator.feed(event)) is None:
                continue
            before, second = second, math.floor(snapshot.t + 1e-6) - self._first
            if not 0 <= second < seconds:
                continue
            reading = int((snapshot.t - self._first) / _LEVEL_PERIOD)
            if reading != last_reading and status_for(snapshot.reasons):
                levels[reading], last_reading = _levels(certify(snapshot, None)), reading
            if second == before:
                continue
            bound = certify(snapshot, None)
            while forks and second >= forks[0].second + reach:
                withheld += self._outage(forks.popleft(), events[:count], tally)
            # What goes wrong on distrusted fixes says nothing of the noise that a trial may widen.
            tally.is_trusted = is_trusted = bound.fix_trust is FixTrust.TRUSTED
            if bound.status:
                first_bound = min(first_bound, second)
                if is_trusted and second in self._starts and second > first_bound + self.outage / 3:
                    forks.append(_Fork(copy.deepcopy(navigator, {id(tally): None}), grade, second, count))
            status[second] = bound.status
            refuted[second] = is_trusted and bool(bound.reasons & (Reason.INNOVATIONS | Reason.RESET))
            if second % _HEALTH_PERIOD == 0:
                now = {problem.code + problem.sensor: problem for problem in navigator.problems()}
                problems |= now
                held.update(now.keys())
                is_refused = any(
                    problem.sensor == "imu" and problem.level == ERROR for problem in now.values()
                )
                refusals = refusals + 1 if is_refused else 0
                if imu_misread and refusals >= _PATIENCE and math.isinf(first_bound):
                    break
        navigator.flush()
        lasting = {key: problems[key] for key, count in held.items() if count * _HEALTH_PERIOD > seconds / 4}
        lasting |= {problem.code + problem.sensor: problem for problem in navigator.problems()}
        if math.isfinite(first_bound):  # A wild first fix resets the alignment, whatever the noise.
            refuted[: int(first_bound)] = False
        for fork in forks:
            withheld += self._outage(fork, events, tally)
        return TrialResult(
            status,
            levels[:, 0],
            levels[:, 1],
            float(refuted.mean()),
            {aid: tally.misfits[aid] / count for aid, count in tally.counts.items()},
            [*lasting.values()],
            navigator.estimate() is not None,
            withheld,
            {aid: np.array(rows) for aid, rows in tally.fused.items()},
        )

    def _outage(self, fork: _Fork, known: Sequence[Event], tally: _Tally) -> Iterator[Withheld]:
        """`known` are the events from the start until the last fix of the outage has arrived."""
        navigator, parameters, start = fork.navigator, fork.navigator.parameters, self._first + fork.second
        outages = Outages([(0.0, self.outage)], start)
        events = list(outages.withhold(iter(known[fork.fed :]), parameters, fork.grade))
        due = deque(_scored([fix for _, fix in outages.fixes], np.array(tally.wild)))
        first_variance: Array | None = None
        previous: Snapshot | None = None
        for event in events:
            if not due:
                break
            if (snapshot := navigator.feed(event)) is None:
                continue
            while due and due[0].t < snapshot.t:
                fix = due.popleft()
                # The bound before the fix: the one after may already have seen GNSS again.
                if previous is None or fix.t - previous.t > 2 / parameters.filter.rate:
                    continue
                bound = certify(previous, None)
                if bound.status and navigator.datum and np.isfinite(bound.upper_sigma[:3]).all():
                    if first_variance is None:
                        first_variance = bound.upper_sigma[:3] ** 2
                    yield _error(start, fix, bound, first_variance, navigator.datum, parameters)
            previous = snapshot
        vars(navigator).clear()  # It refers to itself, so its ensemble would wait for the garbage collector.


def _levels(bound: Certificate) -> tuple[float, float]:
    if not bound.status:
        return math.nan, math.nan
    return bound.horizontal_protection_level, bound.vertical_protection_level


def _median(levels: Array) -> float:
    return float(np.nanmedian(levels)) if np.isfinite(levels).any() else math.nan


def _scored(fixes: list[Fix], outliers: Array) -> Iterator[Fix]:
    last, place = -math.inf, (0.0, 0.0)
    for fix in sorted(fixes, key=lambda fix: fix.t):
        is_news, place = place != (fix.lat, fix.lon), (fix.lat, fix.lon)
        is_wild = bool(np.any(np.abs(outliers - fix.t) < _SCORED_PERIOD))
        if fix.t - last >= _SCORED_PERIOD and has_position(fix) and is_news and not is_wild:
            last = fix.t
            yield fix


def _error(
    outage: float, fix: Fix, bound: Certificate, first_variance: Array, datum: Datum, parameters: Parameters
) -> Withheld:
    estimate = bound.estimate
    geodetic = bound.geodetic
    assert estimate and geodetic
    arm, learnt = np.array(parameters.gnss.lever_arm), estimate.time_offset - parameters.gnss.time_offset
    ahead = fix.t + learnt - estimate.t
    antenna = estimate.position + ahead * estimate.velocity
    antenna += estimate.map_R_base @ (arm + ahead * np.cross(estimate.rate, arm))
    own = used_sigmas(np.array(stated_sigmas(fix)), parameters.gnss)
    own = np.hypot(own, estimate.time_offset_sigma * (bound.local_R_map @ estimate.velocity))
    has_height = abs(fix.alt) < 1e5 and fix.alt != 0
    own[2] = own[2] if has_height else math.inf
    place = datum.to_map(fix.lat, fix.lon, fix.alt if has_height else geodetic[2])
    error = bound.local_R_map @ (place - antenna)
    variance = bound.upper_sigma[:3] ** 2 + own**2
    sigmas = np.abs(error) / np.sqrt(variance)
    distance, worst = math.hypot(error[0], error[1]), int(sigmas.argmax())
    past = distance > bound.horizontal_protection_level or abs(error[2]) > bound.vertical_protection_level
    share = 1 - (first_variance[worst] + own[worst] ** 2) / variance[worst]
    return Withheld(outage, distance, float(sigmas[worst]), bool(past), float(share))
