"""Whether the IMU can be believed at all, by its last few seconds."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import faults
from ..faults import Finding
from ..intake.imu import ImuIntake
from ..intake.imu_rows import mean_since
from ..latch import Latch
from ..parameters import Parameters
from ..steadiness import Steadiness, Tolerance
from .gravity import gravity_fault, scale_setting

_CALM = Tolerance(smoothing=0.5, limits=np.repeat([0.1, 0.5], 3))
_CALM_TIME, _CALM_RATE = 3.0, 0.1
"""A force that stays so for this many seconds, at under this many rad/s, is gravity alone."""
_MEAN_TIME = 1.0
_TOO_FAST = Latch(time_to_clear=30.0)
"""Rates in deg/s look plausible between two turns."""
_ZEROS_STAND_IN = Latch(time_to_clear=_MEAN_TIME)
"""For a missing half. They must not be judged."""


class ImuCheck:
    def __init__(self, parameters: Parameters, imu: ImuIntake) -> None:
        self._parameters, self._imu = parameters, imu
        self.fault: Finding | None = None
        self._begin()

    def _begin(self) -> None:
        self._since, self._too_fast, self._zeros = self._imu.since, _TOO_FAST, _ZEROS_STAND_IN
        self._has_seen_gravity = False
        self._steadiness, self._followed = Steadiness(), self._since

    def review(
        self, aligned: bool, motion_since: Callable[[float], tuple[bool, bool]], found: Finding | None
    ) -> None:
        """`motion_since` is as for `StuckAxes.review`, and `found` is a fault that the fixes have shown."""
        imu = self._imu
        if imu.since != self._since:
            self._begin()
        if imu.stuck.runs:
            imu.stuck.review(imu.t, imu.rows, motion_since)
        if imu.halves.missing:
            self.fault, self._zeros = faults.IMU_HALF.found(half=imu.halves.missing), self._zeros.after(imu.t)
        elif imu.t - imu.since >= _MEAN_TIME / 2 and not self._zeros.is_set(imu.t):
            self.fault = imu.stuck.fault(imu.t, for_long=True) or self._by_the_means(aligned, found)

    def _by_the_means(self, aligned: bool, found: Finding | None) -> Finding | None:
        imu, settings = self._imu, self._parameters.imu
        mean = mean_since(imu.rows, imu.t - _MEAN_TIME)
        self._too_fast = self._too_fast.after(imu.t, math.hypot(*mean[:3]) > settings.max_turn_rate)
        if self._too_fast.is_set(imu.t):
            scale = scale_setting(settings.gyro_scale, math.pi / 180)
            return faults.GYRO_TOO_FAST.found(limit=settings.max_turn_rate, gyro_scale=scale)
        if aligned:  # An odd force is now more likely a manoeuvre.
            return found
        calm = self._is_calm()
        if self._has_seen_gravity and not calm:  # Then this too is a manoeuvre.
            return found
        by_gravity = gravity_fault(np.array(mean[3:]), imu.base_R_imu[2], imu.period, calm, self._parameters)
        self._has_seen_gravity = calm and by_gravity is None
        explains_gravity = found and found.fault in (faults.ACCEL_SIGN, faults.LEFT_HANDED)
        return found if by_gravity is None or explains_gravity else by_gravity

    def _is_calm(self) -> bool:
        t = self._imu.t
        if t - self._followed > _MEAN_TIME:  # Nobody has asked meanwhile.
            self._steadiness, self._followed = Steadiness(), t - _MEAN_TIME
        self._steadiness, self._followed = (
            self._steadiness.after(self._imu.measured(self._followed, t), _CALM),
            t,
        )
        return (
            self._steadiness.seconds > _CALM_TIME and math.hypot(*self._steadiness.steady_rate) < _CALM_RATE
        )
