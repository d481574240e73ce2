"""Streams of events that have only their stamps, merged into one order of arrival."""

from __future__ import annotations

import heapq
import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..messages.sensor import Sensor
from ..nav.events import Event, ImuBlock
from ..settings import Settings

_JUMP = 2.0
"""A stamp this many seconds behind the one before is a jump in time, not a late message."""
_MAX_HELD = 1000

_Arrival = tuple[int, float, int, Event | ImuBlock]
"""The key to sort by (lap, time of arrival, rank), and the event. Named tuples would cost too much here."""


class Stream(NamedTuple):
    read: Callable[[], Iterator[Event | ImuBlock]]
    offset: float = 0.0
    """Seconds from its clock to the IMU's."""
    required: bool = False
    """Whether it holds the IMU or the fixes."""


def clock_offset(sensor: Sensor, settings: Settings) -> float:
    """A file on another clock is merged on the IMU's, or its rows would all come too early or late."""
    offset = getattr(getattr(settings, sensor.group), "time_offset", 0.0)
    return offset if abs(offset) > settings.filter.max_delay / 2 else 0.0


def merged(streams: Sequence[Stream]) -> Iterator[Event | ImuBlock]:
    """Each stream keeps its own order. At equal stamps the earlier stream comes first.

    Only the last stream may hold blocks. They are cut wherever another event arrives.
    """

    @cache
    def loops() -> bool:
        """Whether time starts again for both the IMU and the receiver, as in two logs joined."""
        required = (_with_arrival(stream, 0, lambda: True) for stream in streams if stream.required)
        return all(any(lap for lap, _, _, _ in arrivals) for arrivals in required)

    *earlier, last = (_with_arrival(stream, rank, loops) for rank, stream in enumerate(streams))
    others = heapq.merge(*earlier)
    other = next(others, None)
    for lap, t, _, event in last:
        while other and other[:2] <= (lap, t):
            yield other[3]
            other = next(others, None)
        if not isinstance(event, ImuBlock):
            yield event
            continue
        table, sent = event.table, 0
        times = (table[:, 0] + streams[-1].offset).tolist()
        while other and other[:2] <= (lap, times[-1]):
            place = bisect_left(times, other[1], sent) if other[0] == lap else sent
            if place > sent:
                yield ImuBlock(table[sent:place])
            yield other[3]
            other, sent = next(others, None), place
        yield ImuBlock(table[sent:])
    if other:
        yield other[3]
        yield from (event for _, _, _, event in others)


def _steady_blocks(
    events: Iterator[Event | ImuBlock], follows: Callable[[float], bool]
) -> Iterator[Event | ImuBlock]:
    """Leaves together only samples whose stamps rise with no jump, from one that `follows` the stream."""
    for event in events:
        if not isinstance(event, ImuBlock):
            yield event
            continue
        t = event.table[:, 0]
        steady = (t[:-1] <= t[1:]) & (t[1:] <= t[:-1] + _JUMP)
        for start, end in pairwise([0, *(np.flatnonzero(~steady) + 1).tolist(), len(t)]):
            while start < end and not follows(float(t[start])):
                yield event.sample(start)
                start += 1
            if start < end:
                yield ImuBlock(event.table[start:end])


def _with_arrival(stream: Stream, rank: int, loops: Callable[[], bool]) -> Iterator[_Arrival]:
    """An event with a wild stamp arrives straight after the one before, so that it holds up no other.

    A block has the key of its first sample.
    """
    lap, now, offset = 0, -math.inf, stream.offset
    held: list[Event] = []  # From a jump in time until the next stamp, which shows whether it lasts.

    def follows(t: float) -> bool:
        return now <= t <= now + _JUMP and not held

    for event in _steady_blocks(stream.read(), follows):
        if isinstance(event, ImuBlock):
            now = float(event.table[-1, 0])
            yield lap, float(event.table[0, 0]) + offset, rank, event
            continue
        t = event.t
        if follows(t):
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
