"""Drivers that send the gyro and the accelerometer in separate messages, with the other half left empty."""

from __future__ import annotations

import math

from ..events import Imu, Vector
from ..latch import Latch
from ..outputs import SensorHealth

_ZERO = (0.0, 0.0, 0.0)
_PATIENCE = 0.25
"""Seconds for which one half waits for the other."""
_ABSENCE = Latch(time_to_set=_PATIENCE)


class Halves:
    """Each accelerometer half makes one sample, with the mean of the gyro halves since the last."""

    def __init__(self, health: SensorHealth) -> None:
        self._health = health
        self._rates: list[Vector] = []
        self._rate, self._rate_t = _ZERO, -math.inf
        self._lacking, self._absence = "", _ABSENCE
        self.active = False
        """Whether even a sample that looks whole must come here: its rate of zero may be an empty half."""
        self.missing = ""
        """gyro or accelerometer, once that half has stayed away. Zeros then stand in for it."""

    def paired(self, sample: Imu) -> Imu | None:
        """A whole sample, or None for a gyro half that waits."""
        t, gyro, accel = sample
        no_rate, no_force = all(map(math.isnan, gyro)), all(map(math.isnan, accel)) or not any(accel)
        if not math.isfinite(t) or (no_rate and no_force):
            return sample
        self.active = True
        if no_force:
            if self._has_waited("accelerometer", t):
                self._rates.clear()
                return Imu(t, gyro, _ZERO)
            self._rates.append(gyro)
            self._rate_t = t
            return None
        if (no_rate or not any(gyro)) and abs(t - self._rate_t) < _PATIENCE:
            if self._rates:
                x, y, z = (sum(axis) / len(axis) for axis in zip(*self._rates, strict=True))
                self._rate, self._rates = (x, y, z), []
            self._lacking = self.missing = ""
            return Imu(t, self._rate, accel)
        if no_rate:
            return Imu(t, _ZERO, accel) if self._has_waited("gyro", t) else sample
        for _ in self._rates:
            self._health.drop("not_finite")
        self._rates, self._rate_t, self.active = [], -math.inf, False
        self._lacking = self.missing = ""
        return sample

    def _has_waited(self, half: str, t: float) -> bool:
        if self._lacking != half:
            self._lacking, self._absence = half, _ABSENCE
        self._absence = self._absence.after(t)
        if self._absence.is_set() or len(self._rates) > 1000:
            self.missing = half
        return self.missing == half
