"""Position and velocity of a point on the vehicle: the value, its Jacobian and its remainder bound.

`arm` leads from the IMU to the point, in base axes. Each kernel returns the (3,) value, the (3, STATES)
Jacobian, the (levels, 3) sizes of the remainder, and whether the envelope was used.
"""

from __future__ import annotations

import math

import numpy as np

from ...bounds.compiled import Array, kernel
from ..events import Vector
from .earth import EARTH_RATE, earth_rate, level_axes, turn_per_metre, vertical
from .geometry import IDENTITY, Matrix, cross, dot, matrix, norm, plus, put, scaled, turn, turn_back, vector
from .model import ATTITUDE, GYRO_BIAS, KURTOSIS, POSITION, READING, STATES, VELOCITY
from .remainders import UPPER, Angles, Levels, along, rows_at, sizes, turn_remainder_terms

Linearised = tuple[Array, Array, Array, bool]


@kernel
def _array(a: Vector) -> Array:
    out = np.empty(3)
    put(out, 0, a)
    return out


@kernel
def _turn_rate(x: Array) -> Vector:
    return plus(vector(x, READING), vector(x, GYRO_BIAS), -1.0)


@kernel
def put_rate(H: Array, i: int, row: Vector) -> None:
    """Enter row i of a Jacobian with respect to the turn rate, which is the reading minus the bias."""
    put(H[i], READING, row)
    put(H[i], GYRO_BIAS, scaled(row, -1.0))


@kernel
def level_axes_near(out: Matrix, x: Array, model: Array) -> Matrix:
    """Level axes, turned about the vertical to lie as near as they can to the rows of `out`."""
    axes = level_axes(vector(x, POSITION), model)
    if dot(out[2], axes[2]) < 0.5:
        return axes
    y = cross(axes[2], out[0])
    y = scaled(y, 1.0 / norm(y))
    return cross(y, axes[2]), y, axes[2]


@kernel
def _remainder(
    x: Array, P: Array, blocks: Array, model: Array, F: Vector, beta: Array, out: Matrix
) -> tuple[Array, Levels]:
    axes = level_axes_near(out, x, model)
    terms, thetas = turn_remainder_terms(P, blocks, model, axes, F, beta)
    return along(out, axes, terms), thetas


@kernel
def turned_noise(P: Array, theta: Angles) -> float:
    """The linear part turns the gyro's noise by Exp(theta / 2), as the attitude error does; the reading's
    own error is the noise as it is. This is the size of the difference."""
    return (
        norm(theta[1])
        / 2
        * math.sqrt(P[0, READING, READING] + P[0, READING + 1, READING + 1] + P[0, READING + 2, READING + 2])
    )


@kernel
def _add_rate_terms(remainder: Array, P: Array, thetas: Levels, earth_arm: float, noise_arm: float) -> None:
    """Add what the Jacobians leave out of a turn rate that acts on an arm: that an attitude error turns the
    Earth's rate, and the turned noise."""
    for level in range(3):
        for i in range(3):
            remainder[level, i] += EARTH_RATE * earth_arm * norm(thetas[level][0])
            remainder[level, i] += noise_arm * turned_noise(P, thetas[level])


@kernel
def heading_row(x: Array, model: Array) -> Array:
    """(1, STATES): the attitude error about the vertical."""
    row = np.zeros((1, STATES))
    put(row[0], ATTITUDE, vertical(vector(x, POSITION), model))
    return row


@kernel
def base_axes(R: Matrix) -> Matrix:
    return turn(R, IDENTITY[0]), turn(R, IDENTITY[1]), turn(R, IDENTITY[2])


@kernel
def point_position(
    x: Array, map_R_base: Array, P: Array, blocks: Array, model: Array, arm: Array, out_R_map: Array
) -> Linearised:
    """Along the rows of `out_R_map`."""
    R, out = matrix(map_R_base), matrix(out_R_map)
    offset = turn(R, vector(arm, 0))
    H = rows_at(POSITION, out)
    for i in range(3):
        put(H[i], ATTITUDE, cross(offset, out[i]))
    value = _array(turn(out, plus(vector(x, POSITION), offset, 1.0)))
    if norm(offset) == 0.0:
        return value, H, np.zeros((3, 3)), False
    remainder, thetas = _remainder(x, P, blocks, model, offset, np.zeros((3, STATES)), out)
    return value, H, remainder, thetas[UPPER][4]


