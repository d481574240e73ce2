"""The ledger: what the nonlinear remainders of every past step can have added to the error.

The error is e = l + d. The linear part l has the filter's nominal covariance P. The rest is a sum of
blocks, d = sum_b G_b u_b with E|u_b|^2 <= 1, each stored as D_b = G_b G_b'. See docs/mathematics/method.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..jit.compiled import kernel
from ..jit.inner import inner
from ..jit.lanes import WIDTH, Lanes, add_product, filled, load, prefetch, root, store, summed

Integers = NDArray[np.int64]
BUCKETS, WHITE = 16, 1
_YOUTH = 30
"""Entries of a channel within which a step has hardly turned a block, so that age counts for little."""
# Columns of `Ledger.book`. A block holds the entries FIRST to LAST of its channel, counted from 0.
CHANNEL, FIRST, LAST, _COLUMNS = range(4)
_GROUP = 3
"""Rows of F that are applied at once. A navigator's states come in threes, with the same zeros."""
_CACHE_LINE = 8
"""In floats."""


class Ledger(NamedTuple):
    """An immutable ledger: each operation returns a new one, so another thread may read an old one."""

    blocks: Array
    """(n, n, blocks), C order. The block index is last so that every loop vectorises over it."""
    book: Integers
    """(blocks, 3): which entries of which channel each block holds."""

    @classmethod
    def empty(cls, n: int) -> Ledger:
        return cls(np.zeros((n, n, 0)), np.zeros((0, _COLUMNS), np.int64))

    @classmethod
    def of_blocks(cls, blocks: Array, channels: Integers) -> Ledger:
        """Each of the (n, n, blocks) begins a channel."""
        book = np.zeros((len(channels), _COLUMNS), np.int64)
        book[:, CHANNEL] = channels
        return cls(np.ascontiguousarray(blocks), book)

    def mapped(self, F: Array) -> Ledger:
        """The ledger of F d, for any (m, n) matrix F."""
        m, no_channels = len(F), np.zeros(0, np.int64)
        return self.advanced(np.ascontiguousarray(F, float), np.zeros((0, m, m)), no_channels, np.eye(m))

    def advanced(
        self,
        F: Array,
        fresh: Array,
        channels: Integers,
        P: Array,
        buckets: int | Integers = BUCKETS,
    ) -> Ledger:
        """The ledger of F d plus one new block for each channel.

        Args:
            F: (m, n) linear part of the step, C order.
            fresh: (c, m, m) new blocks D, C order. Blocks of zeros are left out.
            channels: (c,) distinct numbers. Only blocks of one channel are ever merged.
            P: nominal covariance after the step; only its leading (m, m) corner is read. It sets the
                weights of a merge, and so the tightness of the bounds but not their truth.
            buckets: most blocks kept for one channel, or for each. A channel of WHITE is for remainders
                that are uncorrelated with all its earlier ones, so its blocks simply add.
        """
        each = np.full(len(channels), buckets) if isinstance(buckets, int) else buckets
        return Ledger(*_advance(self.blocks, self.book, F, fresh, channels, P, each))

    def spread(self, directions: Array) -> Array:
        """For each row z of (k, n) `directions`, sum_b sqrt(z' D_b z): a bound on the RMS of z'd."""
        return _spread(self.blocks, np.ascontiguousarray(directions, float))


class _Groups(NamedTuple):
    """A matrix, `_GROUP` rows at a time, without the columns in which all of those are zero."""

    terms: Integers
    """(groups,): how many columns are left."""
    columns: Integers
    """(groups, terms), rising."""
    weights: Array
    """(groups, terms, _GROUP)"""


@inner
def _grouped(F: Array) -> _Groups:
    m, n = F.shape
    count = (m + _GROUP - 1) // _GROUP
    terms, columns = np.empty(count, np.int64), np.empty((count, n), np.int64)
    weights = np.empty((count, n, _GROUP))
    for group in range(count):
        term = 0
        for k in range(n):
            columns[group, term], is_used = k, False
            for r in range(_GROUP):
                i = _GROUP * group + r
                weights[group, term, r] = weight = F[i, k] if i < m else 0.0
                is_used |= weight != 0.0
            term += is_used
        terms[group] = term
    return _Groups(terms, columns, weights)


@inner
def _applied(F: _Groups, group: int, source: Array, rows: Integers, which: int) -> tuple[Lanes, Lanes, Lanes]:
    """One group of F times the vector whose entry k is in the row rows[which, k] of `source`."""
    x = y = z = filled(0.0)
    for term in range(F.terms[group]):
        entry = load(source, (rows[which, np.uint64(F.columns[group, term])], 0))
        x = add_product(x, F.weights[group, term, 0], entry)
        y = add_product(y, F.weights[group, term, 1], entry)
        z = add_product(z, F.weights[group, term, 2], entry)
    return x, y, z


