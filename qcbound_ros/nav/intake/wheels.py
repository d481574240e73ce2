"""What the wheels' messages show only in sequence: what their zeros are worth, and a speed that is stuck."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..aids.wheels import OdometryReading
from ..latch import Latch
from ..parameters import Parameters
from .stuck import noise_in_steps

_HARDEST_STOP = 10.0
"""m/s^2. Wheels that stop faster than this have locked, or their encoder has failed."""
_LEAST_DROP = 0.3
"""m/s. A small robot can lose less between two messages."""
_REPEATS = Latch(count_to_set=5)
"""Repeats that make a problem. Fewer may be chance, and are only left out."""
_NOISY = 3.0
_ZERO = 0.005
"""m/s. A driver that averages its speeds comes to rest at a rounding error, and not at exactly 0."""
_CAR_SMOOTHING = 1.5
"""Seconds. A car's bus may average its speeds, which then pass through the dead band on their way to 0."""
_ROUNDING = 1e-4


def _dead_band(speed: float, sigma: float) -> float:
    """The widest that a reading leaves possible. Noise can bring one from just above the band to below it;
    but a sensor that reads far less than its own noise has none."""
    return 0.0 if speed < sigma / 4 else speed + min(3 * sigma, 2 * speed)


class WheelZeros:
    """A zero means no more than: less than the least that this channel has ever read.

    Many sensors read zero below some speed, and many drivers fill what they do not measure with zeros.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._least_speed = parameters.odometry.least_speed
        self._smoothing = _CAR_SMOOTHING if parameters.vehicle.model == "car" else 0.0
        self._rolling: deque[tuple[float, float]] = deque()
        """The stamps and speeds since the last zero, over just that time."""
        self._has_rolled = self._has_slid = self._has_turned = False
        self.may_crab = False

    def qualified(self, reading: OdometryReading) -> OdometryReading:
        """Wheels that have not rolled yet are believed that they do not turn either."""
        forward, *left = np.abs(reading.velocity).tolist()
        self._has_rolled = self._has_rolled or forward > _ROUNDING
        if held := self._held_speed(reading.t, forward):
            self._least_speed = min(self._least_speed, _dead_band(held, reading.lasting[0] * reading.stated))
        self._has_slid = self._has_slid or sum(left) > _ROUNDING
        self._has_turned = self._has_turned or abs(reading.yaw_rate or 0.0) > _ROUNDING
        self.may_crab = bool(left) and self._has_rolled and not self._has_slid
        return reading._replace(
            yaw_rate=reading.yaw_rate if self._has_turned or not self._has_rolled else None,
            least_speed=self._least_speed,
            has_rolled=self._has_rolled,
            may_crab=self.may_crab,
        )

    def _held_speed(self, t: float, speed: float) -> float:
        """The most that the wheels have read over the smoothing time; 0 unless they rolled throughout."""
        rolling = self._rolling
        if speed <= _ROUNDING:
            rolling.clear()
            return 0.0
        rolling.append((t, speed))
        while len(rolling) > 1 and abs(t - rolling[1][0]) >= self._smoothing:
            rolling.popleft()
        return max(each for _, each in rolling) if abs(t - rolling[0][0]) >= self._smoothing else 0.0


class StuckWheels:
    """An encoder that counts ticks repeats values at a steady speed, and zero at rest. So a repeat counts
    only if the speed leapt to zero, or if it was noisy until then and stays at another value."""

    def __init__(self) -> None:
        self._speeds: deque[float] = deque(maxlen=30)
        self._t = math.nan
        self._repeats = _REPEATS
        self.stuck = False

    def add(self, t: float, speed: float) -> None:
        dt, self._t = abs(t - self._t), t
        last = self._speeds[-1] if self._speeds else math.nan
        self._repeats = self._repeats.after(t, speed == last)
        if not self._repeats.streak:
            self.stuck = abs(speed) < _ZERO and abs(last) > max(_HARDEST_STOP * dt, _LEAST_DROP)
        elif self._repeats.streak == 1 and abs(speed) >= _ZERO:
            before = np.array(self._speeds)
            self.stuck = bool(np.diff(before).all()) and noise_in_steps(before) >= _NOISY
        self._speeds.append(speed)

    @property
    def lasting(self) -> bool:
        return self.stuck and self._repeats.is_set()
