"""Whether the fixes follow when the vehicle sets off, before the alignment.

The gate of a Gaussian sum cannot tell: with no heading it takes a gentle start for tilt. But the distance
that the IMU alone has gone since the standstill needs no heading. A wrong clock shows so at once.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...arrays import Array
from ..aids.position import PositionReading
from ..inertial.filter import Filter
from ..inertial.geometry import norm
from ..inertial.measurement import chi_square_limit
from ..inertial.points import arm_to
from ..inertial.state import POSITION, VELOCITY
from ..parameters import Parameters

_LONGEST = 10.0
"""Seconds. By then the IMU alone says little."""
_SUSPECT = 3.0
"""Sigmas."""
_POSITION, _VELOCITY = slice(POSITION, POSITION + 3), slice(VELOCITY, VELOCITY + 3)


class Departure(NamedTuple):
    at_rest: Filter
    fix: PositionReading
    """The last of the standstill."""
    coasting: Filter

    def after_samples(self, samples: Array) -> Departure:
        return self._replace(coasting=self.coasting.coasted(samples))

    def after_fix(self, fix: PositionReading) -> Departure | None:
        """None once the fixes have moved too."""
        stands = fix.distance(self.fix) < 4 * math.hypot(fix.sigma, self.fix.sigma)
        return self if stands and fix.t - self.fix.t < _LONGEST else None

    def distance(self) -> float:
        """How far the IMU has gone, if that is more than its own error; or else 0."""
        distance, sigma = self._travel()
        return distance if distance > _SUSPECT * sigma else 0.0

    def has_left_the_fixes(self, parameters: Parameters) -> bool:
        """Further than its error, the fixes', their time offset and a turn about the antenna explain."""
        (distance, sigma), gnss = self._travel(), parameters.gnss
        by_offset = math.hypot(*self.coasting.x[_VELOCITY]) * gnss.time_offset_sigma
        sigmas = math.sqrt(chi_square_limit(3, parameters.integrity.false_alarm_probability))
        limit = sigmas * math.hypot(sigma, by_offset, 2 * self.fix.sigma)
        return distance > limit + 2 * norm(arm_to(gnss.lever_arm, parameters))

    def _travel(self) -> tuple[float, float]:
        """Its length, and the sigma of that. An error of the heading only moves it sideways."""
        travel = self.coasting.x[_POSITION] - self.at_rest.x[_POSITION]
        growth, distance = (
            self.coasting.P[_POSITION, _POSITION] - self.at_rest.P[_POSITION, _POSITION],
            math.hypot(*travel),
        )
        along = max(float(travel @ growth @ travel), 0.0) / distance**2 if distance else 0.0
        return distance, math.sqrt(along + self.fix.sigma**2)
