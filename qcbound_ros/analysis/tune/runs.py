"""The runs of the navigator that tuning is made of. None keeps a ledger: upper sigmas only add to nominal."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...bounds.compiled import Array
from ...nav.aids.position import screen_fix
from ...nav.aids.reading import Unusable
from ...nav.datum import Datum
from ...nav.events import Event, Fix, Heading, Imu, Velocity, WheelOdometry
from ...nav.intake.aids import OFFSET_PARAMETERS, SENSOR_OF
from ...nav.navigator import Navigator
from ...nav.outputs import Estimate, Health, Innovation, Reason
from ...nav.parameters import Parameters
from ...nav.schema import specs, updated, values
from .likelihood import Residuals

OUTAGE = 15.0
_OUTAGE_SHIFTS = 3
"""One outage in this many is made in each run, so that the filter has recovered before the next."""
_OUTLIER_NIS = 100.0
_MOVING = 0.3
"""m/s. Vibration comes with motion, so the noise at rest would flatter the IMU."""
_KEY_SPACING = 1e6
TEXTBOOK = {"filter.caution": 0.0, "integrity.false_alarm_probability": 0.0}
"""The optimal gain, which a likelihood needs, and no test that a wrong guess would fail."""
_SMOOTH = {
    **TEXTBOOK,
    "bounds.rate": 0.01,
    "rest.enabled": False,
    "gnss.sigma_floor": 1e-4,
    **{name: 0.0 for name in specs(Parameters()) if name.endswith("gate_probability")},
}
"""A decision that flips between two runs would spoil a derivative."""


class Moment(NamedTuple):
    """The aligned navigator, once a second."""

    events: int
    """How many it had been fed."""
    estimate: Estimate


class Survey(NamedTuple):
    """A run over everything, as the node would make it."""

    stretch: list[Moment]
    """The longest with no reset or new alignment."""
    last: Estimate | None
    """At the end of that stretch, or else of the run."""
    withdrawn: float
    """The share of the aligned time in which the innovation test withheld the certificate."""
    innovations: list[Innovation]
    health: Health
    datum: Datum | None
    offsets: dict[str, float]

    def speeds(self) -> Array:
        return np.array([np.linalg.norm(moment.estimate.velocity) for moment in self.stretch])

    def moving_time(self) -> int:
        """Seconds, in the stretch."""
        return int(np.sum(self.speeds() > _MOVING))

    def beats(self, other: Survey) -> bool:
        """By navigating for much longer, or else by making the fixes likelier."""
        shorter, longer = sorted((self.moving_time(), other.moving_time()))
        if shorter < 0.7 * longer:
            return self.moving_time() == longer
        return self._fix_cost() < other._fix_cost()

    def _fix_cost(self) -> float:
        """Mean negative log-likelihood of the fixes, in which an outlier counts for little."""
        costs = [
            np.linalg.slogdet(i.covariance)[1] / 2 + 4 * math.log1p(i.nis / 5)  # Student's t, 5 degrees
            for i in self.innovations
            if i.aid == "fix"
        ]
        return float(np.mean(costs)) if costs else math.inf

    def without_outliers(self, events: Iterable[Event]) -> Iterator[Event]:
        outliers = {(i.aid, i.t) for i in self.innovations if i.outcome != "fused" and i.nis > _OUTLIER_NIS}
        for event in events:
            sensor = SENSOR_OF.get(type(event))
            if sensor is None or (sensor, event.t + self.offsets[sensor]) not in outliers:
                yield event


def time_offsets(parameters: Parameters) -> dict[str, float]:
    known = values(parameters)
    return {sensor: known[name] for sensor, name in OFFSET_PARAMETERS.items()}


def leads(events: Sequence[Event]) -> dict[str, Array]:
    """For each sensor present, how far each of its stamps was ahead of the IMU's on arrival."""
    found, now = defaultdict(list), math.nan
    for event in events:
        if isinstance(event, Imu):
            now = event.t
        elif math.isfinite(event.t - now):
            found[SENSOR_OF[type(event)]].append(event.t - now)
    return {sensor: np.array(found[sensor]) for sensor in OFFSET_PARAMETERS if sensor in found}


