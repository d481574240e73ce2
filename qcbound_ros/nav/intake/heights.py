"""Keeps heights above the ellipsoid apart from those that may be above sea level.

The two differ by up to 107 m. A geoid model would not convert them: the receiver has used a model of its
own, and some sources do not say which of the two they give. In 93 of gpsd's test logs, the separation that
the receiver states differs from EGM2008's by a median of 1.9 m, and by up to 21 m.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from .. import faults
from ..aids.position import PositionReading
from ..events import Fix
from ..faults import Finding
from ..parameters import Parameters
from .fixes import has_height

_GEOID_SLOPE_SIGMA = 1e-4
"""Of sea level against the ellipsoid. Between latitudes of 80 degrees, EGM2008 stays under four of these."""


class Heights:
    """The map has one kind of height: that of a datum which was given, or else that of the first fix."""

    def __init__(self, parameters: Parameters) -> None:
        self._reference = parameters.gnss.height_reference
        self._map_is_ellipsoidal: bool | None = None
        self._in_doubt = self._left_out = False
        if parameters.datum.fixed:
            self.fix_datum()

    def fix_datum(self) -> None:
        self._map_is_ellipsoidal = self._reference != "sea_level"

    def _is_ellipsoidal(self, fix: Fix) -> bool:
        return fix.ellipsoidal if self._reference == "auto" else self._reference == "ellipsoid"

    def screened(self, fix: Fix) -> Fix:
        """The fix, less its height if that is not of the map's kind."""
        if fix.status < 0 or not has_height(fix):
            return fix
        if self._map_is_ellipsoidal is None:
            self._map_is_ellipsoidal = self._is_ellipsoidal(fix)
        self._in_doubt = self._reference == "auto" and not fix.ellipsoidal
        self._left_out = self._is_ellipsoidal(fix) != self._map_is_ellipsoidal
        return fix._replace(alt=math.nan) if self._left_out else fix

    def widened(self, reading: PositionReading) -> PositionReading:
        """The reading, allowing for how far sea level can have risen or fallen since the datum."""
        if self._map_is_ellipsoidal or len(reading.root) < 3:
            return reading
        root = reading.root.copy()
        root[2, 2] = math.hypot(root[2, 2], _GEOID_SLOPE_SIGMA * math.hypot(*reading.position))
        return reading._replace(root=root, stated=False)  # Its sigma is now only a limit.

    def findings(self) -> Iterator[Finding]:
        if self._in_doubt:
            yield (faults.HEIGHTS_IN_DOUBT_LEFT_OUT if self._left_out else faults.HEIGHTS_IN_DOUBT).found()
        elif self._left_out:
            yield faults.DATUM_HEIGHT_IN_DOUBT.found()
