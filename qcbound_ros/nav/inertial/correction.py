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
from .attitude import NUDGE_CURVATURE, Growth, new_vertical
from .blocks import Sizes
from .earth import vertical
from .expansion import Angle, everywhere, tilt_gain, tilt_size, whole_gain, whole_size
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
def _follow_arm(belief: FilterBelief, added: Vector, R: Array, x: Array, J: Array) -> None:
    """The position's error holds the arm's, turned by the attitude's. Both were just corrected."""
    before, after = turn(matrix(belief.map_R_body), added), turn(matrix(R), added)
    put(x, POSITION, plus(add(vector(x, POSITION), before), after, -1.0))
    for j in range(len(J)):
        swing = cross(_column(J, ATTITUDE, j), after)
        for i in range(3):
            J[POSITION + i, j] -= swing[i]
    for j in range(3):
        for i in range(3):
            J[POSITION + i, belief.layout.lever_arm + j] += belief.map_R_body[i, j] - R[i, j]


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
    if belief.layout.lever_arm >= 0:
        _follow_arm(belief, vector(correction, belief.layout.lever_arm), R, x, J)
    return Corrected(x, R, J, turning, across)


class CorrectionCubicTerms(NamedTuple):
    """Of third order in the tilt's error and its correction."""

    error_squared: float
    correction_squared: float
    correction_cubed: float


class OffsetCorrectionTerms(NamedTuple):
    """The remainder of the velocity over the ground. Times the time offset's correction it is a position."""

    attitude: float
    """The attitude's own remainder, on the speed."""
    turned_speed: float
    turned_error: float
    turned_slope: float
    """The share of the forward error that the slope's correction has made vertical."""
    climb: float


@inner
def _ground_velocity_remainder(
    speed: float, slope_correction: float, left: Angle, growth: Growth, attitude: Vector, errors: ErrorsLeft
) -> float:
    """In BODY coordinates, where the new attitude error turns the velocity."""
    gain, size = whole_gain(left) + growth.gain, whole_size(left) + growth.size
    terms = OffsetCorrectionTerms(
        attitude=norm(attitude) * speed,
        turned_speed=gain * size * speed / 2,
        turned_error=gain * errors.velocity,
        turned_slope=gain * errors.velocity * abs(slope_correction),
        climb=errors.climb,
    )
    return sum(terms)


class ArmCorrectionTerms(NamedTuple):
    """What the new attitude error does to a unit vector, beyond the linear part. Times the length of the
    arm's correction it is a position."""

    attitude: float
    """The attitude's own remainder."""
    turned: float


@inner
def _arm_remainder(
    belief: FilterBelief, correction: Array, left: Angle, growth: Growth, attitude: float
) -> float:
    arm = belief.layout.lever_arm
    gain, size = whole_gain(left) + growth.gain, whole_size(left) + growth.size
    terms = ArmCorrectionTerms(attitude=attitude, turned=gain * size / 2)
    return norm(vector(correction, arm)) * sum(terms) if arm >= 0 else 0.0


class TurnedTiltTerms(NamedTuple):
    """What the heading gains in TURNED coordinates, as its error turns the tilt's correction."""

    correction: float
    error: float


class TiltMoveTerms(NamedTuple):
    """How far the tilt's origin moves."""

    correction: float
    vertical: float


class NewTiltTerms(NamedTuple):
    """The further gain of the tilt about that origin."""

    error: float
    correction: float
    vertical: float


class BiasLeftTerms(NamedTuple):
    """The level error of a bias after the correction."""

    error: float
    turned_correction: float


@inner
def _turned_bias(angle: float, left: Angle, error: float, correction: Vector) -> Vector:
    terms = BiasLeftTerms(error=error, turned_correction=left.size[2] * norm(correction))
    return flat(everywhere(angle * sum(terms)))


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
    vertical_shift = norm(plus(vertical(vector(after.x, POSITION), belief.model.earth), axes[2], -1.0))
    growth = Growth(gain=3 * tilt, size=3 * tilt)
    cubic = CorrectionCubicTerms(
        error_squared=tilt * tilt_gain(left) * tilt_size(left),
        correction_squared=4 * tilt**2 * tilt_size(left),
        correction_cubed=4 * tilt**3,
    )
    attitude = everywhere(NUDGE_CURVATURE * sum(cubic) + new_vertical(left, growth, vertical_shift))
    if belief.coordinates == BODY:
        offset, slope = belief.layout.time_offset, belief.layout.travel_slope
        speed, slope_correction = (
            norm(vector(after.x, VELOCITY)),
            correction[slope + 1] if slope >= 0 else 0.0,
        )
        velocity = _ground_velocity_remainder(speed, slope_correction, left, growth, attitude, errors)
        by_offset = abs(correction[offset]) * velocity if offset >= 0 else 0.0
        position = everywhere(by_offset + _arm_remainder(belief, correction, left, growth, norm(attitude)))
        return Sizes(position, NOTHING, attitude, NOTHING, NOTHING, axes)

    turned_tilt = TurnedTiltTerms(
        correction=tilt**2 * left.size[2] / 2, error=tilt * left.gain[2] * tilt_size(left) / 2
    )
    # The heading moves by a little more than its correction, and the biases turn with that too.
    move = TiltMoveTerms(correction=tilt, vertical=2 * vertical_shift)
    new_tilt = NewTiltTerms(
        error=norm(flat(left.further)), correction=2 * tilt, vertical=vertical_shift * left.further[2]
    )
    extra = 2 / math.pi * sum(move) * sum(new_tilt)
    accel_bias = _turned_bias(extra, left, errors.accel_bias, vector(after.turning, ACCEL_BIAS))
    gyro_bias = _turned_bias(extra, left, errors.gyro_bias, vector(after.turning, GYRO_BIAS))
    attitude = plus(attitude, UP, sum(turned_tilt))
    whole = norm(attitude) + tilt * sum(turned_correction(left))
    position = everywhere(_arm_remainder(belief, correction, left, growth, whole))
    return Sizes(position, NOTHING, attitude, accel_bias, gyro_bias, axes)


class TurnedCorrection(NamedTuple):
    """Sizes of the remainder along `turning` and along `across`, in units of those vectors."""

    shortening: float
    overshoot: float


@inner
def turned_correction(left: Angle) -> TurnedCorrection:
    heading_square = left.gain[2] * left.size[2]
    return TurnedCorrection(shortening=heading_square / 2, overshoot=heading_square * left.further[2] / 6)
