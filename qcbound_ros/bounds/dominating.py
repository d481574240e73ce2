"""A matrix that is at least the true covariance in the Loewner order."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..arrays import Array
from ..jit.compiled import kernel
from ..jit.inner import inner
from .corners import check_sizes, sum_rounding
from .image import Image, block_count, put_products, sum_of_roots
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
        emphasis = _default_emphasis(len(P))
    check_sizes(P, ledger)
    if np.shape(emphasis) != (len(P),):
        raise BoundsError(f"emphasis must have shape ({len(P)},), not {np.shape(emphasis)}")
    return _dominating(np.array(P, float, order="C"), Image.of(ledger), np.array(emphasis, float))[0]


def dominating_and_spreads(P: Array, image: Image) -> tuple[Array, Array]:
    """The same for an image, with the default emphasis; and the (n,) spreads, which it finds on the way."""
    return _dominating(P, image, _default_emphasis(len(P)))


@cache
def _default_emphasis(n: int) -> Array:
    emphasis = np.ones(n)
    emphasis[:LEADING] = LEADING_EMPHASIS
    return emphasis


@inner
def _put_weighted_sum(image: Image, weights: Array, out: Array) -> None:
    """sum_b weights_b D_b over the image's blocks, in the upper triangle. It is mapped after the sum."""
    blocks, F, further = image
    n, _, count = blocks.shape
    total, half = np.empty((n, n)), np.zeros((len(F), n))
    for p in range(n):
        for q in range(p, n):
            entry = 0.0
            for b in range(count):
                entry += blocks[p, q, b] * weights[b]
            total[p, q] = total[q, p] = entry
    for j in range(len(F)):
        for p in range(n):
            for q in range(n):
                half[j, q] += F[j, p] * total[p, q]
    for i in range(len(F)):
        for j in range(i, len(F)):
            entry = 0.0
            for q in range(n):
                entry += F[i, q] * half[j, q]
            for c in range(len(further)):
                entry += weights[count + c] * further[c, i, j]
            out[i, j] = entry


@kernel
def _dominating(P: Array, image: Image, emphasis: Array) -> tuple[Array, Array]:
    n, count = len(P), block_count(image)
    weights, variances, spreads, nominal = np.zeros(count), np.empty(count), np.empty(n), 0.0
    for i in range(n):
        put_products(image.blocks, image.F[i], image.F[i], variances)
        for c in range(len(image.further)):
            variances[image.blocks.shape[2] + c] = image.further[c, i, i]
        spreads[i] = sum_of_roots(variances)
        sigma = np.sqrt(abs(P[i, i])) + spreads[i]
        if sigma > 0.0:
            inverse, share = 1.0 / sigma, max(emphasis[i], 1e-12) / sigma
            nominal += abs(P[i, i]) * inverse * share
            for b in range(count):
                weights[b] += abs(variances[b]) * inverse * share
    nominal = total = np.sqrt(nominal) + 1e-100
    for b in range(count):
        weights[b] = np.sqrt(weights[b]) + 1e-100
        total += weights[b]
    for b in range(count):
        weights[b] = total / weights[b]
    # An error of at most r sqrt(X_ii X_jj) in each entry is covered by n r on the diagonal.
    outward = 1.0 + (2.0 * n * sum_rounding(count) if count else 0.0)
    out, poison = np.zeros((n, n)), 0.0
    _put_weighted_sum(image, weights, out)
    for i in range(n):
        for j in range(i, n):
            out[i, j] = out[j, i] = entry = out[i, j] + P[i, j] * (total / nominal)
            poison += 0.0 * entry
        out[i, i] *= outward
    if poison != 0.0:
        out[:] = np.inf
    return out, spreads
