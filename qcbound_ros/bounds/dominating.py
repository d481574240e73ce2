"""A matrix that is at least the true covariance in the Loewner order."""

from __future__ import annotations

import numpy as np

from .compiled import Array, kernel
from .corners import check_sizes, plus, sum_rounding
from .ledger import Ledger
from .results import BoundsError

LEADING = 3
LEADING_EMPHASIS = 10.0


def dominating(P: Array, ledger: Ledger, emphasis: Array | None = None) -> Array:
    """P / w_0 + sum_b D_b / w_b, which is safe to use as a covariance; all inf if an input is not finite.

    Any positive weights that sum to 1 would do. These minimise sum_i emphasis_i X_ii / (upper sigma_i)^2.

    Args:
        P: (n, n) nominal covariance.
        ledger: with (n, n) blocks.
        emphasis: (n,) positive numbers: how much each state's tightness matters. By default the first
            three states, a navigator's position, count ten times as much as the others.
    """
    if emphasis is None:
        emphasis = np.ones(len(P))
        emphasis[:LEADING] = LEADING_EMPHASIS
    check_sizes(P, ledger)
    if np.shape(emphasis) != (len(P),):
        raise BoundsError(f"emphasis must have shape ({len(P)},), not {np.shape(emphasis)}")
    return _dominating(np.array(P, float, order="C"), ledger.blocks, np.array(emphasis, float))


@kernel
def _dominating(P: Array, blocks: Array, emphasis: Array) -> Array:
    n, _, count = blocks.shape
    weights, nominal = np.zeros(count), 0.0
    for i in range(n):
        sigma = np.sqrt(abs(P[i, i]))
        for b in range(count):
            sigma = plus(sigma, np.sqrt(abs(blocks[i, i, b])))
        if sigma > 0.0:
            share = max(emphasis[i], 1e-12) / sigma
            nominal += abs(P[i, i]) / sigma * share
            for b in range(count):
                weights[b] += abs(blocks[i, i, b]) / sigma * share
    nominal = total = np.sqrt(nominal) + 1e-100
    for b in range(count):
        weights[b] = np.sqrt(weights[b]) + 1e-100
        total = plus(total, weights[b])
    for b in range(count):
        weights[b] = total / weights[b]
    # An error of at most r sqrt(X_ii X_jj) in each entry is covered by n r on the diagonal.
    outward = 1.0 + (2.0 * n * sum_rounding(count) if count else 0.0)
    out, poison = np.empty((n, n)), 0.0
    for i in range(n):
        for j in range(i, n):
            entry = P[i, j] * (total / nominal)
            for b in range(count):
                entry = plus(entry, blocks[i, j, b] * weights[b])
            out[i, j] = out[j, i] = entry
            poison += 0.0 * entry
        out[i, i] *= outward
    if poison != 0.0:
        out[:] = np.inf
    return out
