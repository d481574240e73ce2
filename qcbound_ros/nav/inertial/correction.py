"""Applying a correction, which moves the origin of the error's coordinates.

See docs/mathematics/remainders.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.inner import inner
from ..events import Vector
from .algebra import identity
from .blocks import Sizes
from .earth import vertical
from .expansion import Angle, everywhere
from .geometry import (
    NOTHING,
    UP,
    Matrix,
    add,
    as_array,
    cross,
    dot,
    exp,
    flat,
    matrix,
    norm,
    plus,
    product,
    put,
    scaled,
    transposed,
    turn,
    vector,
)
from .model import BODY, FilterBelief
from .state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from .step import AXIS_CURVATURE, NUDGE_CURVATURE


class Corrected(NamedTuple):
    x: Array
    map_R_body: Array
    jacobian: Array
    """Of the new error, from the old one less the correction."""
    turning: Array
    """The corrections to tilt and biases that the heading error turns, as an error vector; or zeros."""
    across: Array
    """The same, a quarter turn to the left."""


class ErrorsLeft(NamedTuple):
    """Sizes of the lengths of errors less their corrections. Of the biases only x and y count."""

    velocity: float
    climb: float
    """Of the product of the velocity's and the slope's."""
    accel_bias: float
    gyro_bias: float


@inner
def _put_matrix(J: Array, first: int, A: Matrix) -> None:
    for i in range(3):
        put(J[first + i], first, A[i])


@inner
def _column(J: Array, first: int, j: int) -> Vector:
    return J[first, j], J[first + 1, j], J[first + 2, j]


@inner
def _follow_slope(belief: FilterBelief, correction: Array, x: Array, J: Array) -> None:
    """The velocity's error lacks the slope's times the forward speed's. Both were just corrected."""
    if belief.layout.travel_slope < 0:
        return
    forward, _, up = transposed(matrix(belief.map_R_body))
    slope, speed = belief.layout.travel_slope + 1, dot(forward, vector(correction, VELOCITY))
    put(x, VELOCITY, plus(vector(x, VELOCITY), up, correction[slope] * speed))
    for i in range(3):
        J[VELOCITY + i, slope] = up[i] * speed
        for j in range(3):
            J[VELOCITY + i, VELOCITY + j] += up[i] * correction[slope] * forward[j]


@inner
def _follow_offset(belief: FilterBelief, offset: float, x: Array, J: Array) -> None:
    """The position's error holds the velocity's times the time offset's. Both were just corrected."""
    velocity = vector(x, VELOCITY)
    change = plus(velocity, vector(belief.x, VELOCITY), -1.0)
    put(x, POSITION, plus(vector(x, POSITION), change, -offset))
    for j in range(len(J)):
        error = _column(J, VELOCITY, j)
        if belief.coordinates == BODY:
            error = add(error, cross(_column(J, ATTITUDE, j), velocity))
        for i in range(3):
            J[POSITION + i, j] -= offset * error[i]
    for i in range(3):
        J[POSITION + i, belief.layout.time_offset] -= change[i]


