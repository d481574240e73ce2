"""Products of the filter's small matrices, for kernels."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ...jit.lanes import WIDTH, Lanes, add_product, filled, load, lowest_bit, nonzero_bits, store

STRIDE = 3 * WIDTH
"""Entries that `row_times` gives. Three sums at once keep the processor busy."""


@inner
def row_times(row: Array, B: Array, j: int) -> tuple[Lanes, Lanes, Lanes]:
    """Entries of row @ B from j on, for a row that is mostly zeros. It may be longer than B."""
    x = y = z = filled(0.0)
    for first in range(0, len(B), WIDTH):
        used = nonzero_bits(load(row, (first,))) & ((1 << min(len(B) - first, WIDTH)) - 1)
        while used:
            k = np.uint64(first + lowest_bit(used))
            used &= used - 1
            x = add_product(x, row[k], load(B, (k, j)))
            y = add_product(y, row[k], load(B, (k, j + WIDTH)))
            z = add_product(z, row[k], load(B, (k, j + 2 * WIDTH)))
    return x, y, z


@kernel
def times(A: Array, B: Array) -> Array:
    """A B, for an A that is mostly zeros. A may have more columns than B has rows; those are not read."""
    out = np.empty((len(A), B.shape[1]))
    for i in range(len(A)):
        for j in range(0, B.shape[1], STRIDE):
            x, y, z = row_times(A[i], B, j)
            store(out, (i, j), x)
            store(out, (i, j + WIDTH), y)
            store(out, (i, j + 2 * WIDTH), z)
    return out


@inner
def identity(n: int) -> Array:
    out = np.zeros((n, n))
    for i in range(n):
        out[i, i] = 1.0
    return out


@inner
def applied(A: Array, a: Array) -> Array:
    out = np.zeros(len(A))
    for i in range(len(A)):
        for j in range(len(a)):
            out[i] += A[i, j] * a[j]
    return out


@inner
def transposed_array(A: Array) -> Array:
    """The transpose, in C order."""
    out = np.empty((A.shape[1], len(A)))
    for i in range(len(A)):
        for j in range(A.shape[1]):
            out[j, i] = A[i, j]
    return out


@inner
def less(A: Array, B: Array) -> Array:
    out = np.empty_like(A)
    for i in range(len(A)):
        for j in range(A.shape[1]):
            out[i, j] = A[i, j] - B[i, j]
    return out


@inner
def _moving_rows(A: Array) -> int:
    """How many leading rows hold all that is not diagonal. The Schmidt states come last, and stay."""
    if len(A) != A.shape[1]:
        return len(A)
    for i in range(len(A) - 1, -1, -1):
        entries = 0
        for j in range(len(A)):
            entries += A[i, j] != 0.0
        if entries > (A[i, i] != 0.0):
            return i + 1
    return 0


@kernel
def sandwich(A: Array, P: Array) -> Array:
    """A P A', exactly symmetric if P is. Both are in C order."""
    moving, size = _moving_rows(A), len(A)
    half = times(A[:moving], P)
    corner, out, scales = times(A[:moving], transposed_array(half)), np.empty((size, size)), np.zeros(size)
    for i in range(moving, size):
        scales[i] = A[i, i]
    for i in range(moving, size):
        for j in range(0, size, WIDTH):
            store(out, (i, j), load(scales, (j,)) * scales[i] * load(P, (i, j)))
    for i in range(moving):
        for j in range(i, moving):
            out[i, j] = out[j, i] = corner[i, j]
        for j in range(moving, size):
            out[i, j] = out[j, i] = half[i, j] * scales[j]
    return out


@inner
def moved_by(A: Array, P: Array, added: Array) -> Array:
    """A P A', plus `added` in its leading corner; or no rows, if P has none."""
    if not len(P):
        return P
    out = sandwich(A, P)
    for i in range(len(added)):
        for j in range(len(added)):
            out[i, j] += added[i, j]
    return out


@inner
def inverted(S: Array) -> tuple[Array, float]:
    """The inverse and the log-determinant of a small positive definite matrix."""
    out, log_det = S.copy(), 0.0
    for k in range(len(S)):
        pivot, out[k, k] = out[k, k], 1.0
        log_det += math.log(pivot) if pivot > 0.0 else math.nan
        for j in range(len(S)):
            out[k, j] /= pivot
        for i in range(len(S)):
            if i != k:
                factor, out[i, k] = out[i, k], 0.0
                for j in range(len(S)):
                    out[i, j] -= factor * out[k, j]
    return out, log_det