class Runs:
    """Every run applies `changes` to `parameters`, and then calls `on_run`."""

    def __init__(self, events: Sequence[Event], parameters: Parameters, on_run: Callable[[], Any]) -> None:
        self.events, self.on_run = events, on_run
        patience = max(parameters.filter.max_delay, min(parameters.filter.max_clock_offset, 2.0))
        unbounded = {"bounds.enabled": False, "bounds.rate": 1.0, "filter.max_delay": patience}
        self.parameters = updated(parameters, unbounded)

    def survey(self, changes: Mapping[str, Any]) -> Survey:
        innovations: list[Innovation] = []
        navigator = Navigator(updated(self.parameters, changes), innovations.append)
        moments: list[tuple[int, Moment]] = []
        breaks = epoch = withdrawals = 0
        withdrawn = False
        for count, event in enumerate(self.events, 1):
            if (snapshot := navigator.feed(event)) is None:
                continue
            was_withdrawn, withdrawn = withdrawn, Reason.INNOVATIONS in snapshot.reasons
            restored = was_withdrawn and not withdrawn
            if snapshot.reasons & (Reason.ALIGNING | Reason.RESET) or (
                snapshot.epoch != epoch and not restored
            ):
                breaks += 1
                navigator.acknowledge()
            elif estimate := snapshot.estimate():
                moments.append((breaks, Moment(count, estimate)))
                withdrawals += withdrawn
            epoch = snapshot.epoch
        navigator.flush()
        self.on_run()
        stretches = [[moment for _, moment in group] for _, group in groupby(moments, lambda item: item[0])]
        longest = max(stretches, key=len) if stretches else []
        return Survey(
            longest,
            longest[-1].estimate if longest else navigator.estimate(),
            withdrawals / len(moments) if moments else 1.0,
            innovations,
            navigator.health(),
            navigator.datum,
            time_offsets(navigator.parameters),
        )

    def outage_errors(self, changes: Mapping[str, Any], survey: Survey) -> Array:
        """Each axis of each fix's error, in nominal sigmas, when GNSS is withheld around it."""
        parameters, first = updated(self.parameters, changes), survey.stretch[0]
        offsets = time_offsets(parameters)
        stretch = list(survey.without_outliers(self.events[first.events : survey.stretch[-1].events]))
        errors: list[float] = []
        for shift in range(_OUTAGE_SHIFTS):
            navigator = Navigator(parameters)
            for event in self.events[: first.events]:
                navigator.feed(event)
            for event in stretch:
                if isinstance(event, Fix | Velocity | Heading):
                    t = event.t + offsets[SENSOR_OF[type(event)]]
                    window = (t - first.estimate.t) // OUTAGE - 1
                    if window >= 0 and window % _OUTAGE_SHIFTS == shift:
                        if isinstance(event, Fix):
                            errors += _normalised_error(navigator, event._replace(t=t))
                        continue
                navigator.feed(event)
            self.on_run()
        return np.array(errors)


class Stretch:
    """A survey's longest stretch without its outliers, run from the state at which it began.

    Alignment is left out because its end moves in jumps as the parameters change.
    """

    def __init__(self, runs: Runs, survey: Survey) -> None:
        assert survey.datum
        self._runs, self._start, self._datum = runs, survey.stretch[0].estimate, survey.datum
        events = runs.events[survey.stretch[0].events : survey.stretch[-1].events]
        self._events = list(_thinned(survey.without_outliers(events), 1 / runs.parameters.filter.rate))
        self._times = np.array([moment.estimate.t for moment in survey.stretch])
        self._speeds = survey.speeds()

    def residuals(self, changes: Mapping[str, Any]) -> Residuals:
        """The innovations of the sensors while the vehicle moved."""
        innovations: list[Innovation] = []
        navigator = self._navigator(changes, innovations.append)
        for event in self._events:
            navigator.feed(event)
        navigator.flush()
        self._runs.on_run()
        offsets = time_offsets(navigator.parameters)
        kept = [i for i in innovations if i.aid in offsets and i.aligned and math.isfinite(i.nis)]
        shifts = {sensor: k * _KEY_SPACING - offset for k, (sensor, offset) in enumerate(offsets.items())}
        t = np.array([i.t for i in kept])
        keys = t - self._start.t + np.array([shifts[i.aid] for i in kept])
        residual, covariance = np.zeros((len(kept), 3)), np.tile(np.eye(3), (len(kept), 1, 1))
        for row, innovation in enumerate(kept):
            axes = len(innovation.residual)
            residual[row, :axes], covariance[row, :axes, :axes] = innovation.residual, innovation.covariance
        rows = np.argsort(keys)
        moving = np.interp(t[rows], self._times, self._speeds) > _MOVING
        return Residuals(keys, t, residual, covariance).take(rows[moving])

    def _navigator(
        self, changes: Mapping[str, Any], on_innovation: Callable[[Innovation], None]
    ) -> Navigator:
        datum, start = self._datum, self._start
        origin = {"datum.latitude": datum.lat, "datum.longitude": datum.lon, "datum.altitude": datum.alt}
        parameters = updated(self._runs.parameters, {**changes, **_SMOOTH, **origin, "datum.fixed": True})
        navigator = Navigator(parameters, on_innovation)
        # The survey had other parameters, and a second of time offset moves a vehicle by its speed.
        slack = np.repeat([1.0 + np.linalg.norm(start.velocity), 1.0, 0.02], 3)
        sigmas = np.hypot(np.sqrt(start.covariance.diagonal()[:9]), slack)
        navigator.start(start.t, start.position, start.velocity, start.map_R_base, sigmas)
        return navigator


def _thinned(events: Iterable[Event], period: float) -> Iterator[Event]:
    """At most one wheel speed a filter step, so that a time offset cannot change which are fused."""
    last = -math.inf
    for event in events:
        if isinstance(event, WheelOdometry):
            if not abs(event.t - last) > period - 1e-6:
                continue
            last = event.t
        yield event


def _normalised_error(navigator: Navigator, fix: Fix) -> list[float]:
    """Of each axis of a fix that the navigator has not seen. Its stamp is on the IMU's clock."""
    estimate, datum, parameters = navigator.estimate(), navigator.datum, navigator.parameters
    try:
        root, _ = screen_fix(fix, parameters)
    except Unusable:
        return []
    if not (estimate and datum and estimate.aligned):
        return []
    antenna = estimate.position + estimate.map_R_base @ parameters.gnss.lever_arm
    antenna += estimate.velocity * (fix.t - estimate.t)
    height = fix.alt if len(root) == 3 else datum.to_geodetic(antenna)[2]
    axes = datum.local_R_map(fix.lat, fix.lon)[: len(root)]
    error = axes @ (datum.to_map(fix.lat, fix.lon, height) - antenna)
    covariance = axes @ estimate.covariance[:3, :3] @ axes.T + root @ root
    return list(np.abs(error) / np.sqrt(covariance.diagonal()))
