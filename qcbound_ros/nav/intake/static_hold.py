"""Fixes that repeat one position exactly.

A repeat tells nothing new, so it is never fused. Either the receiver has frozen, and this is an outage; or it
holds its position because the vehicle stands. The repeats cannot say which. The IMU and the filter can, and
then the repeats serve as proof of a standstill. But a gentle start would look the same, so the levels grow by
what the IMU cannot rule out.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..aids.position import PositionReading
from ..aids.reading import Unusable
from ..events import Fix, Heading, Velocity
from ..inertial.model import ACCEL, GYRO
from ..outputs import Estimate
from ..parameters import Parameters
from ..protection import gaussian_multiplier
from ..steadiness import Steadiness, Tolerance
from .imu import ImuIntake

_NAMED_AFTER = 3.0
"""Seconds of repeats, with no proof of standstill, that mean a frozen receiver. Rounding explains fewer."""
_ROUNDED_FOR = 10.0
"""The same while the height still changes, so that the receiver may well be at work."""
_FRESH = 2.5
"""Seconds for which a repeat speaks for the present."""
_APPROACH = 15.0
"""Seconds before the repeats in which braking shows."""
_SMOOTHINGS = (0.25, 1.0)
"""Seconds. The first mean shows a brisk start soon, and the second shows a gentle one."""
HIDDEN_TIME = 2 * _SMOOTHINGS[1]
"""Seconds for which a start can go unnoticed."""
_ROCKING = np.repeat([0.003, 0.03], 3)
"""Changes of the mean rate and force that a standing vehicle shows."""
_DRIFT_TIME = 30.0
"""Time constant with which the readings at a standstill may drift."""


class HiddenMotion(NamedTuple):
    """Limits on the speed at the start of a standstill, and on the acceleration since."""

    since: float
    speed: float
    acceleration: float


class _Standstill:
    """Follows the IMU from the last `seconds` on. It takes those for the readings at a standstill."""

    def __init__(self, imu: ImuIntake, seconds: float, speed: float, parameters: Parameters) -> None:
        """`speed` is a limit on the present one."""
        self._imu, self._t, self._since, self._speed = imu, imu.t - seconds, imu.t, speed
        values = imu.measured(self._t, imu.t)[:, GYRO : ACCEL + 3]
        # The noise is measured, since its setting allows for driving and would hide a gentle start.
        measured = values.std(axis=0) * math.sqrt(seconds / len(values))
        stated = np.repeat([parameters.imu.gyro_noise_density, parameters.imu.accel_noise_density], 3)
        densities = np.minimum(measured, stated)
        self._tolerances = [
            Tolerance.of_noise(each, densities, _ROCKING, _DRIFT_TIME) for each in _SMOOTHINGS
        ]
        self._tests = [Steadiness.about(values.mean(axis=0), seconds)] * len(_SMOOTHINGS)
        self._first_force, self._drift = values.mean(axis=0)[3:], 0.0
        self._first_acceleration = speed / seconds  # It may have set off as those seconds began.

    def hidden_motion(self) -> HiddenMotion:
        """The force stays within the tolerance of its steady mean, which may have drifted."""
        self._drift = max(self._drift, math.dist(self._tests[-1].steady_force[:2], self._first_force[:2]))
        return HiddenMotion(
            self._since,
            self._speed,
            math.hypot(*self._tolerances[-1].limits[3:5]) + self._drift + self._first_acceleration,
        )

    def lasts(self) -> bool:
        samples, self._t = self._imu.measured(self._t, self._imu.t), self._imu.t
        pairs = zip(self._tests, self._tolerances, strict=True)
        self._tests = [test.after(samples, tolerance) for test, tolerance in pairs]
        return all(test.unbroken for test in self._tests)


def _is_creep(before: PositionReading | None, place: PositionReading) -> bool:
    """Whether the step to a place lay within the fix's sigma."""
    return before is None or math.dist(place.position[:2], before.position[:2]) <= place.sigma


