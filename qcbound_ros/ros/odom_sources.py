"""Chooses the poses that `map` -> `odom` is made from, and says why when they are not the best ones."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..nav import faults
from ..nav.outputs import Problem

TF, WHEELS = "/tf", "the wheel odometry"
MAX_EXTRAPOLATION = 0.5
"""Seconds by which an estimate is carried, forward or back, to the stamp of an odometry pose."""
_JITTER = 0.25
"""Seconds within which a source's lead counts as unchanged."""
_MISSED_POSES = 3
_LEAST_SILENCE, _GREATEST_SILENCE = 0.5, 3.0


@dataclass
class _Source:
    """Times are those of the newest estimate when a pose came, so the speed of playback does not matter."""

    heard: float = math.nan
    silence: float = _GREATEST_SILENCE
    """For how long it may send nothing before it has stopped."""
    lead: float = 0.0
    """By how much its latest stamp was ahead of the estimate."""
    held_lead: float = 0.0
    held_since: float = math.nan

    def hear(self, stamp: float, now: float) -> None:
        if (interval := now - self.heard) > 0:
            self.silence = min(max(_MISSED_POSES * interval, _LEAST_SILENCE), _GREATEST_SILENCE)
        self.heard, self.lead = now, stamp - now
        if not (abs(self.lead - self.held_lead) <= _JITTER and now >= self.held_since):
            self.held_lead, self.held_since = self.lead, now

    def is_alive(self, now: float) -> bool:
        return abs(now - self.heard) <= self.silence

    @property
    def on_time(self) -> bool:
        return abs(self.lead) <= MAX_EXTRAPOLATION

    @property
    def dated_ahead(self) -> bool:
        """Only a steady lead: one that grows means that the estimate is behind."""
        return self.lead > MAX_EXTRAPOLATION and self.heard - self.held_since >= MAX_EXTRAPOLATION


class OdomSources:
    """/tf comes before the wheel odometry, and a source that is on time before one that is dated ahead."""

    def __init__(self) -> None:
        self._sources: dict[str, _Source] = {}

    @property
    def any_heard(self) -> bool:
        return bool(self._sources)

    def offer(self, name: str, stamp: float, now: float | None) -> float | None:
        """Note a pose. If it is to be used, returns how far to carry the estimate at `now` to meet it."""
        source = self._sources.setdefault(name, _Source())
        if now is None or (now == source.heard and abs(stamp - now) > MAX_EXTRAPOLATION):
            return None  # Without a new estimate, a pose says nothing of its source's clock.
        source.hear(stamp, now)
        if self._chosen(now) != name:
            return None
        return source.lead if source.on_time else 0.0  # A pose cannot come from the future: it is of now.

    def problems(self, now: float, map_frame: str, odom_frame: str) -> list[Problem]:
        """What is wrong with the best source that was ever heard."""
        name = TF if TF in self._sources else WHEELS
        source, chosen = self._sources.get(name), self._chosen(now)
        if source is None or math.isnan(source.heard) or (chosen == name and source.on_time):
            return []
        if source.is_alive(now):
            fault = faults.ODOM_STAMPS if chosen else faults.ONLY_ODOM_STAMPS
        else:
            fault = faults.ODOM_STOPPED if chosen else faults.ONLY_ODOM_STOPPED
        if chosen is None:
            effect = "is not published"
        elif chosen == name:
            effect = "takes each pose as of its arrival"
        else:
            effect = f"follows {chosen}"
        lead = {"seconds": abs(source.lead), "side": "ahead of" if source.lead > 0 else "behind"}
        return [fault.problem(source=name, map=map_frame, odom=odom_frame, effect=effect, **lead)]

    def _chosen(self, now: float) -> str | None:
        sources = self._sources
        alive = [name for name in (TF, WHEELS) if name in sources and sources[name].is_alive(now)]
        on_time = [name for name in alive if sources[name].on_time]
        dated_ahead = [name for name in alive if sources[name].dated_ahead]
        return next(iter(on_time + dated_ahead), None)
