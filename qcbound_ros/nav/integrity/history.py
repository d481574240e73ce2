"""The last minute and a half of raw motion, as each sensor tells it. None of it has passed the filter."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left

import numpy as np

from ...arrays import Array
from ..aids.position import PositionReading
from ..diagnosis.segments import SHORTEST_SEGMENT
from ..diagnosis.window import Integral, RawWindow

SPAN = 90.0
_GRID = 0.05
"""Seconds between the IMU's integrals that are kept."""
_SHORTEST_CHORD, _LONGEST_CHORD = 0.95, 6.0
_CHORD_SIGMAS, _COURSE_SIGMAS = 15.0, 5.0
"""A chord ends once it is the first many sigmas long. It has a course if it is the second many."""


class _Log:
    """Rows that begin with a rising stamp. They lie in one flat array, which is quick to extend and copy."""

    def __init__(self, width: int) -> None:
        self._width, self._numbers = width, array("d")
        self.t = -math.inf

    def add(self, *numbers: float) -> None:
        """One or more rows."""
        self._numbers.extend(numbers)
        self.t = numbers[-self._width]
        if self._numbers[0] < self.t - 1.1 * SPAN:
            del self._numbers[: self._width * bisect_left(self._numbers[:: self._width], self.t - SPAN)]

    def columns(self, since: float = -math.inf) -> Array:
        table = np.array(self._numbers).reshape(-1, self._width)
        return table[table[:, 0].searchsorted(max(since, self.t - SPAN)) :].T.copy()


class History:
    def __init__(self) -> None:
        self._imu, self._fixes, self._wheels, self._courses = _Log(7), _Log(5), _Log(2), _Log(2)
        self._imu_sums = np.zeros(6)
        self._local_R_map = np.eye(3)
        self._corner: PositionReading | None = None

    @property
    def has_wheels(self) -> bool:
        return self._wheels.t > self._imu.t - SPAN

    def add_imu(self, rows: Array) -> None:
        """Called often enough that `rows` reach back to the last call."""
        before = rows[0, 0] if math.isinf(self._imu.t) else self._imu.t
        rows = rows[rows[:, 0].searchsorted(before, "right") :]
        if len(t := rows[:, 0]):
            sums = self._imu_sums + np.cumsum(rows[:, 1:7] * np.diff(t, prepend=before)[:, None], axis=0)
            stride = max(int(_GRID * len(t) / (t[-1] - before)), 1)
            self._imu.add(*np.column_stack((t, sums))[(len(t) - 1) % stride :: stride].ravel().tolist())
            self._imu_sums = sums[-1]

    def add_fix(self, fix: PositionReading) -> None:
        if fix.t > self._fixes.t:
            self._fixes.add(fix.t, *fix.position.tolist(), fix.sigma)
            self._local_R_map = fix.local_R_map
            self._add_chord(fix)

    def add_wheels(self, t: float, speed: float) -> None:
        if t > self._wheels.t:
            self._wheels.add(t, speed)

    def forget_wheels(self) -> None:
        self._wheels = _Log(2)

    def imu(self, seconds: float = SPAN) -> Integral:
        """Of the rate and the specific force, in the IMU's axes."""
        columns = self._imu.columns(self._imu.t - seconds)
        return Integral(columns[0], columns[1:])

    def window(self, period: float) -> RawWindow | None:
        """None until it holds a segment."""
        imu, fixes, (t, speed) = self.imu(), self._fixes.columns(), self._wheels.columns()
        if not (fixes.size and imu.t.size) or imu.t[-1] - imu.t[0] < SHORTEST_SEGMENT:
            return None
        track = Integral(fixes[0], self._local_R_map @ fixes[1:4])
        return RawWindow(imu, period, track, fixes[4], Integral.of(t, speed) if self.has_wheels else None)

    def motion_since(self, t: float) -> tuple[bool, bool]:
        """Whether the fixes have travelled since a stamp, and whether their course has turned."""
        course = self._courses.columns(max(t, self._fixes.t - SPAN))[1]
        return len(course) >= 2, len(course) >= 3 and bool(np.ptp(np.unwrap(course)) > 1.0)

    def _add_chord(self, fix: PositionReading) -> None:
        corner = self._corner = self._corner or fix
        if (seconds := fix.t - corner.t) < _SHORTEST_CHORD:
            return
        east, north, _ = (fix.local_R_map @ (fix.position - corner.position)).tolist()
        sigmas = math.hypot(east, north) / max(fix.sigma, corner.sigma, 1e-300)
        if sigmas >= _CHORD_SIGMAS or seconds >= _LONGEST_CHORD - 1.5:
            self._corner = fix
            if sigmas > _COURSE_SIGMAS and seconds <= _LONGEST_CHORD:
                self._courses.add(corner.t, math.atan2(north, east))