@inner
def _put_congruence(F: Array, blocks: Array, out: Array) -> None:
    """Put the upper triangle of F D_b F' in `out`, for `WIDTH` blocks at a time.

    Those and `_GROUP` rows of their F D_b are kept in a work space that fits the fastest cache.
    """
    m, n = F.shape
    groups = _grouped(F)
    rows, used = np.empty((n + _GROUP, n), np.int64), 0
    for i in range(n + _GROUP):
        for j in range(i if i < n else 0, n):
            rows[i, j] = used
            if i < n:
                rows[j, i] = used
            used += 1
    work = _work_space(used)
    for b in range(0, blocks.shape[2], WIDTH):
        for i in range(n):
            for j in range(i, n):
                store(work, (rows[i, j], 0), load(blocks, (i, j, b)))
        first = n  # The upper triangle needs a row of F D_b only from this column on.
        for group in range(len(groups.terms) - 1, -1, -1):
            if groups.terms[group]:
                first = min(first, groups.columns[group, 0])
            for k in range(first, n):
                x, y, z = _applied(groups, group, work, rows, k)
                store(work, (rows[n, k], 0), x)
                store(work, (rows[n + 1, k], 0), y)
                store(work, (rows[n + 2, k], 0), z)
            for i in range(_GROUP * group, min(_GROUP * (group + 1), m)):
                for later in range(group, len(groups.terms)):
                    x, y, z = _applied(groups, later, work, rows, n + i - _GROUP * group)
                    j = _GROUP * later
                    for column in range(j, j + _GROUP):  # There are too many rows for the processor to guess.
                        prefetch(blocks, (i, column, b + WIDTH))
                        prefetch(out, (i, column, b + WIDTH))
                    store(out, (i, j, b), x)
                    if j + 1 < m:
                        store(out, (i, j + 1, b), y)
                    if j + 2 < m:
                        store(out, (i, j + 2, b), z)


