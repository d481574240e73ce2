"""Statistics and plot data of a stream of any length, in fixed memory.

A table is a NumPy structured array of floats. Rows are gathered into batches, so that the work per row
is one append.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array

Table = NDArray[np.void]

BATCH_ROWS = 1024


def layout(**widths: int) -> np.dtype:
    """The type of a table whose columns hold this many floats each."""
    return np.dtype([(name, float, (width,) if width > 1 else ()) for name, width in widths.items()])


def table(rows: Sequence[Any], dtype: np.dtype) -> Table:
    """A table of flat rows."""
    return np.array(rows, float).reshape(-1).view(dtype)


def share(count: float, total: float) -> float | None:
    return count / total if total else None


class Thinned:
    """At most `limit` rows of a stream, in order, the worst among them.

    The stream is cut into stretches of equal length. Each keeps its first row and, for every array that
    `badness(rows)` returns, the row where that is greatest. The last row of all is kept too.
    """

    def __init__(self, dtype: np.dtype, badness: Callable[[Table], list[Array]], limit: int) -> None:
        self.rows: Table = np.empty(0, dtype)
        self.count = 0
        self._badness, self._limit = badness, limit
        self._numbers = np.empty(0, int)
        self._stretch = 1

    def add(self, rows: Table) -> None:
        self.rows = np.concatenate((self.rows, rows))
        self._numbers = np.concatenate((self._numbers, self.count + np.arange(len(rows))))
        self.count += len(rows)
        if len(self.rows) > self._limit:
            self._thin()
        while len(self.rows) > self._limit:
            self._stretch *= 2
            self._thin()

    def _thin(self) -> None:
        stretch = self._numbers // self._stretch
        firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
        keep = np.zeros(len(stretch), bool)
        keep[firsts] = keep[-1] = True
        with np.errstate(invalid="ignore", divide="ignore"):
            for badness in self._badness(self.rows):
                keep[np.lexsort((-badness, stretch))[firsts]] = True  # NaN sorts last.
        self.rows, self._numbers = self.rows[keep], self._numbers[keep]


class Median:
    """The median of the positive, finite numbers in a stream, to 0.01%."""

    _STEP = 1e-4

    def __init__(self) -> None:
        self._bins = np.empty(0, int)
        self._counts: Array = np.empty(0)

    def add(self, values: Array) -> None:
        bins = np.rint(np.log(values[np.isfinite(values) & (values > 0)]) / self._STEP).astype(int)
        self._bins, index = np.unique(np.concatenate((self._bins, bins)), return_inverse=True)
        self._counts = np.bincount(index, np.concatenate((self._counts, np.ones(len(bins))))).astype(float)

    @property
    def value(self) -> float | None:
        if not len(self._bins):
            return None
        below = np.cumsum(self._counts)
        return math.exp(self._bins[np.searchsorted(below, below[-1] / 2)] * self._STEP)
