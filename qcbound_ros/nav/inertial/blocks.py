"""From the sizes of a remainder to the blocks and channels of the ledger."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import Vector
from .geometry import IDENTITY, NOTHING, Matrix, flat, norm
from .state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY

_TILT, _HEADING, _ACCEL_BIAS, _GYRO_BIAS, SIZED_CHANNELS = range(6, 11)
"""The channels that `sized_blocks` fills after three of position and three of velocity, and their number."""
_CORNER = 2.0
"""A block stands for one unit of error in any two states. A covariance holds one in each."""
_TINY = 1e-100


class Sizes(NamedTuple):
    """Of a remainder in each inertial part of the state. The biases' are in the body's axes."""

    position: Vector
    velocity: Vector
    attitude: Vector
    accel_bias: Vector
    gyro_bias: Vector
    axes: Matrix
    """Those of the first three, as rows."""


@inner
def no_sizes() -> Sizes:
    return Sizes(NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, IDENTITY)


@inner
def _add_along(D: Array, first: int, axes: Matrix, weights: Vector) -> None:
    for k in range(3):
        for i in range(3):
            for j in range(3):
                D[first + i, first + j] += weights[k] * axes[k][i] * axes[k][j]


@inner
def _add_box(D: Array, first: int, axes: Matrix, sizes: Vector) -> None:
    """One block for a remainder that has these sizes along the axes."""
    total = sizes[0] + sizes[1] + sizes[2]
    _add_along(D, first, axes, (total * sizes[0], total * sizes[1], total * sizes[2]))


@kernel
def sized_blocks(sizes: Sizes, n: int, spare: int) -> Array:
    """(channels + spare, n, n): a block for each of the SIZED_CHANNELS, then zeros."""
    fresh = np.zeros((SIZED_CHANNELS + spare, n, n))
    for i in range(3):
        axis = (sizes.axes[i], NOTHING, NOTHING)
        _add_box(fresh[i], POSITION, axis, (sizes.position[i], 0.0, 0.0))
        _add_box(fresh[3 + i], VELOCITY, axis, (sizes.velocity[i], 0.0, 0.0))
    _add_box(fresh[_TILT], ATTITUDE, sizes.axes, flat(sizes.attitude))
    _add_box(fresh[_HEADING], ATTITUDE, sizes.axes, (0.0, 0.0, sizes.attitude[2]))
    _add_box(fresh[_ACCEL_BIAS], ACCEL_BIAS, IDENTITY, sizes.accel_bias)
    _add_box(fresh[_GYRO_BIAS], GYRO_BIAS, IDENTITY, sizes.gyro_bias)
    return fresh


@inner
def _parts(sizes: Sizes) -> tuple[tuple[int, Matrix, Vector], ...]:
    """The first state, the axes and the sizes of each."""
    return (
        (POSITION, sizes.axes, sizes.position),
        (VELOCITY, sizes.axes, sizes.velocity),
        (ATTITUDE, sizes.axes, sizes.attitude),
        (ACCEL_BIAS, IDENTITY, sizes.accel_bias),
        (GYRO_BIAS, IDENTITY, sizes.gyro_bias),
    )


@inner
def _squares(size: Vector, weight: float) -> Vector:
    return weight * size[0] ** 2, weight * size[1] ** 2, weight * size[2] ** 2


@kernel
def add_squares(D: Array, sizes: Sizes, weight: float) -> None:
    """Add the remainder as if it were independent noise with `weight` times its mean square."""
    for first, axes, size in _parts(sizes):
        _add_along(D, first, axes, _squares(size, weight))


@inner
def _beside_sigma(size: Vector, P: Array, first: int) -> float:
    """How large a remainder is for its part of the state, from 0 to 1."""
    variance = P[first, first] + P[first + 1, first + 1] + P[first + 2, first + 2] if len(P) else 0.0
    return norm(size) / (norm(size) + math.sqrt(abs(variance)) + _TINY) + _TINY


@inner
def add_white_block(D: Array, sizes: Sizes, P: Array) -> None:
    """For remainders that are uncorrelated with the past.

    Each part's covariance is within the squares of its sizes. The parts share their noise, so the whole is
    within those over any shares that add up to 1. P only chooses the shares; with no rows they are equal.
    """
    total = 0.0
    for first, _, size in _parts(sizes):
        total += _beside_sigma(size, P, first)
    for first, axes, size in _parts(sizes):
        _add_along(D, first, axes, _squares(size, _CORNER * total / _beside_sigma(size, P, first)))


@inner
def add_line(D: Array, direction: Array, size: float) -> None:
    """One block for a remainder of this size along a known direction."""
    for i in range(len(D)):
        for j in range(len(D)):
            D[i, j] += size * size * direction[i] * direction[j]
