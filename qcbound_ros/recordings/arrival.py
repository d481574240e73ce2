"""Streams of events that have only their stamps, merged into one order of arrival."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from ..messages.sensor import Sensor
from ..nav.events import Event, Imu
from ..settings import Settings

_JUMP = 2.0
"""A stamp this many seconds behind the one before is a jump in time, not a late message."""
_MAX_HELD = 1000

_Arrival = tuple[int, float, int, Event]
"""The key to sort by (lap, time of arrival, rank), and the event. Named tuples would cost too much here."""


class Stream(NamedTuple):
    read: Callable[[], Iterator[Event]]
    offset: float = 0.0
    """Seconds from its clock to the IMU's corrected one."""
    required: bool = False
    """Whether it holds the IMU or the fixes."""


def clock_offset(sensor: Sensor, settings: Settings) -> float:
    """A file on another clock is merged on the IMU's, or its rows would all come too early or late."""
    offset = getattr(getattr(settings, sensor.group), "time_offset", 0.0)
    return offset if sensor.event is Imu or abs(offset) > settings.filter.max_delay / 2 else 0.0


def merged(streams: Sequence[Stream]) -> Iterator[Event]:
    """Each stream keeps its own order. At equal stamps the earlier stream comes first."""

    @cache
    def loops() -> bool:
        """Whether time starts again for both the IMU and the receiver, as in two logs joined."""
        required = (_with_arrival(stream, 0, lambda: True) for stream in streams if stream.required)
        return all(any(lap for lap, _, _, _ in arrivals) for arrivals in required)

    arrivals = heapq.merge(*(_with_arrival(stream, rank, loops) for rank, stream in enumerate(streams)))
    return (event for _, _, _, event in arrivals)


def _with_arrival(stream: Stream, rank: int, loops: Callable[[], bool]) -> Iterator[_Arrival]:
    """An event with a wild stamp arrives straight after the one before, so that it holds up no other."""
    lap, now, offset = 0, -math.inf, stream.offset
    held: list[Event] = []  # From a jump in time until the next stamp, which shows whether it lasts.
    for event in stream.read():
        t = event.t
        if now <= t <= now + _JUMP and not held:
            now = t
            yield lap, t + offset, rank, event
            continue
        stamped = math.isfinite(t) and (t != 0 or now <= 0)
        if held and ((stamped and t != held[0].t) or len(held) == _MAX_HELD):
            jumped = held[0].t
            if jumped > now and not now <= t < jumped - _JUMP:
                now = jumped
            elif jumped < now and t < now:
                lap, now = lap + loops(), jumped
            yield from ((lap, now + offset, rank, earlier) for earlier in held)
            held = []
        if held or (stamped and abs(t - now) > _JUMP):
            held.append(event)
        else:
            now = max(now, t) if stamped else now
            yield lap, now + offset, rank, event
    yield from ((lap, max(now, held[0].t) + offset, rank, event) for event in held)
