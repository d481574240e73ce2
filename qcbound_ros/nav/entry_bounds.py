"""The bounds on the covariance's entries that need no solver."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..jit.compiled import kernel
from ..jit.inner import inner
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


@inner
def _least_sigma(lower_sigma: float, nominal: float, least: float) -> float:
    """From the nominal sigma less the spread, to the least sigma less the spread."""
    lacking = math.sqrt(abs(nominal)) - math.sqrt(max(min(least, nominal), 0.0))
    return max(lower_sigma - lacking * (1 + ROUNDING), 0.0)


@kernel
def allow_for_margin(
    P: Array, least: Array, local_R_map: Array, lower: Array, upper: Array, lower_sigma: Array
) -> None:
    """Widen the bounds for a true covariance that lacks any part X of M = P - least, with 0 <= X <= M."""
    for i in range(len(P)):
        lower[i, i] = _least_sigma(math.sqrt(max(lower[i, i], 0.0)), P[i, i], least[i, i]) ** 2
        for j in range(i):
            reach = math.sqrt(abs((P[i, i] - least[i, i]) * (P[j, j] - least[j, j]))) * (1 + ROUNDING)
            margin = P[i, j] - least[i, j]
            lower[i, j] = lower[j, i] = lower[i, j] - (reach + margin) / 2
            upper[i, j] = upper[j, i] = upper[i, j] + max(reach - margin, 0.0) / 2
    for k in range(4):
        variances = local_entry(P, local_R_map, k, k), local_entry(least, local_R_map, k, k)
        lower_sigma[k] = _least_sigma(lower_sigma[k], *variances)