@kernel
def point_velocity(
    x: Array, map_R_base: Array, P: Array, blocks: Array, model: Array, arm: Array, out_R_map: Array
) -> Linearised:
    """Over the ground, along the rows of `out_R_map`."""
    R, out, lever = matrix(map_R_base), matrix(out_R_map), vector(arm, 0)
    swing = turn(R, cross(_turn_rate(x), lever))
    velocity = plus(plus(vector(x, VELOCITY), swing, 1.0), cross(earth_rate(model), turn(R, lever)), -1.0)
    H, beta = rows_at(VELOCITY, out), np.zeros((3, STATES))
    for i in range(3):
        put(H[i], ATTITUDE, cross(swing, out[i]))
        put_rate(H, i, cross(lever, turn_back(R, out[i])))
        put_rate(beta, i, cross(R[i], lever))
    if norm(lever) == 0.0:
        return _array(turn(out, velocity)), H, np.zeros((3, 3)), False
    remainder, thetas = _remainder(x, P, blocks, model, swing, beta, out)
    _add_rate_terms(remainder, P, thetas, norm(lever), norm(lever))
    return _array(turn(out, velocity)), H, remainder, thetas[UPPER][4]


@kernel
def axes_turn(x: Array, P: Array, blocks: Array, model: Array, length: float, error: Array) -> Array:
    """(levels, 1) sizes of what a vector changes by when it is resolved east, north and up at the true
    position, not the estimated one. It has this length, and these (k, STATES) rows give its error."""
    distance, size = sizes(P, blocks, rows_at(POSITION, IDENTITY)), sizes(P, blocks, error)
    out, k = np.empty((3, 1)), math.sqrt(model[KURTOSIS])
    for level in range(3):
        out[level, 0] = length + (k if level == UPPER else 0.0) * math.sqrt((size[level] ** 2).sum())
        out[level, 0] *= turn_per_metre(vector(x, POSITION), model) * norm(vector(distance[level], 0))
    return out


@kernel
def body_velocity(
    x: Array, map_R_base: Array, P: Array, blocks: Array, model: Array, arm: Array
) -> tuple[Array, Array, Array, Levels]:
    """Over the ground, in base axes. The last result is all that is known of the attitude error."""
    R, v, lever = matrix(map_R_base), vector(x, VELOCITY), vector(arm, 0)
    out = base_axes(R)
    rate = plus(_turn_rate(x), turn_back(R, earth_rate(model)), -1.0)
    H = rows_at(VELOCITY, out)
    for i in range(3):
        put(H[i], ATTITUDE, cross(out[i], v))
        put_rate(H, i, cross(lever, IDENTITY[i]))
    remainder, thetas = _remainder(x, P, blocks, model, v, rows_at(VELOCITY, IDENTITY), out)
    _add_rate_terms(remainder, P, thetas, norm(lever), norm(lever))
    return _array(plus(turn_back(R, v), cross(rate, lever), 1.0)), H, remainder, thetas


@kernel
def body_rate(x: Array, map_R_base: Array, P: Array, blocks: Array, model: Array) -> Linearised:
    """The mean turn rate of the last step against the ground, in base axes."""
    R, omega = matrix(map_R_base), earth_rate(model)
    out, H = base_axes(R), np.zeros((3, STATES))
    for i in range(3):
        put(H[i], ATTITUDE, cross(omega, out[i]))
        put_rate(H, i, IDENTITY[i])
    remainder, thetas = _remainder(x, P, blocks, model, omega, np.zeros((3, STATES)), out)
    _add_rate_terms(remainder, P, thetas, 0.0, 1.0)
    return _array(plus(_turn_rate(x), turn_back(R, omega), -1.0)), H, remainder, thetas[UPPER][4]
