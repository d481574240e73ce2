"""Runs the checks that hold one sensor's raw data against another's, each only as often as it needs."""

from __future__ import annotations

import math

from ..aids.position import PositionReading
from ..datum import Datum
from ..intake.imu import ImuIntake
from ..parameters import Parameters
from ..tracking.restart import Cause
from ..tracking.track import Track
from .causes import Causes
from .history import SPAN, History
from .scatter import Scatter
from .sideslip import SideslipCheck
from .wheel_check import WheelCheck

_PERIOD = 1.0
_SEARCH_PERIOD = 3.0
"""Seconds between two searches for a cause, which take some milliseconds."""


class Diagnosis:
    def __init__(self, parameters: Parameters, imu: ImuIntake) -> None:
        self._parameters, self._imu = parameters, imu
        self.causes, self.wheels = Causes(parameters, imu.base_R_imu), WheelCheck(parameters)
        self.sideslip, self.scatter = SideslipCheck(parameters), Scatter(parameters)
        self.restart()

    def restart(self) -> None:
        """The stamps have jumped, or the map has moved. What was found so far still stands."""
        self.history = History(self._imu.base_R_imu)
        self.sideslip.restart()
        self._next = self._next_search = -math.inf

    def add_fix(self, fix: PositionReading) -> None:
        self.history.add_fix(fix)
        self.sideslip.add_fix(fix)

    def step(self, track: Track, datum: Datum | None) -> Cause | None:
        """Returns the cause for which the filter or its certificate must start again, if any."""
        imu, causes = self._imu, self.causes
        if imu.t < self._next:
            return None
        self._next = imu.t + _PERIOD
        had_wheels, scattered = self.wheels.problem is None, self.scatter.found
        troubled = bool(track.innovations.withdrawn or imu.fault or track.oversized_bias(self._parameters))
        self.history.add_imu(imu.rows)
        self.wheels.examine(
            self.history, troubled or track.innovations.failing("odometry") or not track.aligned
        )
        self.scatter.examine(imu.t, _PERIOD, self.history, track.innovations)
        if imu.fault or datum is None:
            self.sideslip.restart()
        elif self._parameters.vehicle.model != "free":
            self.sideslip.examine(imu.t, track, troubled or bool(causes.offset), datum, imu.samples)
        # A wrong scale or sign of the gyro passes for a bias or a slip at first.
        doubtful = self.sideslip.suspected or (
            track.bias_prior.widened_on_the_move and imu.t - track.bias_prior.since < SPAN
        )
        due = imu.t >= self._next_search and imu.period and not imu.is_dead
        if due and (troubled or doubtful or causes.offset):
            self._next_search = imu.t + _SEARCH_PERIOD - _PERIOD / 2
            causes.examine(self.history, imu.period)
        if not causes.doubts_gyro and self.sideslip.decide():
            causes.offset = None  # A slip in each bend looks like one.
            return Cause.SIDESLIP
        if had_wheels and self.wheels.problem:
            return Cause.WHEEL_FAULT
        return Cause.RESTORED if scattered and not self.scatter.found else None
