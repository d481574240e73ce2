"""The sigmas of the position and the heading, along east, north and up at the estimate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..bounds.image import Image, block_count, put_products, sum_of_roots
from ..jit.compiled import kernel
from ..jit.inner import inner
from .inertial.state import ATTITUDE, POSITION
from .protection import Budget, Share

ROUNDING = 1e-12
"""The share by which a bound is moved outward."""
EAST, NORTH, UP, HEADING = range(4)
_SHARED = 4
"""Beside the variances in those four directions: the covariance of east and north."""


class LocalSigmas(NamedTuple):
    nominal: Array
    lower: Array
    upper: Array
    """These three are east, north, up and in heading."""
    widest: float
    widest_spread: float
    """The nominal sigma and the spread along the level direction in which each is largest."""

    def budget(self, height_assumed: bool, kurtosis: float) -> Budget:
        nominal, upper = self.nominal.tolist(), self.upper.tolist()
        horizontal = Share(self.widest, self.widest_spread)
        vertical = Share() if height_assumed else Share(nominal[UP], upper[UP] - nominal[UP])
        heading = Share(nominal[HEADING], upper[HEADING] - nominal[HEADING])
        return Budget(horizontal, vertical, heading, math.sqrt(kurtosis))


@inner
def _major_sigma(east: float, shared: float, north: float) -> float:
    """As `geometry.major_sigma`, scaled by the trace: `hypot` is too slow to call for every block."""
    trace = abs(east + north)
    if not 0.0 < trace < math.inf:
        return trace
    x, y = (east - north) / trace, 2 * shared / trace
    return math.sqrt(trace * (1.0 + math.sqrt(x * x + y * y)) / 2)


@inner
def _in_local_axes(A: Array, local_R_map: Array, columns: int) -> Array:
    """The leading columns of A, with its rows turned into those of the four directions."""
    out = np.zeros((4, columns))
    for k in range(4):
        first = ATTITUDE if k == HEADING else POSITION
        for i in range(3):
            for j in range(columns):
                out[k, j] += local_R_map[min(k, UP), i] * A[first + i, j]
    return out


@inner
def local_entry(X: Array, local_R_map: Array, k: int, other: int) -> float:
    """The entry of a matrix of the published states for two of the four directions."""
    row, column = ATTITUDE if k == HEADING else POSITION, ATTITUDE if other == HEADING else POSITION
    entry = 0.0
    for i in range(3):
        for j in range(3):
            entry += local_R_map[min(k, UP), i] * X[row + i, column + j] * local_R_map[min(other, UP), j]
    return entry


@inner
def _local_variances(P: Array, image: Image, local_R_map: Array) -> Array:
    """A row for each direction and for `_SHARED`, with a column for each block and a last one for P."""
    blocks, F, further = image
    rows, out = _in_local_axes(F, local_R_map, len(blocks)), np.empty((5, block_count(image) + 1))
    for k in range(5):
        one, other = (EAST, NORTH) if k == _SHARED else (k, k)
        put_products(blocks, rows[one], rows[other], out[k])
        for c in range(len(further) + 1):
            X = further[c] if c < len(further) else P
            out[k, blocks.shape[2] + c] = local_entry(X, local_R_map, one, other)
    return out


@kernel
def local_sigmas(P: Array, image: Image, local_R_map: Array) -> LocalSigmas:
    variances, count = _local_variances(P, image, local_R_map), block_count(image)
    nominal, lower, upper = np.empty(4), np.empty(4), np.empty(4)
    for k in range(4):
        nominal[k] = math.sqrt(abs(variances[k, count]))
        upper[k] = (nominal[k] + sum_of_roots(variances[k, :count])) * (1 + ROUNDING)
        lower[k] = max(2 * nominal[k] - upper[k], 0.0)
    upper[HEADING] = max(min(upper[HEADING], math.pi), nominal[HEADING])
    # Cauchy-Schwarz merges the blocks into one, whose widest sigma is at most the sum of theirs.
    widest = weights = all_east = all_shared = all_north = 0.0
    for b in range(count + 1):
        east, shared, north = variances[EAST, b], variances[_SHARED, b], variances[NORTH, b]
        own = _major_sigma(east, shared, north)
        if b == count:
            widest = own
        elif own != 0.0:
            weights += own
            all_east += east / own
            all_shared += shared / own
            all_north += north / own
    spread = math.sqrt(weights) * _major_sigma(all_east, all_shared, all_north)
    return LocalSigmas(nominal, lower, upper, widest * (1 + ROUNDING), spread * (1 + ROUNDING))
