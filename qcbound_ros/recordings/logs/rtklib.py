"""RTKLIB's solution files, .pos and .llh."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pymap3d

from ...arrays import Array
from ...messages.solutions import NO_FIX, OF_RTKLIB
from ...nav.datum import enu_R_ecef
from ...nav.events import Event, Fix, Velocity
from ..errors import RecordingError, warn
from ..gps_time import GPS_EPOCH, ahead_of_utc
from ..parts import Feed, Part
from ..text import CHUNK, line_blocks
from .formats import HEADINGS

_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)[T\s,;]+(\d\d?):(\d\d):", re.ASCII)
_AHEAD_OF_UTC = {"UTC": 0, "JST": 9 * 3600}
_NORTH_FIRST = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])


class _Layout(NamedTuple):
    clock: str
    """GPST, UTC or JST."""
    position: str
    """degrees, sexagesimal or ecef."""
    ellipsoidal: bool = True


def solution_part(path: Path, warnings: list[str]) -> Part:
    """Stamps are Unix times."""
    head = next(line_blocks(path, warnings), [])
    layout = _layout(path, head, warnings)
    epochs = list(filter(None, (_epoch(line, layout) for line in head)))
    if not epochs:
        raise RecordingError(f"{path} has no row of an RTKLIB solution: time, position, Q, ns and sigmas")
    stamps = [fix.t for fix, *_ in epochs[:100]]
    if (np.diff(stamps) < 0).sum() > len(stamps) / 2:
        raise RecordingError(f"{path} has its newest row first: solve forward or combined, or sort it")
    count = round(len(epochs) * max(1.0, path.stat().st_size / CHUNK))
    sensors = ("fix", "velocity") if any(len(events) > 1 for events in epochs) else ("fix",)

    def read() -> Iterator[Event]:
        damaged: list[str] = []
        for number, line in enumerate(chain.from_iterable(line_blocks(path, warnings)), 1):
            if events := _epoch(line, layout):
                yield from events[: len(sensors)]
            elif re.match(r"[\s\"]*\d", line) and len(damaged) < 5:
                damaged.append(str(number))
        if damaged:
            warn(
                warnings,
                f"{path.name}: left out rows that cannot be read, first on line {', '.join(damaged)}",
            )

    return Part(path, [Feed(path.name, dict.fromkeys(sensors, count), read)])


def _layout(path: Path, head: list[str], warnings: list[str]) -> _Layout:
    comments = "".join(line for line in head if "%" in line[:3]).lower()
    if "height=tokyo" in comments:
        raise RecordingError(f"{path} is on the Tokyo datum: solve it again with out-datum=WGS84")
    ellipsoidal = "/geodetic" not in comments
    if not ellipsoidal:
        warn(warnings, f"the heights of {path.name} are above sea level: solve with out-height=ellipsoidal")
    headings = next(filter(None, map(HEADINGS.match, head)), None)
    if headings is None:
        warn(warnings, f"{path.name} has no header: it is taken to hold GPS time and degrees")
        return _Layout("GPST", "degrees", ellipsoidal)
    forms = {"latitude(deg": "degrees", "latitude(d": "sexagesimal", "x-ecef": "ecef"}
    if headings[2].lower() not in forms:
        raise RecordingError(f"{path} holds an RTKLIB baseline: solve it again with out-solformat=llh")
    return _Layout(headings[1].upper(), forms[headings[2].lower()], ellipsoidal)


def _epoch(line: str, layout: _Layout) -> list[Event]:
    """A row's fix, and its velocity if it has one. Nothing for a line that is no row."""
    line = (line if "." in line else line.replace(",", ".")).replace('"', " ").strip()
    try:
        date = _DATE.match(line)
        numbers = [float(cell) for cell in re.findall(r"[^\s,;|]+", line[date.end() if date else 0 :])]
        if date:
            year, month, day, hour, minute = map(int, date.groups())
            opening = datetime(year, month, day, hour, minute, tzinfo=timezone.utc)
        else:
            opening = GPS_EPOCH + timedelta(weeks=numbers.pop(0))
        t = _unix_time(opening, numbers.pop(0), layout.clock)
        return _events(t, numbers, layout)
    except (ValueError, IndexError, OverflowError):
        return []


def _unix_time(opening: datetime, seconds: float, clock: str) -> float:
    """Of some seconds after a minute or a week began, on a clock."""
    ahead = ahead_of_utc(opening + timedelta(seconds=seconds)) if clock == "GPST" else _AHEAD_OF_UTC[clock]
    return opening.timestamp() - ahead + seconds


def _events(t: float, numbers: list[float], layout: _Layout) -> list[Event]:
    form = layout.position
    width = 7 if form == "sexagesimal" else 3
    place, (quality, _satellites, *rest) = numbers[:width], numbers[width:]
    sigmas, (_age, _ratio, *motion) = rest[:6], rest[6:]
    if len(motion) not in (0, 3, 9):
        raise ValueError("cut short")
    enu_R_file = _NORTH_FIRST
    if form == "ecef":
        if not 1e6 < math.hypot(*place) < 1e8:
            raise ValueError("not near the Earth")
        lat, lon, alt = map(float, pymap3d.ecef2geodetic(*place))
        enu_R_file = enu_R_ecef(lat, lon)
    elif form == "sexagesimal":
        lat, lon, alt = _degrees(*place[:3]), _degrees(*place[3:6]), place[6]
    else:
        lat, lon, alt = place
    status, solution = OF_RTKLIB.get(round(quality), NO_FIX)
    stated = _covariance(sigmas, enu_R_file)
    events: list[Event] = [Fix(t, lat, lon, alt, stated, status, layout.ellipsoidal, solution)]
    if any(motion) and status >= 0:  # All are 0 if the velocity was not estimated.
        with np.errstate(all="ignore"):
            east, north, up = (enu_R_file @ motion[:3]).tolist()
        covariance = _covariance(motion[3:], enu_R_file) if motion[3:] else None
        events.append(Velocity(t, (east, north, up), covariance))
    return events


def _degrees(whole: float, minutes: float, seconds: float) -> float:
    return math.copysign(abs(whole) + minutes / 60 + seconds / 3600, whole)  # Also for -0.


def _covariance(sigmas: list[float], enu_R_file: Array) -> Array:
    """From the signed roots of its entries, in the file's axes a, b and c."""
    aa, bb, cc, ab, bc, ca = (sigma * abs(sigma) for sigma in sigmas)
    with np.errstate(all="ignore"):
        return enu_R_file @ np.array([[aa, ab, ca], [ab, bb, bc], [ca, bc, cc]]) @ enu_R_file.T