class StaticHold:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._path: deque[PositionReading] = deque()
        """About one fix a second, over the approach."""
        self._origin: PositionReading | None = None
        self._travelled = False
        self._values: dict[type, object] = {}
        self._fix = Fix(math.nan, math.nan, math.nan, math.nan)
        self._place: PositionReading | None = None
        """The first fix at the present position."""
        self._before: PositionReading | None = None
        """And at the position before."""
        self._climbs = False
        self._restated = self._repeated = self._doubted = -math.inf
        """The last repeat, and since when there has been no proof of a standstill."""
        self._standstill: _Standstill | None = None
        self._stirred = False
        """Whether a standstill at this position has been proven and has ended."""

    def repeating(self, t: float) -> bool:
        return t - self._repeated < _FRESH

    def standing(self, t: float) -> bool:
        return self._standstill is not None and self.repeating(t)

    def hidden_motion(self) -> HiddenMotion:
        """While it is `standing`."""
        assert self._standstill
        return self._standstill.hidden_motion()

    def frozen(self, t: float) -> bool:
        patience = _ROUNDED_FOR if self._climbs else _NAMED_AFTER
        return self.repeating(t) and self._standstill is None and self._repeated - self._doubted > patience

    def restated(self, t: float) -> PositionReading | None:
        """While the vehicle stands: the held fix as of now, twice a second, widened by an unnoticed start.

        Its error is always the same, so it is only for a reader that averages nothing.
        """
        if not (self._place and self.standing(t)) or 0 <= t - self._restated < 0.5:
            return None
        self._restated, root = t, self._place.root
        hidden = self._parameters.rest.max_speed * HIDDEN_TIME
        return self._place._replace(t=t, root=root + hidden * np.eye(len(root)))

    def screen(self, fix: Fix, reading: PositionReading, located: bool) -> None:
        """Raises Unusable for a repeat. `located` is whether the navigator has a position."""
        last, place, self._fix = self._fix, self._place, fix
        if place is None or (fix.lat, fix.lon) != (last.lat, last.lon):
            self._move_to(reading)
            return
        new_height = abs(fix.alt - last.alt) > 0.0
        self._climbs = self._climbs or new_height
        if new_height and abs(reading.t - place.t) < _NAMED_AFTER and _is_creep(self._before, place):
            return  # A new solution, which rounds to the same latitude and longitude.
        self._repeated = reading.t
        if located or not (self._standstill or not (self._travelled or self._stirred)):
            raise Unusable("same_position")

    def screen_companion(self, event: Velocity | Heading, t: float) -> None:
        """A frozen receiver repeats its velocity and heading too."""
        value = event.enu[:2] if isinstance(event, Velocity) else event.angle
        last, self._values[type(event)] = self._values.get(type(event)), value
        if self.repeating(t) and not self._standstill and np.array_equal(np.asarray(value), np.asarray(last)):
            raise Unusable("same_position")

    def _move_to(self, reading: PositionReading) -> None:
        self._origin = self._origin or reading
        self._travelled = self._travelled or reading.distance(self._origin) > 6 * reading.sigma
        self._before, self._place = self._place, reading
        self._doubted, self._repeated = reading.t, -math.inf
        self._standstill, self._stirred, self._climbs = None, False, False
        if not self._path or abs(reading.t - self._path[-1].t) >= 1.0:
            self._path.append(reading)
        while abs(reading.t - self._path[0].t) > _APPROACH:
            self._path.popleft()

    def review(self, imu: ImuIntake, estimate: Callable[[], Estimate | None]) -> bool:
        """Judge whether the vehicle stands, at a step while `repeating`. Returns whether it has set off."""
        t = imu.t
        if self._standstill:
            if self._standstill.lasts():
                return False
            self._standstill, self._stirred, self._doubted = None, True, t
            return True
        seconds = _NAMED_AFTER - 0.5 if self._stirred else self._parameters.rest.window
        if t - imu.since < seconds:  # The IMU has only just begun.
            self._doubted = max(self._doubted, imu.since)
        if t - self._doubted < seconds or (now := estimate()) is None:
            return False
        speed = math.hypot(*now.body_velocity)
        sigma = math.sqrt(abs(now.twist_covariance[0, 0] + now.twist_covariance[1, 1]) / 2)
        if self._is_slow(t, speed, sigma):
            sigmas = gaussian_multiplier(self._parameters.bounds.integrity_risk, planar=True)
            standstill = _Standstill(imu, seconds, speed + sigmas * sigma, self._parameters)
            self._standstill = standstill if standstill.lasts() else None
        return False

    def _is_slow(self, t: float, speed: float, sigma: float) -> bool:
        """An IMU cannot tell standstill from cruising. The filter, which fuses no repeat, must show it."""
        assert self._place
        limit = self._parameters.rest.max_speed
        if speed < limit and sigma < 2 * limit:
            return True
        if self._stirred or speed > limit + 2.5 * sigma:
            return False
        if not self._travelled:
            return t - self._place.t < _APPROACH
        # The speed is not known well enough, but it has just fallen to a small part of what it was.
        approach = max(self._place.distance(fix) for fix in self._path) / _APPROACH
        return t - self._place.t < _NAMED_AFTER + 1.0 and approach > 2 * (speed + sigma)
