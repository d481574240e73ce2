"""What a receiver's messages show only in sequence: copies, lost heights, and rounded or misscaled angles."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .. import faults
from ..aids.reading import Unusable
from ..events import Fix
from ..faults import Finding
from ..latch import PERSISTENT, Latch

_NO_CHANCE = Latch(count_to_set=10)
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
        self._zeros, self._too_large, self._singles = PERSISTENT, PERSISTENT, _NO_CHANCE
        self._heightless = 0
        """Fixes in a row with no height."""
        self._copies = 0
        """How many of those came before the last fix that repeated them with one."""
        self._usable = 0
        self.completes_first = False
        """Whether the latest fix is the first with a height, and those before were copies of it."""

    def findings(self, sigma: float) -> Iterator[Finding]:
        """`sigma` is the one that the filter takes for the fixes."""
        if (last := self._last) is None:
            return
        if self._too_large.is_set():
            unit = "degrees times 1e7" if 1e5 < max(abs(last.lat), abs(last.lon)) <= 3.6e9 else "another unit"
            yield faults.FIX_UNIT.found(lat=last.lat, lon=last.lon, unit=unit)
        # The cure gives two digits, which must be enough to end the problem.
        if self._singles.is_set() and (step := _single_precision_step(last)) > 1.05 * sigma:
            yield faults.FIX_ROUNDED.found(step=step)
        if self._zeros.is_set():
            yield faults.HEIGHT_ZERO.found()

    def mended(self, fix: Fix) -> Fix:
        """Raises Unusable for a copy with no height, if the receiver follows those with a whole one."""
        self.completes_first = False
        if fix.status < 0 or not math.isfinite(fix.lat + fix.lon) or fix.lat == fix.lon == 0.0:
            return fix
        last, self._last = self._last, fix
        self._too_large = self._too_large.after(fix.t, abs(fix.lat) > 90.0 or abs(fix.lon) > 360.0)
        if self._too_large.streak:
            return fix
        same = last is not None and (fix.lat, fix.lon) == (last.lat, last.lon)
        if not (_is_single(fix.lat) and _is_single(fix.lon)):
            self._singles = _NO_CHANCE
        elif last is None or math.hypot(fix.lat - last.lat, fix.lon - last.lon) > 4 * _PRINTED:
            self._singles = self._singles.after(fix.t)
        if fix.alt == 0.0 and has_height(fix) and not _could_be_zero(self._height, fix):
            self._zeros = self._zeros.after(fix.t)
            fix = fix._replace(alt=math.nan)
        self._usable += 1
        if has_height(fix):
            if self._heightless or not same:
                self._copies = min(self._heightless, _MOST_COPIES) if same else 0
            self.completes_first = 0 < self._copies == self._usable - 1
            self._height, self._heightless, self._zeros = fix.alt, 0, PERSISTENT
            return fix
        self._heightless += 1
        if self._heightless <= self._copies:
            raise Unusable("heightless_copy")
        return fix


def _single_precision_step(fix: Fix) -> float:
    """In metres."""
    north, east = np.spacing(np.abs(np.array([fix.lat, fix.lon], np.float32))).tolist()
    return _METRES_PER_DEGREE * max(north, east * math.cos(math.radians(fix.lat)))


def _is_single(angle: float) -> bool:
    """Whether it is a single-precision number, or one that was written as text and read again."""
    single = np.float32(angle)
    return abs(float(single) - angle) < _PRINTED or float(str(single)) == angle


def _could_be_zero(last_height: float, fix: Fix) -> bool:
    """Whether the height was so near 0 already that rounding or noise explain it."""
    return abs(last_height) <= max(3 * math.sqrt(_height_variance(fix)), 0.2)
