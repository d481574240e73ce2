"""Notices when the vehicle does not manoeuvre, so that some Jacobians hold nothing but noise.

The heading shows through the level force, the mounting through force and turn, and the time offset through a
change of velocity. Without those, the filter would take the sensors' noise for them. Its gains would then
depend on its error, and both its covariance and its bounds would be too small.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..aids.reading import Aid
from ..events import Vector
from ..inertial.earth import STANDARD_GRAVITY, Earth, vertical
from ..inertial.expansion import nominal_sigma
from ..inertial.filter import Filter
from ..inertial.geometry import plus, put, scaled, skew, vector
from ..inertial.model import BODY
from ..inertial.state import ABSENT, ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION

_SMOOTHING = 2.0
"""Time constant, in seconds, of the mean acceleration."""
_MANOEUVRE_SIGMAS = 4.0
_GRACE = 10.0
"""Seconds of fixes for which a manoeuvre goes on showing its effect. False evidence gathers far slower."""
_LONGEST_CREDIT = 2.0
"""So an outage counts for nothing: the first fixes after it tell of all the manoeuvres in it."""


@kernel
def _acceleration_sigma(x: Array, map_R_body: Array, P: Array, earth: Earth) -> float:
    """What the errors of tilt and bias make of a vehicle at rest, on the worst axis of the map."""
    leak, largest = skew(scaled(vertical(vector(x, POSITION), earth), STANDARD_GRAVITY)), 0.0
    for i in range(3):
        row = np.zeros(len(P))
        put(row, ATTITUDE, leak[i])
        put(row, ACCEL_BIAS, vector(map_R_body[i], 0))
        largest = max(largest, nominal_sigma(P, row))
    return largest


class Calm(NamedTuple):
    acceleration: Vector = (0.0, 0.0, 0.0)
    """The recent mean, in map axes."""
    limit: float = 0.0
    """What its noise and the filter's error can make of that."""
    seconds: float = 0.0
    """Of fixes, since it last passed the limit."""

    def after_step(self, state: Filter, dt: float) -> Calm:
        share = dt / (_SMOOTHING + dt)
        mean = plus(self.acceleration, plus(state.acceleration, self.acceleration, -1.0), share)
        return Calm(mean, self.limit, 0.0 if math.hypot(*mean) > self.limit else self.seconds)

    def after_fix(self, state: Filter, silence: float) -> Calm:
        error = _acceleration_sigma(state.x, state.map_R_body, state.P, state.model.earth)
        noise = math.sqrt(state.model.accel_noise / (2 * _SMOOTHING))
        seconds = self.seconds + min(silence, _LONGEST_CREDIT)
        return Calm(self.acceleration, _MANOEUVRE_SIGMAS * math.hypot(error, noise), seconds)

    def unseen(self, state: Filter, aid: Aid, at_standstill: bool, with_heading: bool) -> Array | None:
        """Orthonormal rows of the error that this aid cannot show now; None if there are none."""
        calm, layout = self.seconds > _GRACE, state.layout
        if not (calm or at_standstill):
            return None
        steered = state.coordinates == BODY and state.is_moving
        whole = [layout.time_offset] if layout.time_offset != ABSENT else []
        # A heading that is measured does show the mounting, as soon as the course is known.
        if layout.travel_slope != ABSENT and not steered and (at_standstill or not aid.sees_turns):
            whole += [layout.travel_slope, layout.travel_slope + 1]
        holds_heading = calm and with_heading and not aid.sees_turns and not steered
        rows = np.zeros((len(whole) + 2 * holds_heading, layout.size))
        for row, index in enumerate(whole):
            rows[row, index] = 1.0
        if holds_heading:
            up = state.up
            rows[-2, ATTITUDE : ATTITUDE + 3] = up
            rows[-1, GYRO_BIAS : GYRO_BIAS + 3] = up @ state.map_R_body
        return rows