@inner
def corrected(belief: FilterBelief, correction: Array) -> Corrected:
    n, up = len(correction), vertical(vector(belief.x, POSITION), belief.model.earth)
    angle = vector(correction, ATTITUDE)
    heading = dot(up, angle)
    tilt, yaw = plus(angle, up, -heading), exp(scaled(up, heading))
    x, J, turning, across = belief.x.copy(), identity(n), np.zeros(n), np.zeros(n)
    for i in range(n):
        x[i] += correction[i]
    put(x, ATTITUDE, NOTHING)
    if belief.coordinates == BODY:
        rotation = product(yaw, exp(tilt))
        _follow_slope(belief, correction, x, J)
        put(x, VELOCITY, turn(rotation, vector(x, VELOCITY)))
        for j in range(n):
            J[VELOCITY, j], J[VELOCITY + 1, j], J[VELOCITY + 2, j] = turn(rotation, _column(J, VELOCITY, j))
        _put_matrix(J, ATTITUDE, yaw)
    else:
        rotation, back = product(exp(tilt), yaw), exp(scaled(UP, -heading))
        put(turning, ATTITUDE, tilt)
        put(across, ATTITUDE, cross(up, tilt))
        for first in (ACCEL_BIAS, GYRO_BIAS):
            change = turn(back, vector(correction, first))
            put(x, first, add(vector(belief.x, first), change))
            put(turning, first, flat(change))
            put(across, first, cross(UP, change))
            _put_matrix(J, first, back)
    heading_by_tilt = scaled(cross(up, tilt), 0.5)
    for j in range(3):
        for i in range(ATTITUDE, GYRO_BIAS + 3):
            J[i, ATTITUDE + j] -= across[i] * up[j]
        for i in range(3):
            J[ATTITUDE + i, ATTITUDE + j] += up[i] * heading_by_tilt[j]
    if belief.layout.time_offset >= 0:
        _follow_offset(belief, correction[belief.layout.time_offset], x, J)
    R = as_array(product(rotation, matrix(belief.map_R_body)))
    for j in range(3 if belief.layout.lever_arm >= 0 else 0):
        for i in range(3):
            J[POSITION + i, belief.layout.lever_arm + j] = belief.map_R_body[i, j] - R[i, j]
    return Corrected(x, R, J, turning, across)


@inner
def correction_remainder(
    belief: FilterBelief,
    after: Corrected,
    correction: Array,
    axes: Matrix,
    left: Angle,
    errors: ErrorsLeft,
) -> Sizes:
    """The remainder of that change, but for the two terms along `turning` and `across`.

    Args:
        left: the attitude error less the correction, along the level `axes`.
    """
    tilt = norm(flat(turn(axes, vector(correction, ATTITUDE))))
    tilt_gain, tilt_size = norm(flat(left.gain)), norm(flat(left.size))
    cubic = NUDGE_CURVATURE * tilt * (tilt_gain * tilt_size + 4 * tilt * (tilt_size + tilt))
    vertical_shift = norm(plus(vertical(vector(after.x, POSITION), belief.model.earth), axes[2], -1.0))
    new_vertical = (
        AXIS_CURVATURE * vertical_shift * (norm(left.gain) + 3 * tilt) * (norm(left.size) + 3 * tilt)
    )
    attitude = everywhere(cubic + new_vertical)
    if belief.coordinates == BODY:
        offset, slope = belief.layout.time_offset, belief.layout.travel_slope
        speed, remainder = norm(vector(after.x, VELOCITY)), norm(attitude)
        # The new tilt and heading are within these, and the velocity over the ground is turned by them.
        gain = tilt_gain + left.gain[2] + 3 * tilt
        size = tilt_size + left.size[2] + 3 * tilt
        velocity = errors.velocity * (1 + abs(correction[slope + 1]) if slope >= 0 else 1.0)
        turned_velocity = remainder * speed + gain * (size * speed / 2 + velocity) + errors.climb
        position = everywhere(abs(correction[offset]) * turned_velocity if offset >= 0 else 0.0)
        return Sizes(position, NOTHING, attitude, NOTHING, NOTHING, axes)

    turned_tilt = tilt * (tilt * left.size[2] + left.gain[2] * tilt_size) / 2
    # The heading moves by a little more than its correction, and the biases turn with that too.
    extra = (
        2
        / math.pi
        * (tilt + 2 * vertical_shift)
        * (norm(flat(left.further)) + 2 * tilt + vertical_shift * left.further[2])
    )
    accel = errors.accel_bias + left.size[2] * norm(vector(after.turning, ACCEL_BIAS))
    gyro = errors.gyro_bias + left.size[2] * norm(vector(after.turning, GYRO_BIAS))
    accel_bias, gyro_bias = flat(everywhere(extra * accel)), flat(everywhere(extra * gyro))
    return Sizes(NOTHING, NOTHING, plus(attitude, UP, turned_tilt), accel_bias, gyro_bias, axes)
