"""Turns the aids' raw events into readings: screens them, and checks their stamps against the IMU's."""

from __future__ import annotations

import math
from collections import deque
from operator import attrgetter

from ..aids.heading import CourseCheck, HeadingReading
from ..aids.position import PositionReading, position_reading, screen_fix
from ..aids.reading import AidReading, Unusable
from ..aids.table import SENSOR_NAMED
from ..datum import Datum
from ..events import AidEvent, Fix
from ..outputs import SensorHealth
from ..parameters import Parameters
from .heights import Heights

_PERSISTENT = 3
"""Messages in a row that make a fault of the stamps a problem, not an accident."""


class Stamps:
    """The stamps of one sensor."""

    def __init__(self, offset: float, health: SensorHealth) -> None:
        self.offset, self._health = offset, health
        self._recent: deque[float] = deque(maxlen=128)
        self._greatest_key = -math.inf
        self._previous = self.imu_t = math.nan
        self._period = 0.0
        self._faults = 0
        self._fault = ""
        self.lead = 0.0
        """Of the last stamp over the IMU's."""
        self._first = self._last = math.nan
        self.stated = True

    @property
    def fault(self) -> str:
        """zero_stamp, clock_offset or late, if that keeps happening."""
        return self._fault if self._faults >= _PERSISTENT else ""

    def restart(self) -> None:
        self._recent.clear()
        self._faults = 0

    def screen(self, stamp: float, imu_t: float, parameters: Parameters) -> float:
        """The stamp on the IMU's clock."""
        if not abs(stamp) < 1e11:
            raise Unusable("not_finite")
        t, previous, imu_moved = stamp + self.offset, self._previous, imu_t != self.imu_t
        self._previous, self.imu_t = stamp, imu_t
        if stamp == 0.0 and previous == 0.0:
            self._refuse("zero_stamp")
        if 0.0 < stamp - previous < 10.0:
            self._period += (stamp - previous - self._period) * (0.1 if self._period else 1.0)
            self._health.rate = 1 / self._period
        self._first, self._last = t if math.isnan(self._first) else self._first, t
        if not math.isnan(imu_t):
            self.lead = t - imu_t
            if abs(self.lead) > max(parameters.filter.max_clock_offset, parameters.filter.max_delay):
                if not imu_moved and self.lead > 0:
                    raise Unusable("no_imu")
                self._refuse("clock_offset")
            latency = self._health.latency
            self._health.latency += (max(-self.lead, 0.0) - latency) * (0.1 if latency else 1.0)
            if -self.lead > parameters.filter.max_delay + 1e-6:
                self._refuse("late")
        self._faults = 0
        return t

    def compare_spans(self, imu_first: float, imu_last: float, limit: float) -> None:
        """At a recording's end: stamps that all lie before the IMU's, or all after, are on another clock.

        Files that are merged by stamp never bring such messages together for `screen` to compare.
        """
        apart = self._last < imu_first - limit or self._first > imu_last + limit
        if apart and not self.fault and not self._health.fused:
            self._fault, self._faults, self.lead = "clock_offset", _PERSISTENT, self._first - imu_first

    def claim(self, key: float, reason: str) -> None:
        """Let only the first usable message with this key through."""
        if key > self._greatest_key:
            self._greatest_key = key
        elif key in self._recent:
            raise Unusable(reason)
        self._recent.append(key)

    def _refuse(self, fault: str) -> None:
        self._faults, self._fault = self._faults + 1, fault
        raise Unusable(fault)


class AidIntake:
    def __init__(self, parameters: Parameters, health: dict[str, SensorHealth]) -> None:
        self._parameters = parameters
        self.stamps = {
            name: Stamps(attrgetter(sensor.time_offset)(parameters), health[name])
            for name, sensor in SENSOR_NAMED.items()
        }
        self._enabled = {
            name: not sensor.switch or attrgetter(sensor.switch)(parameters)
            for name, sensor in SENSOR_NAMED.items()
        }
        self.course = CourseCheck(parameters)
        fixed = parameters.datum
        self.datum = Datum(fixed.latitude, fixed.longitude, fixed.altitude) if fixed.fixed else None
        self._height, self.heights = fixed.altitude, Heights(parameters)

    def set_datum(self, datum: Datum) -> None:
        self.datum, self._height = datum, datum.alt
        self.heights.fix_datum()
        self.course.end_leg()

    def reading(self, sensor: str, event: AidEvent, imu_t: float) -> AidReading:
        """Raises Unusable, with the reason, for an event that must be dropped."""
        parameters, stamps = self._parameters, self.stamps[sensor]
        if not self._enabled[sensor]:
            raise Unusable("not_enabled")
        if isinstance(event, Fix):
            return self._fix(event, stamps, imu_t)
        t, row = stamps.screen(event.t, imu_t, parameters), SENSOR_NAMED[sensor]
        assert row.screen
        reading = row.screen(t, event, parameters)
        if row.once_a_step:
            stamps.claim(math.floor((t + 1e-6) * parameters.filter.rate), "above_filter_rate")
        else:
            stamps.claim(t, "repeated")
        stamps.stated = reading.stated
        if isinstance(reading, HeadingReading):
            self.course.latest = reading
            if self.course.contradicted:
                raise Unusable("wrong_convention")
        return reading

    def _fix(self, event: Fix, stamps: Stamps, imu_t: float) -> PositionReading:
        event = self.heights.screened(event)
        root, stamps.stated = screen_fix(event, self._parameters)
        t = stamps.screen(event.t, imu_t, self._parameters)
        stamps.claim(t, "repeated")
        if len(root) == 3:
            self._height = event.alt
        self.datum = self.datum or Datum(event.lat, event.lon, self._height)
        fix = position_reading(t, event, root, stamps.stated, self._height, self.datum)
        self.course.add(fix)
        return self.heights.widened(fix)
