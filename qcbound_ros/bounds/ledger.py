"""The ledger: what the nonlinear remainders of every past step can have added to the error.

The error is e = l + d. The linear part l has the filter's nominal covariance P. The rest is a sum of
blocks, d = sum_b G_b u_b with E|u_b|^2 <= 1, each stored as D_b = G_b G_b'. See docs/mathematics/method.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiled import Array, kernel

Integers = NDArray[np.int64]
BUCKETS, WHITE = 16, 1
_YOUTH = 30
"""Entries of a channel within which a step has hardly turned a block, so that age counts for little."""
# Columns of `Ledger.book`. A block holds the entries FIRST to LAST of its channel, counted from 0.
CHANNEL, FIRST, LAST, MARKED = range(4)


class Ledger(NamedTuple):
    """An immutable ledger: each operation returns a new one, so another thread may read an old one."""

    blocks: Array
    """(n, n, blocks), C order. The block index is last so that every loop vectorises over it."""
    book: Integers
    """(blocks, 4): which entries of which channel each block holds, and whether any was marked."""

    @classmethod
    def empty(cls, n: int) -> Ledger:
        return cls(np.zeros((n, n, 0)), np.zeros((0, 4), np.int64))

    def mapped(self, F: Array) -> Ledger:
        """The ledger of F d, for any (m, n) matrix F."""
        return Ledger(_congruence(np.ascontiguousarray(F, float), self.blocks, 0), self.book)

    def advanced(
        self,
        F: Array,
        fresh: Array,
        channels: Integers,
        P: Array,
        marked: bool = False,
        buckets: int | Integers = BUCKETS,
    ) -> Ledger:
        """The ledger of F d plus one new block for each channel.

        Args:
            F: (m, n) linear part of the step, C order.
            fresh: (c, m, m) new blocks D, C order. Blocks of zeros are left out.
            channels: (c,) distinct numbers. Only blocks of one channel are ever merged.
            P: nominal covariance after the step; only its leading (m, m) corner is read. It sets the
                weights of a merge, and so the tightness of the bounds but not their truth.
            marked: tag the new blocks, and any that they are later merged into.
            buckets: most blocks kept for one channel, or for each. A channel of WHITE is for remainders
                that are uncorrelated with all its earlier ones, so its blocks simply add.
        """
        each = np.full(len(channels), buckets) if isinstance(buckets, int) else buckets
        return Ledger(*_advance(self.blocks, self.book, F, fresh, channels, P, marked, each))

    def spread(self, directions: Array) -> Array:
        """For each row z of (k, n) `directions`, sum_b sqrt(z' D_b z): a bound on the RMS of z'd."""
        return _spread(self.blocks, np.ascontiguousarray(directions, float))

    @property
    def is_marked(self) -> bool:
        return 1 in self.book[:, MARKED].tolist()

    def marked(self) -> Ledger:
        """The blocks that hold a marked entry."""
        keep = self.book[:, MARKED] > 0
        return Ledger(np.ascontiguousarray(self.blocks[:, :, keep]), self.book[keep])


@kernel
def _sparse_rows(F: Array) -> tuple[Integers, Array, Integers]:
    """The columns and values of each row's entries that are not zero, padded with zeros to fours."""
    m, n = F.shape
    columns, values, counts = np.zeros((m, n + 4), np.int64), np.zeros((m, n + 4)), np.zeros(m, np.int64)
    for i in range(m):
        for k in range(n):
            if F[i, k] != 0.0:
                columns[i, counts[i]], values[i, counts[i]] = k, F[i, k]
                counts[i] += 1
        for k in range(counts[i], n + 4):
            columns[i, k] = columns[i, 0]
    return columns, values, counts


@kernel
def _combine(c: Integers, w: Array, terms: int, source: Array, stride: int, out: Array, count: int) -> None:
    """out[b] = sum_k w[k] source[c[k] stride + b], with four products in each pass over the blocks."""
    first, weight = source[c[0] * stride :], w[0]
    for b in range(count):
        out[b] = weight * first[b]
    for k in range(1, terms, 4):
        x0, x1 = source[c[k] * stride :], source[c[k + 1] * stride :]
        x2, x3 = source[c[k + 2] * stride :], source[c[k + 3] * stride :]
        w0, w1, w2, w3 = w[k], w[k + 1], w[k + 2], w[k + 3]
        for b in range(count):
            out[b] += w0 * x0[b] + w1 * x1[b] + w2 * x2[b] + w3 * x3[b]


@kernel
def _congruence(F: Array, blocks: Array, spare: int) -> Array:
    """F D_b F' for every block, followed by `spare` blocks that the caller must fill.

    Only the upper triangle is computed, so each row of F D_b is needed only from some column on.
    """
    m, n = F.shape
    count = blocks.shape[2]
    columns, values, terms = _sparse_rows(F)
    out, half, flat, first = np.empty((m, m, count + spare)), np.empty(n * count), blocks.reshape(-1), n
    for i in range(m - 1, -1, -1):
        first = min(first, columns[i, 0])
        start = first * count
        _combine(columns[i], values[i], terms[i], flat[start:], n * count, half[start:], n * count - start)
        for j in range(i, m):
            upper, lower = out[i, j], out[j, i]
            _combine(columns[j], values[j], terms[j], half, count, upper, count)
            for b in range(count if j > i else 0):
                lower[b] = upper[b]
    return out


@kernel
def spread_along(blocks: Array, z: Array) -> float:
    """sum_b sqrt(z' D_b z). Entries of z beyond the ledger's states count as zero."""
    n, count = min(len(blocks), len(z)), blocks.shape[2]
    if count == 0:
        return 0.0
    squares = np.zeros(count)
    for i in range(n):
        for j in range(i, n if z[i] != 0.0 else 0):
            weight = z[i] * z[j] * (1.0 if i == j else 2.0)
            if weight != 0.0:
                for b in range(count):
                    squares[b] += weight * blocks[i, j, b]
    for b in range(count):  # Apart from the sum, this vectorises.
        squares[b] = np.sqrt(abs(squares[b]))
    total = 0.0
    for b in range(count):
        total += squares[b]
    return total


@kernel
def _spread(blocks: Array, directions: Array) -> Array:
    out = np.empty(len(directions))
    for k in range(len(directions)):
        out[k] = spread_along(blocks, directions[k])
    return out


@kernel
def information(P: Array, n: int) -> Array:
    """The inverse of P[:n, :n], regularised on the unit diagonal so that a singular P has one too."""
    scale = np.empty(n)
    for i in range(n):
        scale[i] = 1.0 / np.sqrt(P[i, i]) if P[i, i] > 1e-200 else 1.0
    out = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            out[i, j] = P[i, j] * scale[i] * scale[j]
        out[i, i] += 1e-9
    pivot_row = np.empty(n)
    for k in range(n):  # Gauss-Jordan in place; a positive definite matrix needs no pivoting.
        pivot = 1.0 / max(out[k, k], 1e-9)
        out[k, k] = 1.0
        for j in range(n):
            pivot_row[j] = out[k, j] * pivot
        for i in range(n):
            factor = out[i, k]
            out[i, k] = 0.0
            for j in range(n):
                out[i, j] -= factor * pivot_row[j]
        for j in range(n):
            out[k, j] = pivot_row[j]
    for i in range(n):
        for j in range(n):
            out[i, j] *= scale[i] * scale[j]
    return out


@kernel
def _sizes(blocks: Array, metric: Array, count: int) -> Array:
    """sqrt(tr(metric D_b)) of the first `count` blocks, kept above zero."""
    size = np.zeros(count)
    for i in range(len(metric)):
        for j in range(i, len(metric)):
            weight = metric[i, j] * (1.0 if i == j else 2.0)
            for b in range(count):
                size[b] += weight * blocks[i, j, b]
    for b in range(count):
        size[b] = np.sqrt(max(size[b], 1e-200))
    return size


@kernel
def _cheapest_neighbours(book: Integers, channel: int, newest: int, size: Array) -> tuple[int, int]:
    """The two neighbours in age that lose least by merging: small ones, whose span is short for their age."""
    members = np.empty(len(book), np.int64)
    count = 0
    for b in range(len(book)):
        if book[b, CHANNEL] == channel:
            members[count] = b
            count += 1
    best, pair = np.inf, (0, 0)
    for older in members[:count]:
        for newer in members[:count]:
            if book[older, LAST] + 1 == book[newer, FIRST]:
                cost = (book[newer, LAST] - book[older, FIRST] + 1) / (newest - book[newer, LAST] + _YOUTH)
                cost *= size[older] * size[newer] / (size[older] + size[newer])
                if cost < best:
                    best, pair = cost, (older, newer)
    return pair


@kernel
def _merge(blocks: Array, older: int, newer: int, size: Array) -> None:
    """Put (D1 / t1 + D2 / t2) (t1 + t2), which covers both blocks for any t > 0, in place of the older."""
    n = len(blocks)
    w1, w2 = 1.0 + size[newer] / size[older], 1.0 + size[older] / size[newer]
    for i in range(n):
        for j in range(n):
            blocks[i, j, older] = w1 * blocks[i, j, older] + w2 * blocks[i, j, newer]


@kernel
def _advance(
    blocks: Array,
    book: Integers,
    F: Array,
    fresh: Array,
    channels: Integers,
    P: Array,
    marked: bool,
    buckets: Integers,
) -> tuple[Array, Integers]:
    m, count = len(F), len(book)
    held = np.zeros(len(channels), np.int64)
    newest = np.full(len(channels), -1)
    wanted = np.zeros(len(channels), np.bool_)
    spare = 0
    for c in range(len(channels)):
        for b in range(count):
            if book[b, CHANNEL] == channels[c]:
                held[c] += 1
                newest[c] = max(newest[c], book[b, LAST])
        for i in range(m):
            wanted[c] |= fresh[c, i, i] != 0.0
        spare += wanted[c] and held[c] < buckets[c]
    out = _congruence(F, blocks, spare)
    new_book = np.full((count + spare, 4), -1)
    for b in range(count):
        for column in range(4):
            new_book[b, column] = book[b, column]
    merges = False
    for c in range(len(channels)):
        merges |= wanted[c] and held[c] >= buckets[c] > WHITE
    size = _sizes(out, information(P, m), count) if merges else np.empty(0)
    for c in range(len(channels)):
        if not wanted[c]:
            continue
        if held[c] < buckets[c]:
            slot = count
            count += 1
        elif buckets[c] == WHITE:
            slot = 0
            while book[slot, CHANNEL] != channels[c]:
                slot += 1
            for i in range(m):
                for j in range(m):
                    out[i, j, slot] += fresh[c, i, j]
            new_book[slot, MARKED] |= marked
            continue
        else:
            older, slot = _cheapest_neighbours(book, channels[c], newest[c], size)
            _merge(out, older, slot, size)
            new_book[older, LAST] = book[slot, LAST]
            new_book[older, MARKED] |= book[slot, MARKED]
        for i in range(m):
            for j in range(m):
                out[i, j, slot] = fresh[c, i, j]
        new_book[slot, CHANNEL], new_book[slot, MARKED] = channels[c], marked
        new_book[slot, FIRST] = new_book[slot, LAST] = newest[c] + 1
    return out, new_book
