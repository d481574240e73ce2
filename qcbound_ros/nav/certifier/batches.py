"""Noise and linear maps for arrays of (batches, rows, BATCH). They take much of the ensemble's time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...arrays import Array
from ...bounds.ledger import Integers
from ...jit.compiled import kernel
from ...jit.inner import inlined, inner
from ..inertial.truth import BATCH, batch_of, number_at, put_number


def _normal_table(size: int) -> Array:
    """The mid-points of equally likely slices of a standard normal law, scaled to its variance."""
    quantiles = ndtri((np.arange(size) + 0.5) / size)
    return (quantiles / np.sqrt(np.mean(quantiles**2))).astype(np.float32)  # type: ignore[no-any-return]


_TABLE = _normal_table(2**16)


@kernel
def _looked_up(table: Array, indices: Array, sigmas: Array) -> Array:
    out = np.empty(indices.shape)
    for b in range(len(out)):
        for row in range(len(sigmas)):
            sigma = sigmas[row]
            for i in range(BATCH):
                out[b, row, i] = sigma * table[indices[b, row, i]]
    return out


def normal_draws(generator: np.random.Generator, batches: int, sigmas: Array) -> Array:
    """A row of independent draws for each sigma. They take 65,536 values, and have a kurtosis of 2.999.

    That is five times as fast as NumPy's own, which would take a third of the ensemble's time.
    """
    bits = generator.bit_generator.random_raw((batches, len(sigmas), BATCH // 4))
    return _looked_up(_TABLE, bits.view(np.uint16), sigmas)


class _Terms(NamedTuple):
    """The entries of a matrix that are not 0, four of one row at a time. The last four are padded."""

    rows: Integers
    columns: Integers
    weights: Array


@inner
def _terms(A: Array, rows: Integers) -> _Terms:
    most = len(rows) * (A.shape[1] // 4 + 1)
    own_rows, columns, weights = np.zeros(most, np.int64), np.zeros((most, 4), np.int64), np.zeros((most, 4))
    count = 0
    for k in range(len(rows)):
        found = 0
        for column in range(A.shape[1]):
            if A[rows[k], column] != 0.0:
                term, place = count + found // 4, found % 4
                own_rows[term], weights[term, place] = k, A[rows[k], column]
                columns[term, place:] = column
                found += 1
        count += (found + 3) // 4
    return _Terms(own_rows[:count], columns[:count], weights[:count])


@inlined
def _add_terms(sums: Array, terms: _Terms, batch: Array) -> None:
    for k in range(len(terms.rows)):
        row, columns, weights = terms.rows[k], terms.columns, terms.weights
        a, b, c, d = columns[k, 0], columns[k, 1], columns[k, 2], columns[k, 3]
        wa, wb, wc, wd = weights[k, 0], weights[k, 1], weights[k, 2], weights[k, 3]
        for i in range(BATCH):
            first = wa * number_at(batch, a, i) + wb * number_at(batch, b, i)
            second = wc * number_at(batch, c, i) + wd * number_at(batch, d, i)
            put_number(sums, row, i, number_at(sums, row, i) + (first + second))


@kernel
def add_products(x: Array, A: Array, y: Array, B: Array, u: Array) -> None:
    """Add A y + B u to the leading rows of x, which may be y. The zeros of A and B cost nothing."""
    rows = np.flatnonzero(np.abs(A).sum(axis=1) + np.abs(B).sum(axis=1))
    of_y, of_u, sums = _terms(A, rows), _terms(B, rows), np.zeros(len(rows) * BATCH)
    for b in range(len(x)):
        _add_terms(sums, of_y, batch_of(y, b))
        _add_terms(sums, of_u, batch_of(u, b))
        batch = batch_of(x, b)
        for k in range(len(rows)):
            row = rows[k]
            for i in range(BATCH):
                put_number(batch, row, i, number_at(batch, row, i) + number_at(sums, k, i))
                put_number(sums, k, i, 0.0)