@inner
def _work_space(rows: int) -> Array:
    """(rows, WIDTH), with each row at the start of a cache line."""
    memory = np.empty(rows * WIDTH + _CACHE_LINE)
    start = -np.int64(memory.ctypes.data // 8) % _CACHE_LINE
    return memory[start : start + rows * WIDTH].reshape(rows, WIDTH)


@kernel
def spread_along(blocks: Array, z: Array) -> float:
    """sum_b sqrt(z' D_b z). Entries of z beyond the ledger's states count as zero."""
    if blocks.shape[2] == 0:
        return 0.0
    states, count = np.empty(len(blocks), np.uint32), 0
    for i in range(min(len(blocks), len(z))):
        states[count] = i
        count += z[i] != 0.0
    total = filled(0.0)
    for b in range(0, blocks.shape[2], WIDTH):
        square = filled(0.0)
        for row in range(count):
            i = states[row]
            along = load(blocks, (i, i, b)) * (0.5 * z[i])
            for column in range(row):
                j = states[column]
                along = add_product(along, z[j], load(blocks, (j, i, b)))
            square = add_product(square, 2.0 * z[i], along)
        total += root(square)
    return float(summed(total))


@kernel
def _spread(blocks: Array, directions: Array) -> Array:
    out = np.empty(len(directions))
    for k in range(len(directions)):
        out[k] = spread_along(blocks, directions[k])
    return out


@kernel
def information(P: Array, n: int) -> Array:
    """The inverse of P[:n, :n], regularised on the unit diagonal so that a singular P has one too."""
    scale, work = np.empty(n), np.zeros((n, (n + WIDTH - 1) // WIDTH * WIDTH))
    for i in range(n):
        scale[i] = 1.0 / np.sqrt(P[i, i]) if P[i, i] > 1e-200 else 1.0
    for i in range(n):
        for j in range(n):
            work[i, j] = P[i, j] * scale[i] * scale[j]
        work[i, i] += 1e-9
    factors = np.empty(n)
    for k in range(n):  # Gauss-Jordan in place; a positive definite matrix needs no pivoting.
        for i in range(n):
            factors[i], work[i, k] = work[i, k], 0.0
        work[k, k] = 1.0
        pivot = 1.0 / max(factors[k], 1e-9)
        for j in range(0, n, WIDTH):
            pivot_row = load(work, (k, j)) * pivot
            for i in range(n):
                store(work, (i, j), add_product(load(work, (i, j)), -factors[i], pivot_row))
            store(work, (k, j), pivot_row)
    out = np.empty((n, n))
    for i in range(n):
        for j in range(n):
            out[i, j] = work[i, j] * (scale[i] * scale[j])
    return out


@inner
def _sizes(blocks: Array, metric: Array, count: int) -> Array:
    """sqrt(tr(metric D_b)) of the first `count` blocks, from their upper triangles, kept above zero."""
    size = np.empty(count)
    for b in range(0, count, WIDTH):
        square = filled(0.0)
        for i in range(len(metric)):
            row = load(blocks, (i, i, b)) * (0.5 * metric[i, i])
            for j in range(i + 1, len(metric)):
                row = add_product(row, metric[i, j], load(blocks, (i, j, b)))
            square += row
        store(size, (b,), square * 2.0)
    for b in range(count):
        size[b] = np.sqrt(max(size[b], 1e-200))
    return size


@inner
def _by_age(book: Integers, channels: Integers) -> tuple[Integers, Integers]:
    """For each channel a row with its blocks, the oldest first; and how many it holds."""
    members, held = np.empty((len(channels), len(book)), np.int64), np.empty(len(channels), np.int64)
    for c in range(len(channels)):
        count = 0
        for b in range(len(book)):
            if book[b, CHANNEL] == channels[c]:
                place = count
                while place and book[members[c, place - 1], FIRST] > book[b, FIRST]:
                    members[c, place] = members[c, place - 1]
                    place -= 1
                members[c, place] = b
                count += 1
        held[c] = count
    return members, held


@inner
def _cheapest_neighbours(book: Integers, members: Integers, size: Array) -> tuple[int, int]:
    """The two neighbours in age that lose least by merging: small ones, whose span is short for their age."""
    newest, best, cheapest = book[members[-1], LAST], np.inf, 0
    for k in range(len(members) - 1):
        older, newer = members[k], members[k + 1]
        cost = (book[newer, LAST] - book[older, FIRST] + 1) / (newest - book[newer, LAST] + _YOUTH)
        cost *= size[older] * size[newer] / (size[older] + size[newer])
        if cost < best:
            best, cheapest = cost, k
    return members[cheapest], members[cheapest + 1]


@inner
def _merge(blocks: Array, older: int, newer: int, size: Array) -> None:
    """Put (D1 / t1 + D2 / t2) (t1 + t2), which covers both blocks for any t > 0, in place of the older."""
    w1, w2 = 1.0 + size[newer] / size[older], 1.0 + size[older] / size[newer]
    for i in range(len(blocks)):
        for j in range(i, len(blocks)):
            blocks[i, j, older] = w1 * blocks[i, j, older] + w2 * blocks[i, j, newer]


@inner
def _mirror(blocks: Array) -> None:
    """Copy the upper triangles to the lower."""
    for i in range(len(blocks)):
        for j in range(i):
            for b in range(0, blocks.shape[2], WIDTH):
                store(blocks, (i, j, b), load(blocks, (j, i, b)))


@kernel
def _advance(
    blocks: Array,
    book: Integers,
    F: Array,
    fresh: Array,
    channels: Integers,
    P: Array,
    buckets: Integers,
) -> tuple[Array, Integers]:
    m, count = len(F), len(book)
    members, held = _by_age(book, channels)
    wanted, spare, merges = np.empty(len(channels), np.bool_), 0, False
    for c in range(len(channels)):
        wanted[c] = False
        for i in range(m):
            wanted[c] |= fresh[c, i, i] != 0.0
        spare += wanted[c] and held[c] < buckets[c]
        merges |= wanted[c] and held[c] >= buckets[c] > WHITE
    out, new_book = np.empty((m, m, count + spare)), np.empty((count + spare, _COLUMNS), np.int64)
    _put_congruence(F, blocks, out)
    for b in range(count):
        for column in range(_COLUMNS):
            new_book[b, column] = book[b, column]
    size = _sizes(out, information(P, m), count) if merges else np.empty(0)
    for c in range(len(channels)):
        if not wanted[c]:
            continue
        if held[c] < buckets[c]:
            slot = count
            count += 1
        elif buckets[c] == WHITE:
            slot = members[c, 0]
            for i in range(m):
                for j in range(i, m):
                    out[i, j, slot] += fresh[c, i, j]
            continue
        else:
            older, slot = _cheapest_neighbours(book, members[c, : held[c]], size)
            _merge(out, older, slot, size)
            new_book[older, LAST] = book[slot, LAST]
        for i in range(m):
            for j in range(i, m):
                out[i, j, slot] = fresh[c, i, j]
        entry = book[members[c, held[c] - 1], LAST] + 1 if held[c] else 0
        new_book[slot, CHANNEL] = channels[c]
        new_book[slot, FIRST] = new_book[slot, LAST] = entry
    _mirror(out)
    return out, new_book
