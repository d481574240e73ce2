"""From the sizes of a remainder to the blocks and channels of the ledger."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...bounds.compiled import Array, kernel
from ...bounds.inner import inner
from ..events import Vector
from .geometry import IDENTITY, NOTHING, Matrix, flat
from .state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY

CHANNEL_BUCKETS = {
    "position_ahead": 8,
    "position_left": 8,
    "position_up": 6,
    "velocity_ahead": 16,
    "velocity_left": 16,
    "velocity_up": 12,
    "tilt": 12,
    "heading": 8,
    "accel_bias": 16,
    "gyro_bias": 10,
}
"""The channels that `sized_blocks` fills, with the number of blocks that the ledger keeps for each."""
SIZED_CHANNELS = len(CHANNEL_BUCKETS)
_TILT, _HEADING, _ACCEL_BIAS, _GYRO_BIAS = range(6, 10)
_CORNER = 2.0
"""A block stands for one unit of error in any two states. A covariance holds one in each."""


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
    """(channels + spare, n, n): a block for each of CHANNEL_BUCKETS, then zeros."""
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


@kernel
def add_squares(D: Array, sizes: Sizes, weight: float) -> None:
    """Add the remainder as if it were independent noise with `weight` times its mean square."""
    for first, axes, size in (
        (POSITION, sizes.axes, sizes.position),
        (VELOCITY, sizes.axes, sizes.velocity),
        (ATTITUDE, sizes.axes, sizes.attitude),
        (ACCEL_BIAS, IDENTITY, sizes.accel_bias),
        (GYRO_BIAS, IDENTITY, sizes.gyro_bias),
    ):
        _add_along(D, first, axes, (weight * size[0] ** 2, weight * size[1] ** 2, weight * size[2] ** 2))


@inner
def add_white_block(D: Array, sizes: Sizes) -> None:
    """For remainders that are uncorrelated with the past. Each part's covariance is within the squares of
    its sizes; the parts share their noise, so the whole is within their number times that."""
    parts = 0.0
    for size in (sizes.position, sizes.velocity, sizes.attitude, sizes.accel_bias, sizes.gyro_bias):
        parts += max(size) > 0.0
    add_squares(D, sizes, _CORNER * parts)


@inner
def add_line(D: Array, direction: Array, size: float) -> None:
    """One block for a remainder of this size along a known direction."""
    for i in range(len(D)):
        for j in range(len(D)):
            D[i, j] += size * size * direction[i] * direction[j]
