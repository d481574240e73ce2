"""The bounds on the covariance's entries that need no solver."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..jit.compiled import kernel
from .local_sigmas import ROUNDING, local_entry


@kernel
def diagonal_bounds(P: Array, spreads: Array) -> tuple[Array, Array]:
    """The lower and upper bounds that need no solver. Off the diagonal they say nothing."""
    lower, upper = np.empty_like(P), np.empty_like(P)
    for i in range(len(P)):
        for j in range(len(P)):
            lower[i, j], upper[i, j] = -math.inf, math.inf
        sigma = math.sqrt(P[i, i])
        lower[i, i] = max(sigma - spreads[i], 0.0) ** 2 * (1 - ROUNDING)
        upper[i, i] = (sigma + spreads[i]) ** 2 * (1 + ROUNDING)
    return lower, upper


@kernel
def allow_for_margin(
    P: Array, least: Array, local_R_map: Array, lower: Array, upper: Array, lower_sigma: Array
) -> None:
    """Widen the bounds for a true covariance that lacks any part X of M = P - least, with 0 <= X <= M."""
    M = np.empty_like(P)
    for i in range(len(M)):
        for j in range(len(M)):
            M[i, j] = P[i, j] - least[i, j]
    for i in range(len(M)):
        for j in range(i + 1):
            reach = math.sqrt(abs(M[i, i] * M[j, j])) * (1 + ROUNDING)
            lowest = lower[i, j] - (reach + M[i, j]) / 2
            lower[i, j] = lower[j, i] = max(lowest, 0.0) if i == j else lowest
            if i != j:
                upper[i, j] = upper[j, i] = upper[i, j] + max(reach - M[i, j], 0.0) / 2
    for k in range(4):
        lower_sigma[k] = math.sqrt(max(lower_sigma[k] ** 2 - local_entry(M, local_R_map, k, k), 0.0))
