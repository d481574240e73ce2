"""Position and velocity of a point on the vehicle: the value, its Jacobian and its remainder bound.

`arm` leads from the IMU to the point, in base axes. Each kernel returns the (3,) value, the (3, STATES)
Jacobian, the (2, 3) nominal and upper sizes of the remainder, and whether the envelope was used.
"""

from __future__ import annotations

import numpy as np

from ..bounds.compiled import Array, kernel
from .earth import EARTH_RATE, earth_rate, level_axes
from .events import Vector
from .geometry import IDENTITY, Matrix, cross, matrix, norm, plus, put, scaled, turn, turn_back, vector
from .model import ATTITUDE, GYRO_BIAS, POSITION, READING, STATES, VELOCITY
from .remainders import UPPER, Angles, rows_at, turn_remainder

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
def _put_rate(H: Array, i: int, row: Vector) -> None:
    """Enter row i of a Jacobian with respect to the turn rate, which is the reading minus the bias."""
    put(H[i], READING, row)
    put(H[i], GYRO_BIAS, scaled(row, -1.0))


@kernel
def _add_earth_rate(remainder: Array, thetas: tuple[Angles, Angles], arm: Vector) -> None:
    """The Jacobians leave out that an attitude error turns the Earth's rate against the arm."""
    for level in range(2):
        for i in range(3):
            remainder[level, i] += EARTH_RATE * norm(arm) * norm(thetas[level][0])


@kernel
def _base_axes(R: Matrix) -> Matrix:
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
        return value, H, np.zeros((2, 3)), False
    axes = level_axes(vector(x, POSITION), R, model)
    remainder, thetas = turn_remainder(P, blocks, model, axes, offset, np.zeros((3, STATES)), out)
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
        _put_rate(H, i, cross(lever, turn_back(R, out[i])))
        _put_rate(beta, i, cross(R[i], lever))
    if norm(lever) == 0.0:
        return _array(turn(out, velocity)), H, np.zeros((2, 3)), False
    axes = level_axes(vector(x, POSITION), R, model)
    remainder, thetas = turn_remainder(P, blocks, model, axes, swing, beta, out)
    _add_earth_rate(remainder, thetas, lever)
    return _array(turn(out, velocity)), H, remainder, thetas[UPPER][4]


@kernel
def body_velocity(
    x: Array, map_R_base: Array, P: Array, blocks: Array, model: Array, arm: Array
) -> tuple[Array, Array, Array, tuple[Angles, Angles]]:
    """Over the ground, in base axes. The last result is all that is known of the attitude error."""
    R, v, lever = matrix(map_R_base), vector(x, VELOCITY), vector(arm, 0)
    out = _base_axes(R)
    rate = plus(_turn_rate(x), turn_back(R, earth_rate(model)), -1.0)
    H = rows_at(VELOCITY, out)
    for i in range(3):
        put(H[i], ATTITUDE, cross(out[i], v))
        _put_rate(H, i, cross(lever, IDENTITY[i]))
    axes = level_axes(vector(x, POSITION), R, model)
    remainder, thetas = turn_remainder(P, blocks, model, axes, v, rows_at(VELOCITY, IDENTITY), out)
    _add_earth_rate(remainder, thetas, lever)
    return _array(plus(turn_back(R, v), cross(rate, lever), 1.0)), H, remainder, thetas


@kernel
def body_rate(x: Array, map_R_base: Array, P: Array, blocks: Array, model: Array) -> Linearised:
    """The mean turn rate of the last step against the ground, in base axes."""
    R, omega = matrix(map_R_base), earth_rate(model)
    out, H = _base_axes(R), np.zeros((3, STATES))
    for i in range(3):
        put(H[i], ATTITUDE, cross(omega, out[i]))
        _put_rate(H, i, IDENTITY[i])
    axes = level_axes(vector(x, POSITION), R, model)
    remainder, thetas = turn_remainder(P, blocks, model, axes, omega, np.zeros((3, STATES)), out)
    return _array(plus(_turn_rate(x), turn_back(R, omega), -1.0)), H, remainder, thetas[UPPER][4]
