"""Outages made on purpose: GNSS is kept from the filter, and the fixes are kept to score it."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator

from ...nav.events import Event, Fix, Heading, Velocity
from ...nav.outputs import FixTrust
from ...nav.parameters import Parameters
from .grading import Grade

Window = tuple[float, float]


class Outages:
    """Windows START < t <= END, in seconds after `origin`. Those that touch or overlap are one outage."""

    def __init__(self, windows: Iterable[Window], origin: float) -> None:
        self.origin = origin
        self.windows: list[Window] = []
        for start, end in sorted(windows):
            if self.windows and start <= self.windows[-1][1]:
                self.windows[-1] = self.windows[-1][0], max(end, self.windows[-1][1])
            else:
                self.windows.append((start, end))
        self.withheld = [0] * len(self.windows)
        """The number of fixes withheld so far, by outage."""
        self.fixes: list[tuple[int, Fix]] = []
        """Trusted withheld fixes, each with its outage, on the IMU's clock. Their reader empties this."""
        self.distrusted = 0
        """The number of those that were usable, but degraded or on probation."""
        self._starts = [origin + start for start, _ in self.windows]
        self._ends = [origin + end for _, end in self.windows]

    def append(self, window: Window) -> None:
        """Add an outage that begins after the last has ended."""
        self.windows.append(window)
        self.withheld.append(0)
        self._starts.append(self.origin + window[0])
        self._ends.append(self.origin + window[1])

    def index(self, t: float) -> int:
        """The outage that a stamp falls in, or -1."""
        index = bisect_left(self._ends, t)
        return index if index < len(self._ends) and self._starts[index] < t else -1

    def end(self, index: int) -> float:
        """The stamp at which an outage ends; never, for -1."""
        return self._ends[index] if index >= 0 else math.inf

    def withhold(
        self, events: Iterator[Event], parameters: Parameters, before: Grade | None = None
    ) -> Iterator[Event]:
        """The events without the fixes, GNSS velocities and headings of the outages.

        The windows apply to the stamps as recorded, unless a time offset puts these on another clock.
        `before` is the grade of the fix before these events, if they are not the first of the recording.
        """
        offsets = {
            Fix: parameters.gnss.time_offset,
            Velocity: parameters.gnss.velocity_time_offset,
            Heading: parameters.heading.time_offset,
        }
        limit = parameters.filter.max_clock_offset
        shifts: dict[type, float] = {kind: s if abs(s) > limit else 0.0 for kind, s in offsets.items()}
        last, grade = math.nan, before or Grade()
        for event in events:
            grade = grade.after(event, parameters)
            shift = shifts.get(type(event))
            if shift is None or (index := self.index(event.t + shift)) < 0:
                yield event
            elif isinstance(event, Fix):
                self.withheld[index] += 1
                if event.t != last and _has_position(event):
                    last = event.t
                    if grade.standing is FixTrust.TRUSTED:
                        self.fixes.append((index, event._replace(t=event.t + offsets[Fix])))
                    else:
                        self.distrusted += 1


def _has_position(fix: Fix) -> bool:
    return fix.status >= 0 and abs(fix.lat) <= 90 and abs(fix.lon) <= 360 and (fix.lat, fix.lon) != (0, 0)
