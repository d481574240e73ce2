"""Debounces a fault, and holds it."""

from __future__ import annotations

import math
from typing import NamedTuple


class Latch(NamedTuple):
    """It sets once the evidence has come `count_to_set` times in a row, over at least `time_to_set`.

    It clears `time_to_clear` after the last such evidence; or, if that is None, when the evidence stops.
    Times are on any clock that the owner chooses. It is immutable, so a track can hold one.
    """

    time_to_set: float = 0.0
    time_to_clear: float | None = None
    count_to_set: int = 1
    streak: int = 0
    since: float = math.inf
    """How long the present run of evidence is, and when it began."""
    clears_at: float = -math.inf

    def after(self, t: float, evidence: bool = True) -> Latch:
        """After one more look, at t."""
        if not evidence:
            clears_at = -math.inf if self.time_to_clear is None else self.clears_at
            return self._replace(streak=0, since=math.inf, clears_at=clears_at) if self.streak else self
        streak, since, clears_at = self.streak + 1, self.since if self.streak else t, self.clears_at
        if streak >= self.count_to_set and not abs(t - since) < self.time_to_set:
            clears_at = math.inf if self.time_to_clear is None else t + self.time_to_clear
        return self._replace(streak=streak, since=since, clears_at=clears_at)

    def is_set(self, t: float = -math.inf) -> bool:
        """Only a latch with a `time_to_clear` needs the time."""
        return t < self.clears_at


PERSISTENT = Latch(count_to_set=3)
"""Messages in a row that make a fault, and not an accident."""
