"""Readings and filter steps in stamp order, with a short history to go back to when one arrives late."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from operator import attrgetter

from .entries import Entry
from .track import Track

_order = attrgetter("t", "rank")


class Timeline:
    def __init__(
        self,
        move: Callable[[Track, Entry], Track],
        settle: Callable[[Track], None],
        discard: Callable[[Entry], None],
    ) -> None:
        """`move` applies an entry. `settle` is told of each track once no late reading can change it, and
        `discard` of each reading that waited in vain for the IMU to reach its stamp."""
        self._move, self._settle, self._discard = move, settle, discard
        self._entries: list[Entry] = []
        self._tracks = [Track(math.nan)]
        """The track before the first entry, then the one after each entry that has been applied."""
        self.due = math.inf
        """Stamp of the first entry that has not."""
        self.epoch = 0
        """The track's, but it never falls. A late entry may undo a restart, which mostly comes again.
        If it has not once that settles, or another comes instead, it stays counted and so hides none."""
        self._undone, self._cause, self._in_step_at = 0, "", -math.inf

    @property
    def track(self) -> Track:
        return self._tracks[-1]

    @property
    def settled(self) -> Track:
        return self._tracks[0]

    def add(self, entry: Entry) -> bool:
        """Whether there was still a track early enough for it."""
        if entry.t < self._tracks[0].t - 1e-6:
            return False
        place = len(self._entries)
        if place and entry.t <= self._entries[-1].t:
            place = bisect.bisect_right(self._entries, _order(entry), key=_order)
        self._entries.insert(place, entry)
        del self._tracks[place + 1 :]
        self.due = min(self.due, entry.t)
        return True

    def run(self, t: float) -> None:
        """Apply every entry up to t."""
        entries, tracks = self._entries, self._tracks
        while len(tracks) <= len(entries) and entries[len(tracks) - 1].t <= t:
            tracks.append(self._move(tracks[-1], entries[len(tracks) - 1]))
        self.due = entries[len(tracks) - 1].t if len(tracks) <= len(entries) else math.inf
        self._follow_epoch()

    def forget(self, before: float) -> None:
        """Settle the applied entries that are older than this."""
        while len(self._tracks) > 1 and self._entries[0].t < before:
            del self._entries[0], self._tracks[0]
            self._settle(self._tracks[0])

    def restart(self, track: Track, horizon: float = math.inf) -> None:
        """Go on from this track, with the waiting entries that lie between its stamp and the horizon."""
        self.forget(math.inf)
        self._undone = self.epoch - self.track.epoch
        waiting, self._entries, self._tracks = self._entries, [], [track]
        self._settle(track)
        self._follow_epoch()
        for entry in waiting:
            if track.t <= entry.t <= horizon:
                self._entries.append(entry)
            else:
                self._discard(entry)
        self.due = self._entries[0].t if self._entries else math.inf

    def drop_waiting(self, before: float) -> None:
        """Bound the readings that wait for an IMU sample that may never come."""
        applied = len(self._tracks) - 1
        while len(self._entries) > applied and self._entries[applied].t < before:
            self._discard(self._entries.pop(applied))

    def _follow_epoch(self) -> None:
        track = self.track
        shortfall = self.epoch - self._undone - track.epoch
        if shortfall > 0:
            is_settled = self._tracks[0].t > self._in_step_at
            if not is_settled:
                return
            self._undone += shortfall
        elif shortfall == 0 and track.epoch_cause != self._cause:  # Another restart has taken its number.
            self._undone += 1
        self.epoch, self._cause, self._in_step_at = track.epoch + self._undone, track.epoch_cause, track.t
