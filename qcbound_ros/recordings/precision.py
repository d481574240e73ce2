"""Numbers that lost digits, or their unit, when they were saved."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from itertools import islice
from statistics import median
from typing import NamedTuple

import numpy as np

from ..nav.events import Event, Fix
from ..settings import Settings

_PLACES = 20
"""Different positions that do not all lie on one grid by chance."""
_MOST_FIXES = 5000
_METRES_PER_DEGREE = 111_200.0


class _Range(NamedTuple):
    first: float
    last: float


UNIX_TIMES = _Range(1e9, 2.0**32)
"""2001 to 2106."""


class _Grid(NamedTuple):
    name: str
    holds: Callable[[float], bool]
    step: Callable[[float], float]
    """In degrees, at an angle."""


def _single_step(angle: float) -> float:
    return float(np.spacing(np.float32(abs(angle))))


def _was_single(angle: float) -> bool:
    """Whether it is a single-precision number, printed with its own few digits or with 7 decimals or more."""
    single = np.float32(angle)
    return float(str(single)) == angle or abs(float(single) - angle) <= min(5.1e-8, _single_step(angle) / 8)


def _decimals(count: int) -> _Grid:
    return _Grid(f"{count} decimals", lambda angle: round(angle, count) == angle, lambda _: 10.0**-count)


_GRIDS = (*map(_decimals, range(2, 6)), _Grid("single precision", _was_single, _single_step), _decimals(6))


def position_fault(events: Iterable[Event], settings: Settings) -> str:
    """What is wrong with the unit or the digits of the first latitudes and longitudes, or else ""."""
    places: dict[tuple[float, float], Fix] = {}
    for fix in islice((event for event in events if isinstance(event, Fix)), _MOST_FIXES):
        if fix.status >= 0 and math.isfinite(fix.lat + fix.lon) and (fix.lat or fix.lon):
            places[fix.lat, fix.lon] = fix
            if len(places) == _PLACES:
                break
    fixes = [fix for fix in places.values() if abs(fix.lat) <= 90 and abs(fix.lon) <= 360]
    if places and not fixes:
        return _unit_fault(*next(iter(places)))
    return _rounding_fault(fixes, settings) if len(fixes) > _PLACES // 2 else ""


def _unit_fault(lat: float, lon: float) -> str:
    opening = f"latitude {lat:.12g} and longitude {lon:.12g} are not in degrees"
    if abs(lat) <= 180 and abs(lon) <= 90:
        return f"{opening}, or they are swapped"
    if abs(lat) <= 9000 and abs(lon) <= 18000:
        return f"{opening}. If they are NMEA's degrees and minutes, give the NMEA log itself"
    return f"{opening}. If they are degrees times 1e7, name the columns lat[1e-7 deg] and lon[1e-7 deg]"


def _rounding_fault(fixes: list[Fix], settings: Settings) -> str:
    angles = [angle for fix in fixes for angle in (fix.lat, fix.lon)]
    grid = next((grid for grid in _GRIDS if all(map(grid.holds, angles))), None)
    if grid is None:
        return ""
    gnss, lat, lon = settings.gnss, fixes[0].lat, fixes[0].lon
    step = _METRES_PER_DEGREE * max(grid.step(lat), grid.step(lon) * math.cos(math.radians(lat)))
    variances = [0.0 if fix.covariance is None else float(fix.covariance[0, 0]) for fix in fixes]
    stated = median(math.sqrt(v) * gnss.sigma_scale if v > 0 else gnss.default_sigma for v in variances)
    sigma = max(stated, gnss.sigma_floor)
    if not step > 2 * sigma:  # Rounding errs by half a step at most.
        return ""
    return (
        f"latitude and longitude were rounded to {grid.name}, which is {step:.2g} m, against a sigma of "
        f"{sigma:.2g} m. Save them with 9 decimals, or --set gnss.sigma_floor={0.55 * step:.2g}"
    )
