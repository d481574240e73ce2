"""The last minute of raw motion, as each sensor tells it. None of it has passed through the filter."""

from __future__ import annotations

import math
from array import array
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..aids.position import PositionReading
from ..inertial.model import GYRO
from ..intake.imu_rows import integrate

SPAN = 90.0
_GRID = 0.05
"""Seconds between the IMU's integrals that are kept."""
_SHORTEST_LEG, _LONGEST_LEG = 0.95, 6.0
_LEG_SIGMAS, _COURSE_SIGMAS = 15.0, 5.0
"""A leg ends once it is the first many sigmas long. It has a course if it is the second many."""


class Legs(NamedTuple):
    """The fixes' path, in n straight pieces that noise hardly bends."""

    t: Array
    """(n + 1,)"""
    velocity: Array
    """(n, 3) east, north and up. NaN across an outage."""
    fix_sigma: Array
    """(n,) of the worse of each leg's ends."""

    @property
    def speed(self) -> Array:
        return np.hypot(self.velocity[:, 0], self.velocity[:, 1])

    @property
    def course(self) -> Array:
        """NaN for a leg that is too short to have one."""
        course = np.arctan2(self.velocity[:, 1], self.velocity[:, 0])
        return np.where(self.speed * np.diff(self.t) > _COURSE_SIGMAS * self.fix_sigma, course, math.nan)


class Integral(NamedTuple):
    """Of some signals over time. Outside its stamps it is NaN."""

    t: Array
    values: Array
    """(len(t), signals)"""

    def means(self, stamps: Array, signal: int) -> Array:
        """Between each two stamps along the last axis."""
        values = np.interp(stamps, self.t, self.values[:, signal], math.nan, math.nan)
        return (values[..., 1:] - values[..., :-1]) / (stamps[..., 1:] - stamps[..., :-1])

    def again(self) -> Integral:
        areas = (self.values[1:] + self.values[:-1]) / 2 * np.diff(self.t)[:, None]
        return Integral(self.t, np.vstack([0 * areas[:1], np.cumsum(areas, axis=0)]))

    def slopes(self, stamps: Array, signal: int) -> Array:
        """The change from each mean to the next, for each second between their middles."""
        return np.diff(self.means(stamps, signal)) / ((stamps[..., 2:] - stamps[..., :-2]) / 2)


class History:
    def __init__(self, base_R_imu: Array) -> None:
        self._base_R_imu = base_R_imu
        self._imu, self._first, self._end = np.zeros((7, 0)), 0, 0
        """A row of stamps, and one for each integral in base axes. Columns from first to end are in use."""
        self._corner: PositionReading | None = None
        self._legs = array("d")
        """Five numbers for each: the stamp of its end, its velocity and its sigma."""
        self._wheels = array("d")
        """Stamps and distances, in turn."""
        self._wheels_t, self._distance = math.nan, 0.0

    def add_imu(self, rows: Array) -> None:
        """Called often enough that `rows` reach back to the last call."""
        if self._end + len(rows) > self._imu.shape[1]:
            kept = self._imu[:, self._first : self._end]
            self._imu = np.hstack((kept, np.empty((7, kept.shape[1] + len(rows)))))
            self._first, self._end = 0, kept.shape[1]
        self._end = integrate(rows, self._base_R_imu, _GRID, self._imu, self._end)
        if self._end:
            t = self._imu[0, : self._end]
            self._first = int(t.searchsorted(t[-1] - SPAN))

    def add_fix(self, fix: PositionReading) -> None:
        corner = self._corner
        if corner is None:
            self._corner = fix
            self._legs.extend((fix.t, math.nan, math.nan, math.nan, math.nan))
            return
        if (dt := fix.t - corner.t) < _SHORTEST_LEG:
            return
        east, north, up = (fix.local_R_map @ (fix.position - corner.position) / dt).tolist()
        sigma = max(fix.sigma, corner.sigma)
        if math.hypot(east, north) * dt < _LEG_SIGMAS * sigma and dt < _LONGEST_LEG - 1.5:
            return
        if dt > _LONGEST_LEG:
            east = north = up = math.nan
        self._corner = fix
        self._legs.extend((fix.t, east, north, up, sigma))
        while self._legs[0] < fix.t - SPAN:
            del self._legs[:5]

    def add_wheels(self, t: float, speed: float) -> None:
        dt = t - self._wheels_t
        if dt <= 0.0:
            return
        if not dt < 1.5:
            del self._wheels[:]
        self._wheels_t, self._distance = t, self._distance + speed * dt if dt < 1.5 else 0.0
        self._wheels.extend((t, self._distance))
        while self._wheels[0] < t - SPAN / 2:
            del self._wheels[:2]

    def imu(self) -> Integral | None:
        """Of the rate and the specific force, in base axes."""
        table = self._imu[:, self._first : self._end].T
        return Integral(table[:, 0], table[:, GYRO:]) if len(table) > 1 else None

    def legs(self, since: float = -math.inf) -> Legs:
        table = np.array(self._legs).reshape(-1, 5)
        table = table[table[:, 0] >= since]
        return Legs(table[:, 0], table[1:, 1:4], table[1:, 4])

    def wheels(self) -> Integral | None:
        """Of the forward speed."""
        if len(self._wheels) < 10:
            return None
        table = np.array(self._wheels).reshape(-1, 2)
        return Integral(table[:, 0], table[:, 1:])

    def motion_since(self, t: float) -> tuple[bool, bool]:
        """Whether the fixes have travelled since a stamp, and whether their course has turned."""
        course = self.legs(t).course
        course = course[np.isfinite(course)]
        return len(course) >= 2, len(course) >= 3 and bool(np.ptp(np.unwrap(course)) > 1.0)
