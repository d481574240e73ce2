"""What a receiver's messages show only in sequence: copies, lost heights, and rounded or misscaled angles."""

from __future__ import annotations

import math

import numpy as np

from ..aids.reading import Unusable
from ..events import Fix

_PERSISTENT = 3
"""Fixes in a row that make a problem, not an accident."""
_CHANCE = 10
"""Different positions in a row that do not all fit single precision by chance."""
_PRINTED = 5.1e-8
"""Degrees by which writing seven decimals can move an angle."""
_MOST_COPIES = 5
_METRES_PER_DEGREE = 111_200.0


def _height_variance(fix: Fix) -> float:
    return 0.0 if fix.covariance is None else np.asarray(fix.covariance).item(8)


def has_height(fix: Fix) -> bool:
    return abs(fix.alt) < 1e5 and 0.0 <= _height_variance(fix) < 1e8


class FixScreen:
    def __init__(self) -> None:
        self._last: Fix | None = None
        self._height = 0.0
        self._zeros = self._too_large = self._singles = 0
        self._heightless = 0
        """Fixes in a row with no height."""
        self._copies = 0
        """How many of those came before the last fix that repeated them with one."""
        self._usable = 0
        self.completes_first = False
        """Whether the latest fix is the first with a height, and those before were copies of it."""

    @property
    def height_is_zero(self) -> bool:
        return self._zeros >= _PERSISTENT

    @property
    def misscaled(self) -> Fix | None:
        """The latest fix, if the latitudes or longitudes keep passing their range."""
        return self._last if self._too_large >= _PERSISTENT else None

    @property
    def rounding(self) -> float:
        """The step in metres of positions that have passed through single precision, or else 0."""
        if self._last is None or self._singles < _CHANCE:
            return 0.0
        north, east = np.spacing(np.abs(np.array([self._last.lat, self._last.lon], np.float32))).tolist()
        return _METRES_PER_DEGREE * max(north, east * math.cos(math.radians(self._last.lat)))

    def mended(self, fix: Fix) -> Fix:
        """Raises Unusable for a copy with no height, if the receiver follows those with a whole one."""
        self.completes_first = False
        if fix.status < 0 or not math.isfinite(fix.lat + fix.lon) or fix.lat == fix.lon == 0.0:
            return fix
        last, self._last = self._last, fix
        if abs(fix.lat) > 90.0 or abs(fix.lon) > 360.0:
            self._too_large += 1
            return fix
        self._too_large, same = 0, last is not None and (fix.lat, fix.lon) == (last.lat, last.lon)
        if not (_is_single(fix.lat) and _is_single(fix.lon)):
            self._singles = 0
        elif last is None or math.hypot(fix.lat - last.lat, fix.lon - last.lon) > 4 * _PRINTED:
            self._singles += 1
        if fix.alt == 0.0 and has_height(fix) and not _could_be_zero(self._height, fix):
            self._zeros += 1
            fix = fix._replace(alt=math.nan)
        self._usable += 1
        if has_height(fix):
            if self._heightless or not same:
                self._copies = min(self._heightless, _MOST_COPIES) if same else 0
            self.completes_first = 0 < self._copies == self._usable - 1
            self._height, self._heightless, self._zeros = fix.alt, 0, 0
            return fix
        self._heightless += 1
        if self._heightless <= self._copies:
            raise Unusable("heightless_copy")
        return fix


def _is_single(angle: float) -> bool:
    """Whether it is a single-precision number, or one that was written as text and read again."""
    single = np.float32(angle)
    return abs(float(single) - angle) < _PRINTED or float(str(single)) == angle


def _could_be_zero(last_height: float, fix: Fix) -> bool:
    """Whether the height was so near 0 already that rounding or noise explain it."""
    return abs(last_height) <= max(3 * math.sqrt(_height_variance(fix)), 0.2)
