"""Runs the checks that hold one sensor's raw data against another's, each only as often as it needs."""

from __future__ import annotations

import math

from ..intake.imu import ImuIntake
from ..parameters import Parameters
from .causes import Causes
from .history import History
from .wheel_check import WheelCheck

_PERIOD = 1.0
_SEARCH_PERIOD = 3.0
"""Seconds between two searches for a cause, which take some milliseconds."""


class Diagnosis:
    def __init__(self, parameters: Parameters, imu: ImuIntake) -> None:
        self._imu = imu
        self.causes, self.wheels = Causes(parameters, imu.base_R_imu), WheelCheck(parameters)
        self.restart()

    def restart(self) -> None:
        """The stamps have jumped, or the map has moved. What was found so far still stands."""
        self.history = History(self._imu.base_R_imu)
        self._next = self._next_search = -math.inf

    def step(self, aligned: bool, troubled: bool) -> None:
        """`troubled` is whether the filter's own tests fail, or the IMU is not believed."""
        t, causes = self._imu.t, self.causes
        if t < self._next:
            return
        self._next = t + _PERIOD
        self.history.add_imu(self._imu.rows)
        self.wheels.examine(self.history, troubled or not aligned)
        if (troubled or causes.offset) and t >= self._next_search and self._imu.period:
            self._next_search = t + _SEARCH_PERIOD - _PERIOD / 2
            causes.examine(self.history, self._imu.period)
