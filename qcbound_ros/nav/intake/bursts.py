"""Samples that were stamped on arrival, several at a time, go back to the interval that they measured."""

from __future__ import annotations

import math

from ..events import Imu
from ..latch import Latch

_CLOSE = 0.25
"""A sample within this many periods of the one before came together with it."""
_CATCHING_UP = 0.7
"""After a pause, a sample within this many periods of the one before came together with it."""
_USUAL_PAUSE = 1.5
"""Periods of silence that may be followed by a burst, from a driver that has just sent one."""
_PAUSE = 2.5
"""Periods of silence that may be followed by a burst, from any driver."""
_LATELY = Latch(time_to_clear=2.0)
_LARGEST = 1000
"""Samples in one burst, and so those over which the period is averaged."""


def mean_period(period: float, dt: float, intervals: int, memory: int) -> float:
    """After one more interval, which `intervals` includes."""
    return period + (dt - period) / min(intervals, memory)


class Bursts:
    """A sample after a pause is held until those that follow show whether any were lost."""

    def __init__(self) -> None:
        self.period, self._before, self._intervals = 0.0, 0.0, 0
        self.restart(math.nan)

    def restart(self, t: float) -> None:
        self.held: list[Imu] = []
        self._released = t
        self._paused = False
        """Whether the held samples include one that came after a pause."""
        self._spacing = 0.0
        """The period by which a burst is counted complete; 0 if only the next one can end it."""
        self._bursts = _LATELY

    @property
    def usual(self) -> bool:
        """Whether the driver has lately sent samples together."""
        return self._bursts.is_set(self._released)

    @property
    def full(self) -> bool:
        return len(self.held) >= _LARGEST

    def is_lone(self, t: float, dt: float) -> bool:
        """Take the next raw stamp, `dt` after the last. Unless its sample is ready as it is, `add` that."""
        self._intervals += 1
        self._before = self.period
        self.period = mean_period(self.period, dt, self._intervals, _LARGEST)
        if self.held or not _CLOSE * self.period + 1e-6 < dt <= _USUAL_PAUSE * self.period:
            return False
        self._released = t
        return True

    def add(self, sample: Imu, dt: float) -> list[Imu]:
        """The samples that are ready, with rising stamps."""
        before, period = self._before, self.period
        if dt <= (_CATCHING_UP if self._paused else _CLOSE) * period + 1e-6:
            self._bursts = _LATELY.after(sample.t)
            self.held.append(sample)
            return self._release() if self._is_complete() else []
        ready = self._release() if self._paused else []
        if dt <= (_USUAL_PAUSE if self.usual else _PAUSE) * period:
            self.held.append(sample)
            return ready + self._release()
        # The mean period ripples with each burst, and this is its middle. Stragglers of the last burst
        # spoil the count: to release this one early too would leave as many behind again, for ever.
        self._spacing = 0.0 if self.held else (before + period) / 2
        self.held.append(sample)
        self._paused = True
        return ready

    def _is_complete(self) -> bool:
        span = self.held[-1].t - self._released
        if self._paused:
            return (len(self.held) + 0.5) * self._spacing >= span
        return span > _CLOSE * self.period + 1e-6 * len(self.held)

    def _release(self) -> list[Imu]:
        """Spread evenly up to the last stamp. If samples were lost, the gap lies before them."""
        held, count, end = self.held, len(self.held), self.held[-1].t
        step = (end - self._released) / count
        if step > self.period * (1 + max(1.5 / count, 0.25)):
            step = self.period
        self.held, self._paused, self._released = [], False, end
        return [Imu(end - (count - k) * step, gyro, accel) for k, (_, gyro, accel) in enumerate(held, 1)]
