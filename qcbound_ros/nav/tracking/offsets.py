"""Where on the timeline a fix belongs, by the time offset that the filter has learnt."""

from __future__ import annotations

from collections import deque

from ..parameters import Parameters
from .track import Track

_REACH_SIGMAS = 7.0
_GRAIN = 0.005
"""Shifts are multiples of this, so that they seldom change. The measurement's model covers the rest."""
_LEAD = 0.5
"""Seconds by which a fix may come before the IMU reaches its stamp, and still be shifted as any other."""


class FixShifts:
    """A fix is shifted by the offset of a track that is so old that no late measurement can change it. So
    the shift is the same whenever the fix arrives."""

    def __init__(self, parameters: Parameters) -> None:
        self.reach = _REACH_SIGMAS * parameters.gnss.time_offset_sigma
        """The largest shift, either way."""
        self._age = parameters.filter.max_delay + self.reach + 1 / parameters.filter.rate + _LEAD
        self._memory = self._age + parameters.filter.max_delay
        self._changes: deque[tuple[float, float]] = deque()

    def note(self, settled: Track) -> None:
        if not (self.reach and (leader := settled.leader)):
            return
        shift = max(-self.reach, min(self.reach, _GRAIN * round(leader.time_offset / _GRAIN, 0)))
        if not self._changes or shift != self._changes[-1][1]:
            self._changes.append((settled.t, shift))
        while len(self._changes) > 1 and self._changes[1][0] < settled.t - self._memory:
            self._changes.popleft()

    def at(self, t: float) -> float:
        return next((shift for since, shift in reversed(self._changes) if since <= t - self._age), 0.0)

    def forget(self) -> None:
        self._changes.clear()
