"""An aid's stamps, held against the IMU's."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection

from .. import faults
from ..aids.reading import Unusable
from ..aids.table import OFFSET_PARAMETERS
from ..faults import Finding
from ..latch import PERSISTENT, Latch
from ..outputs import SensorHealth
from ..parameters import Parameters

STAMP_ROUNDING = 1e-6
_FAULTS = {
    "zero_stamp": (faults.FIX_ZERO_STAMP, faults.AID_ZERO_STAMP),
    "clock_offset": (faults.FIX_CLOCK_OFFSET, faults.AID_CLOCK_OFFSET),
    "late": (faults.FIX_LATE, faults.AID_LATE),
}
"""By the reason of a refusal: for the fixes, and for any other aid."""


class Stamps:
    """The stamps of one sensor."""

    def __init__(self, sensor: str, offset: float, health: SensorHealth) -> None:
        self._sensor, self.offset, self._health = sensor, offset, health
        self._recent: deque[float] = deque(maxlen=128)
        self._greatest_key = -math.inf
        self._previous = self.imu_t = math.nan
        self._period = 0.0
        self._refusals = PERSISTENT
        self._reason = ""
        self.lead = 0.0
        """Of the last stamp over the IMU's."""
        self._first = self._last = math.nan
        self.stated = True

    @property
    def fault(self) -> Finding | None:
        """If they keep being refused."""
        if not self._refusals.is_set():
            return None
        of_fixes, of_others = _FAULTS[self._reason]
        return (of_fixes if self._sensor == "fix" else of_others).found(
            sensor=self._sensor,
            seconds=abs(self.lead),
            side="ahead of" if self.lead > 0 else "behind",
            offset_parameter=OFFSET_PARAMETERS[self._sensor],
        )

    def restart(self) -> None:
        self._recent.clear()
        self._refusals = PERSISTENT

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
        self._refusals = PERSISTENT
        return t

    def compare_spans(self, imu_first: float, imu_last: float, limit: float) -> None:
        """At a recording's end: stamps that all lie before the IMU's, or all after, are on another clock.

        Files that are merged by stamp never bring such messages together for `screen` to compare.
        """
        apart = self._last < imu_first - limit or self._first > imu_last + limit
        if apart and not self.fault and not self._health.fused:
            self._refusals, self._reason = Latch().after(imu_last), "clock_offset"
            self.lead = self._first - imu_first

    def claim(self, key: float, reason: str) -> None:
        """Let only the first usable message with this key through."""
        if key > self._greatest_key:
            self._greatest_key = key
        elif key in self._recent:
            raise Unusable(reason)
        self._recent.append(key)

    def _refuse(self, reason: str) -> None:
        self._refusals, self._reason = self._refusals.after(self.imu_t), reason
        raise Unusable(reason)


def clock_step_stamps(
    start: float, seconds: float, period: float, aid_stamps: Collection[float]
) -> list[float]:
    """Where the filter must allow for a step of the clock, given a gap in the IMU's stamps after `start`.

    Nowhere, if an aid has a stamp inside the gap: then the clock ran on.
    """
    next_sample = start + 2 * period  # At the latest, for all its jitter.
    if seconds > 0.0:
        ran_on = any(next_sample < stamp < start + seconds for stamp in aid_stamps)
        return [] if ran_on else [start + max(seconds, STAMP_ROUNDING)]
    # An aid just after the last sample may be from before the step, and would undo the widening.
    before_the_step = {start, *(stamp for stamp in aid_stamps if start < stamp <= next_sample)}
    return sorted(stamp + STAMP_ROUNDING for stamp in before_the_step)
