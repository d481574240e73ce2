"""A receiver's fixes lie on an exact grid of time. So stamps that leave the grid show a clock that drifts."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from .. import faults
from ..faults import Finding
from ..parameters import Parameters

_INTERVALS, _SMOOTHING = 32, 5
"""So many of the latest give the period and the jitter. The phase is the median of the second many."""
_BASELINE = 10.0
"""Seconds of stamps from which the grid is found."""
_SAME_GRID = 0.15
"""Of a period. An interval that is further off belongs to another rate, or to a step of the clock."""
_MOST_JITTER = 0.04
"""Of a period. With more, the stamps show no grid."""
_MEDIAN_TO_SIGMA = 1 / (0.6745 * math.sqrt(6))
"""From the median size of the second differences of white noise."""
_JITTER_SIGMAS = 3.0
_ROUNDING = 1e-5
_HEALTHY_DRIFT = 5e-4
"""NTP slews a clock no faster."""
_MEMORY = 60.0
_LEAST_MOVES, _LEAST_LAG = 8, 0.02
"""A drift is named once the phase has moved so often, and by so many seconds."""
_OFFSET_SIGMAS = 3.5


def round_period(measured: float, error: float) -> float:
    """The roundest that receivers offer within the error; or else that of the nearest whole rate."""
    whole = 1 / round(1 / measured) if measured < 1 else float(round(measured))
    periods = (whole, *(step * round(measured / step) for step in (0.05, 0.01, 0.001)))
    return next((period for period in periods if abs(period - measured) <= error), whole)


class _Drift(NamedTuple):
    since: float = -math.inf
    last: float = -math.inf
    moves: int = 0
    lag: float = 0.0

    @property
    def is_fast(self) -> bool:
        least = max(_LEAST_LAG, _HEALTHY_DRIFT * (self.last - self.since))
        return self.moves >= _LEAST_MOVES and abs(self.lag) > least

    def after(self, t: float, move: float) -> _Drift:
        is_over = t - (self.last if self.is_fast else self.since) > _MEMORY
        run = _Drift(since=t) if is_over else self
        return _Drift(run.since, t, run.moves + 1, run.lag + move) if move else run


class FixGrid:
    def __init__(self, parameters: Parameters) -> None:
        self._limit = _OFFSET_SIGMAS * parameters.gnss.time_offset_sigma
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self._t, self._drift = math.nan, _Drift()
        self._begin_grid()

    def _begin_grid(self) -> None:
        self._period = self._seconds = self._anchor = 0.0
        self._count = 0
        self._phases = deque([0.0], maxlen=_SMOOTHING)

    def add(self, t: float) -> float:
        """Seconds by which the stamps have newly left the grid, beyond what their jitter explains."""
        interval, self._t = t - self._t, t
        if not interval > 0.0:
            return 0.0
        self._intervals.append(interval)
        move = self._move(interval) if len(self._intervals) > _SMOOTHING else 0.0
        self._drift = self._drift.after(t, move)
        return abs(move)

    def findings(self) -> Iterator[Finding]:
        if (drift := self._drift).is_fast:
            fault = faults.CLOCK_DRIFT_THAT_MATTERS if abs(drift.lag) > self._limit else faults.CLOCK_DRIFT
            side = "later" if drift.lag > 0 else "earlier"
            yield fault.found(seconds=abs(drift.lag), side=side, span=drift.last - drift.since)

    def _move(self, interval: float) -> float:
        intervals = list(self._intervals)
        usual = median(intervals)
        changes = [abs(b - a) for a, b in pairwise(intervals)]
        jitter = _MEDIAN_TO_SIGMA * median(changes)
        if jitter > _MOST_JITTER * usual or (self._period and abs(usual / self._period - 1) > _SAME_GRID):
            self._begin_grid()
            return 0.0
        if not self._period:
            self._find_period(interval, usual, jitter)
            return 0.0
        off_grid = math.remainder(interval, self._period)
        self._phases.append(
            self._phases[-1] + (off_grid if abs(off_grid) < _SAME_GRID * self._period else 0.0)
        )
        departure, slack = median(self._phases) - self._anchor, _JITTER_SIGMAS * jitter
        move = math.copysign(abs(departure) - slack, departure) if abs(departure) > slack + _ROUNDING else 0.0
        self._anchor += move
        return move

    def _find_period(self, interval: float, usual: float, jitter: float) -> None:
        if abs(interval / usual - 1) > _SAME_GRID:
            self._begin_grid()
            return
        self._seconds, self._count = self._seconds + interval, self._count + 1
        if self._seconds >= _BASELINE:
            error = (2 * _JITTER_SIGMAS * jitter + _HEALTHY_DRIFT * self._seconds) / self._count
            self._period = round_period(self._seconds / self._count, error)
