"""The units that a header may state, and dates."""

from __future__ import annotations

import math
import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ...arrays import Array
from ..errors import RecordingError

TIME_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "μs": 1e6, "ns": 1e9}
"""Stamps per second."""
_WEEK = 604_800
_WEEKS = range(1024, 10_000)
"""From 1999 on. A lower one is what is left of a week in the ten bits that satellites send."""
_DEGREE, _G = math.pi / 180, 9.80665
# A legacy code page turns the signs for degrees and squares into U+FFFD.
_SPELLINGS = {
    "rad/s": {
        "rads^-1 rad/sec rads-1 rad_s radps": 1.0,
        "deg/s deg/sec degs^-1 degrees/s °/s °/sec \ufffd/s dps deg_s": _DEGREE,
        "mrad/s": 1e-3,
        "mdps mdeg/s": _DEGREE / 1e3,
    },
    "m/s^2": {"m/s2 m/s² m/s\ufffd ms^-2 ms-2 m/s/s m_s2 mps2": 1.0, "g": _G, "mg": _G / 1e3},
    "deg": {"° degrees \ufffd": 1.0, "rad radians": 1 / _DEGREE, "1e-7deg dege7 deg*1e7 e7": 1e-7},
    "rad": {"radians": 1.0, "deg ° degrees \ufffd": _DEGREE},
    "m": {"metres meters": 1.0, "cm": 1e-2, "mm": 1e-3, "ft feet": 0.3048},
    "m/s": {
        "ms^-1 ms-1 m_s mps": 1.0,
        "cm/s": 1e-2,
        "mm/s": 1e-3,
        "km/h kph kmh": 1 / 3.6,
        "kn kt knots": 1852 / 3600,
        "mph": 0.44704,
    },
}
_DATE_TIME = re.compile(
    r"(?P<year>\d{4})[-/](?P<month>\d\d)[-/](?P<day>\d\d)[T _](?P<clock>\d\d:\d\d:\d\d)([.,](?P<digits>\d+))?"
    r" ?(Z|UTC|(?P<hours>[-+]\d\d):?(?P<minutes>\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)


def factor(stated: str, wanted: str) -> float | None:
    """What turns a number in one unit into the other, or None if we know no such unit."""
    if not stated or not wanted or stated == wanted:
        return 1.0
    return next((size for names, size in _SPELLINGS.get(wanted, {}).items() if stated in names.split()), None)


def known_units(wanted: str) -> str:
    """Those that can be turned into `wanted`, for a refusal."""
    others = [names.split()[0] for names, size in _SPELLINGS.get(wanted, {}).items() if size != 1.0]
    return ", ".join([wanted, *others])


def unix_time(text: str) -> float | None:
    """Of an ISO 8601 date-time, in UTC unless it has an offset. None for any other text."""
    match = _DATE_TIME.fullmatch(text)
    if match is None:
        return None
    zone = f"{match['hours'] or '+00'}:{match['minutes'] or '00'}"
    try:
        whole = datetime.fromisoformat("{year}-{month}-{day}T{clock}".format_map(match.groupdict()) + zone)
    except ValueError:
        return None
    return whole.timestamp() + float(f"0.{match['digits'] or 0}")


def from_gps_time(weeks: Array, seconds: Array, path: Path, heading: str) -> Array:
    """Unix times. Week 0 is a receiver's word for no time yet. `heading` is that of the seconds."""
    from ..gps_time import GPS_EPOCH, ahead_of_utc

    known = (weeks != 0) & ~np.isnan(weeks + seconds)
    for week in np.unique(weeks[known]).tolist():
        if week not in _WEEKS:
            raise RecordingError(
                f"{path} has the GPS week {week:g}: write it in full, counted from 1980. "
                "From April 2019 on, that is 2048 more than the week that satellites send"
            )
    if (wrong := seconds[known & ~((seconds >= 0) & (seconds < 2 * _WEEK))]).size:
        raise RecordingError(
            f"{path}: {heading} is {wrong[0]:.12g} s, which is no time of a week. "
            "If it has another unit, name the column tow[ms], tow[us] or tow[ns]"
        )
    starts = np.where(known, weeks * _WEEK, math.nan)
    readings, which = np.unique(np.floor(starts + seconds)[known], return_inverse=True)
    leaps = [ahead_of_utc(GPS_EPOCH + timedelta(seconds=reading)) for reading in readings.tolist()]
    starts[known] -= np.array(leaps)[which]
    return starts + GPS_EPOCH.timestamp() + seconds
