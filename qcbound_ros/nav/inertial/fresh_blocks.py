"""The blocks that each of the filter's two updates adds to the ledger. Their beliefs have upper sizes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...bounds.ledger import spread_along
from ...jit.compiled import kernel
from ...jit.inner import inner
from .algebra import applied, times, transposed_array
from .blocks import SIZED_CHANNELS, add_line, add_white_block, sized_blocks
from .correction import ErrorsLeft, corrected, correction_remainder, turned_correction
from .earth import level_axes
from .expansion import everywhere, known, nominal_sigma, sized_angle
from .geometry import NOTHING, Matrix, matrix, norm, put, vector
from .kalman import kept
from .model import BODY, FilterBelief
from .state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from .step import step
from .view import sizer_for

WHITE = SIZED_CHANNELS
"""The last of a time update's blocks."""
SHORTENING, OVERSHOOT, SUSPECT, FIRST_ROW = range(SIZED_CHANNELS, SIZED_CHANNELS + 4)
"""The last of a measurement update's: two of the correction, one of its suspect part, one for each row."""


@kernel
def time_update_blocks(belief: FilterBelief, samples: Array, P_after: Array) -> tuple[Array, float]:
    """The blocks, and the `noise_turn` of the belief after the step."""
    moved = step(belief, samples)
    fresh = sized_blocks(moved.remainder, belief.layout.estimated, 1)
    # In BODY coordinates the velocity's white part far outweighs the others. Elsewhere none does.
    add_white_block(fresh[WHITE], moved.white, P_after if belief.coordinates == BODY else np.zeros((0, 0)))
    return fresh, moved.noise_turn


class LeftTerms(NamedTuple):
    """The upper size of a row of the error less the correction."""

    nominal: float
    ledger: float
    measurement: float
    """What the gain makes of the measurement's own remainder."""


@inner
def _sizes_left(
    belief: FilterBelief, rows: Array, A: Array, K: Array, noise: Array, remainder: Array
) -> Array:
    """Upper sizes of rows of the error less the correction."""
    of_error, of_noise, out = times(rows, A), times(rows, K), np.empty(len(rows))
    for i in range(len(rows)):
        nominal = math.hypot(nominal_sigma(belief.P, of_error[i]), nominal_sigma(noise, of_noise[i]))
        misread = 0.0
        for k in range(len(remainder)):
            misread += abs(of_noise[i, k]) * remainder[k]
        upper = LeftTerms(
            nominal=nominal, ledger=spread_along(belief.blocks, of_error[i]), measurement=misread
        )
        out[i] = sum(upper)
    return out


@inner
def _turning_rows(belief: FilterBelief, axes: Matrix) -> Array:
    """The attitude along the level axes, and the x and y of each bias, the velocity, and the slope.

    Those that these coordinates do not turn are left at zero.
    """
    layout, rows = belief.layout, np.zeros((11, belief.layout.size))
    for i in range(3):
        put(rows[i], ATTITUDE, axes[i])
    if belief.coordinates != BODY:
        for i in range(2):
            rows[3 + i, ACCEL_BIAS + i] = rows[5 + i, GYRO_BIAS + i] = 1.0
        return rows
    for i in range(3):
        rows[7 + i, VELOCITY + i] = 1.0
    if layout.travel_slope >= 0:
        rows[10, layout.travel_slope + 1] = 1.0
    return rows


@kernel
def measurement_update_blocks(
    belief: FilterBelief, residual: Array, H: Array, noise: Array, remainder: Array, K: Array, suspect: Array
) -> Array:
    """`remainder` is the upper size of each row's. K and `suspect` are those of `kalman.Update`."""
    estimated, correction = belief.layout.estimated, applied(K, residual)
    after, sizer = corrected(belief, correction), sizer_for(belief)
    axes = level_axes(vector(belief.x, POSITION), matrix(belief.map_R_body), belief.model.earth)
    upper = _sizes_left(belief, _turning_rows(belief, axes), kept(K, H, estimated), K, noise, remainder)
    left = sized_angle(sizer, known(NOTHING, 0), vector(upper, 0), everywhere(math.pi))
    errors = ErrorsLeft(
        accel_bias=math.hypot(upper[3], upper[4]),
        gyro_bias=math.hypot(upper[5], upper[6]),
        velocity=norm(vector(upper, 7)),
        climb=sizer.first * norm(vector(upper, 7)) * upper[10],
    )
    sizes = correction_remainder(belief, after, correction, axes, left, errors)
    fresh = sized_blocks(sizes, estimated, FIRST_ROW - SIZED_CHANNELS + len(H))
    shortening, overshoot = turned_correction(left)
    add_line(fresh[SHORTENING], after.turning, shortening)
    add_line(fresh[OVERSHOOT], after.across, overshoot)
    add_line(fresh[SUSPECT], suspect, 1.0)
    columns = transposed_array(times(after.jacobian, K))
    for k in range(len(H)):
        add_line(fresh[FIRST_ROW + k], columns[k], remainder[k])
    return fresh
