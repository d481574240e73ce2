"""Keeps the certificates up with the settled filters, and tells the navigator how loose they are.

That is all that the filter learns of its bounds in a regular step, and it learns it DELAY later. So it never
waits for a worker, and goes the same way as long as the worker is not further behind than that.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

from ..inertial.filter import Filter
from .standing import upper_sigmas

Looseness = Mapping[float, float]
"""The heading's upper sigma over its nominal one, by the stamp at which each filter's certificate began."""
Submit = Callable[..., Future[Any]]
"""As `Executor.submit`."""
DELAY = 2.0
"""Seconds of data."""
LONGEST_BACKLOG = 60.0
"""Seconds of data that may wait for the worker. They take about a megabyte each."""


def _looseness(filters: list[Filter]) -> Looseness:
    out = {}
    for state in filters:
        assert state.history
        nominal, upper = upper_sigmas(state).heading
        out[state.history.born] = upper / nominal if 0.0 < nominal <= upper else math.inf
    return out


def at_once(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


class Follower:
    def __init__(self, submit: Submit) -> None:
        self._submit = submit
        self._reviews: deque[tuple[float, Future[Looseness]]] = deque()
        self._second = math.nan
        self.looseness: Looseness = {}

    def __deepcopy__(self, memo: object) -> Follower:
        other = Follower(self._submit)
        other._reviews, other._second, other.looseness = self._reviews.copy(), self._second, self.looseness
        return other

    def follow(self, t: float, settled: Callable[[], list[Filter]]) -> bool:
        """Call it at each filter step. False if the work has failed or is too far behind, and is given up."""
        if t // 1 != self._second:
            self._second = t // 1
            if filters := [state for state in settled() if state.history]:
                self._reviews.append((t, self._submit(_looseness, filters)))
        while self._reviews and t - self._reviews[0][0] >= DELAY:
            since, review = self._reviews[0]
            if not review.done() and t - since < LONGEST_BACKLOG:
                break
            if not review.done() or review.cancelled() or review.exception():
                self.forget()
                return False
            self.looseness = self._reviews.popleft()[1].result()
        return True

    def forget(self) -> None:
        while self._reviews:
            self._reviews.pop()[1].cancel()
        self.looseness = {}
