"""Runs the detectors, each only as often as it needs, and gathers what they find. It changes no filter."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from .. import faults
from ..aids.position import PositionReading
from ..aids.reading import AidReading
from ..aids.wheels import OdometryReading
from ..diagnosis.evidence import diagnose
from ..diagnosis.segments import SHORTEST_SEGMENT
from ..diagnosis.wheels import speeds_differ
from ..diagnosis.window import RawWindow
from ..faults import Action, Fault, Finding, reasons_of
from ..inertial.filter import Filter
from ..inertial.measurement import chi_square_limit
from ..inertial.state import GYRO_BIAS, VELOCITY
from ..intake.aids import AidIntake
from ..intake.imu import ImuIntake
from ..outputs import FixTrust
from ..parameters import Parameters
from ..tracking.innovations import OUTAGE
from ..tracking.symptoms import symptoms
from ..tracking.track import Track
from ..tracking.trust import Trust
from .causes import Causes
from .history import SPAN, History
from .imu_check import ImuCheck
from .scatter import Scatter
from .sideslip import SideslipCheck
from .weakness import Weakness

_PERIOD = 1.0
_SEARCH_PERIOD = 3.0
"""Seconds between two searches for a cause, which take some tens of milliseconds."""
_OUTLIER = 1e-3


class Response(NamedTuple):
    """What the table of faults asks of the navigator, for the faults of the input that hold now."""

    reasons: int = 0
    excluded: Mapping[str, Fault] = {}
    """By sensor."""
    imu_distrusted: bool = False
    ends_epoch: bool = False


class IntegrityMonitor:
    def __init__(self, parameters: Parameters, imu: ImuIntake, aids: AidIntake) -> None:
        self._parameters, self._imu, self._aids = parameters, imu, aids
        self._imu_check = ImuCheck(parameters, imu)
        self._causes, self._scatter = Causes(parameters, imu.base_R_imu), Scatter(parameters)
        self.sideslip, self.weakness = SideslipCheck(parameters), Weakness()
        self.forget_motion()

    def forget_motion(self) -> None:
        """The stamps have jumped, or the map has moved. What was found so far still stands."""
        self._history = History()
        self._next = self._next_search = -math.inf

    def add(self, reading: AidReading, trust: Trust) -> None:
        """One that has passed the intake. A fix that may be metres off accuses no other sensor."""
        if isinstance(reading, PositionReading):
            is_degraded = trust.receiver.is_degraded(reading, self._parameters.gnss)
            if trust.standing is FixTrust.TRUSTED and not is_degraded:
                self._history.add_fix(reading)
        elif isinstance(reading, OdometryReading):
            self._history.add_wheels(reading.t, float(reading.velocity[0]))

    def review(self, track: Track) -> None:
        """At each filter step."""
        if self._imu.t >= self._next:
            self._next = self._imu.t + _PERIOD
            self._compare_sensors(track)
        found = self._causes.imu or self._causes.mounting
        self._imu_check.review(bool(track.aligned), self._history.motion_since, found)

    def response(self) -> Response:
        findings = list(self._input_findings())
        rows = [finding.fault for finding in findings]
        excluded = {row.sensor: row for row in rows if row.action is Action.EXCLUDE}
        distrusted = "imu" in excluded or any(row.action is Action.DISTRUST_IMU for row in rows)
        ends_epoch = any(row.action is Action.END_EPOCH for row in rows)
        return Response(reasons_of(findings), excluded, distrusted, ends_epoch)

    def findings(self, track: Track) -> list[Finding]:
        """All that is worth telling the user."""
        found = [*self._input_findings(), *symptoms(track, self._parameters), *self._remarks(track)]
        if self._imu_check.fault:
            return [finding for finding in found if not finding.fault.may_be_the_imu]
        return found

    def _compare_sensors(self, track: Track) -> None:
        imu, causes, innovations = self._imu, self._causes, track.innovations
        troubled = bool(self._imu_check.fault) or track.is_troubled(self._parameters)
        self._history.add_imu(imu.rows)
        self._scatter.examine(imu.t, _PERIOD, self._history, track)
        # A wrong scale or sign of the gyro passes for a bias or a sideslip at first.
        prior = track.bias_prior
        doubtful = self.sideslip.suspected or (prior.widened_on_the_move and imu.t - prior.since < SPAN)
        wheels_doubtful = troubled or innovations.strained("odometry") or causes.wheels or not track.aligned
        for_imu = bool(troubled or doubtful or causes.offset)
        for_mounting = causes.doubts_mounting and any(self._history.motion_since(imu.t - SHORTEST_SEGMENT))
        is_needed = for_imu or for_mounting or self._history.has_wheels or causes.wheels
        if is_needed and imu.period and not imu.is_dead and (window := self._history.window(imu.period)):
            self._search(window, for_imu, bool(wheels_doubtful))
            if causes.weigh_grip(window, _refuses_wheels(track)):
                self._history.forget_wheels()  # Or the spin would be found again, or be taken for a lag.
            if for_mounting:
                causes.weigh_mounting(window)
        if not causes.doubts_gyro and self.sideslip.decide():
            causes.offset = None  # A sideslip in each bend looks like one.

    def _search(self, window: RawWindow, for_imu: bool, for_wheels: bool) -> None:
        """Only what is in doubt is judged, so this costs a healthy filter little and cannot alarm it."""
        imu, history = self._imu, self._history
        if imu.t < self._next_search:
            return
        # The filter can follow wheels that lag, and pass its tests with a wrong velocity.
        for_wheels = history.has_wheels and (for_wheels or speeds_differ(window))
        if not (for_imu or for_wheels):
            return
        growth = (imu.t - window.imu.t[0]) / 10  # A young window soon holds a tenth more.
        self._next_search = imu.t + min(_SEARCH_PERIOD, growth) - _PERIOD / 2
        evidence = diagnose(window, self._parameters)
        if evidence and for_imu:
            self._causes.weigh_imu(evidence, window)
        if evidence and for_wheels:
            self._causes.weigh_wheels(evidence)

    def _input_findings(self) -> Iterator[Finding]:
        yield from self._imu.findings()
        yield from self._aids.findings(self._imu)
        causes = self._causes
        found = causes.offset, self._imu_check.fault, causes.wheels, self.sideslip.fault, self._scatter.fault
        yield from filter(None, found)

    def _remarks(self, track: Track) -> Iterator[Finding]:
        """On the filter. These change neither it nor its bound."""
        t, innovations = self._imu.t, track.innovations
        if track.fix and t - track.fix.t > OUTAGE and not self._aids.static_hold.standing(t):
            yield faults.GNSS_OUTAGE.found()
        if (
            track.bias_prior.widened_on_the_move
            and track.leader
            and not track.oversized_bias(self._parameters)
        ):
            bias = float(abs(track.leader.x[GYRO_BIAS : GYRO_BIAS + 3]).max())
            if bias > 2 * self._parameters.imu.gyro_bias_sigma:
                yield faults.GYRO_PRIOR_WIDENED.found(bias=bias)
        for aid in innovations.windows:
            if aid == "no_slip" and innovations.failing(aid):
                yield faults.CONSTRAINT_SUSPENDED.found(sensor=aid, density=self.sideslip.density)
            elif aid != "fix" and innovations.failing(aid):
                yield faults.AID_SUSPENDED.found(sensor=aid)
        for sensor, sequence in self._aids.sequences.items():
            if sequence.repeats.is_set() and track.leader and _travels(track.leader):
                yield faults.FROZEN.found(sensor=sensor)
        if track.doubt and track.doubt.notice.is_set(track.t):
            yield faults.WRONG_POSE.found(part=track.doubt.part)
        if math.isinf(track.looseness) and track.loose_heading.is_set() and self._parameters.bounds.samples:
            yield faults.NO_PROOF.found()
        elif self.weakness.prevails:
            yield faults.WEAK_HEADING.found()


def _travels(state: Filter) -> bool:
    """Clearly, over the ground. A planar aid leaves the vertical speed in doubt."""
    level = slice(VELOCITY, VELOCITY + 2)
    return bool(state.x[level] @ state.x[level] > 9.0 * state.P.diagonal()[level].sum())


def _refuses_wheels(track: Track) -> bool:
    """Whether the filter sides with the fixes against the latest wheel speeds."""
    innovations = track.innovations
    if "odometry" not in innovations.windows or track.trust.refusals or innovations.strained("fix"):
        return False
    values, dofs, _ = innovations.windows["odometry"]
    return innovations.failing("odometry") or values[-1] > chi_square_limit(dofs[-1], _OUTLIER)
