"""The receiver's positions, and gnss.csv, which holds its velocities too."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...nav.events import Fix, Velocity
from .. import solutions
from ..sensor import FIX, GPS_FIXES, Columns, CsvFile, Rows, Sensor, columns
from ..sigmas import SIGMAS_IN_95_PERCENT, are_blank, covariances, sigma_cells, stacked
from ..solutions import Quality
from ..stamps import fill_header, seconds

_COVARIANCE_TYPE_UNKNOWN, _COVARIANCE_TYPE_KNOWN = 0, 3
_STATUS_UNKNOWN = -2


def fix_quality(status: int, lat: float, lon: float) -> Quality:
    """From a message's status. One that the driver never set is a fix, if it did set the position."""
    if status == _STATUS_UNKNOWN:
        return solutions.PLAIN if lat or lon else solutions.NO_FIX
    return solutions.of_status(status)


def fix_event(message: Any) -> Fix:
    """From sensor_msgs/NavSatFix."""
    stated = message.position_covariance_type != _COVARIANCE_TYPE_UNKNOWN
    status, solution = fix_quality(message.status.status, message.latitude, message.longitude)
    return Fix(
        seconds(message.header.stamp),
        message.latitude,
        message.longitude,
        message.altitude,
        np.array(message.position_covariance, float).reshape(3, 3) if stated else None,
        status,
        solution=solution,
    )


def gps_fix_event(message: Any) -> Fix:
    """From gps_msgs/GPSFix. Some drivers fill its errors, and not its covariance.

    Its altitude is above sea level from gpsd and NovAtel, and above the ellipsoid from Septentrio and Swift.
    """
    fix = fix_event(message)._replace(ellipsoidal=False)
    horizontal = message.err_horz if message.err_horz > 0 else message.err
    if (fix.covariance is not None and fix.covariance.any()) or not horizontal > 0:
        return fix
    vertical = message.err_vert if message.err_vert > 0 else 2 * horizontal
    sigmas = [error / sigmas_in_errors(message) for error in (horizontal, horizontal, vertical)]
    return fix._replace(covariance=np.diag([sigma * sigma for sigma in sigmas]))


def sigmas_in_errors(message: Any) -> float:
    """A GPSFix's errors are 95% limits, but for those of gpsd_client, which fills `err` and not `err_horz`.

    gpsd promises no confidence, and passes a u-blox receiver's sigmas on as they are.
    """
    return 1.0 if message.err > 0 and not message.err_horz > 0 else SIGMAS_IN_95_PERCENT


def fill_fix(message: Any, event: Fix, frame: str) -> Any:
    """sensor_msgs/NavSatFix. It has no place for a height that may be above sea level."""
    fill_header(message.header, event.t, frame)
    message.status.status = solutions.message_status(event)
    message.latitude, message.longitude = float(event.lat), float(event.lon)
    message.altitude = float(event.alt) if event.ellipsoidal else math.nan
    stated = event.covariance is not None
    message.position_covariance[:] = 0.0 if event.covariance is None else event.covariance.ravel()
    message.position_covariance_type = _COVARIANCE_TYPE_KNOWN if stated else _COVARIANCE_TYPE_UNKNOWN
    return message


_WORDS = (
    (solutions.NO_FIX, "status_no_fix no_fix none no_solution invalid void v false no"),
    (solutions.DEAD_RECKONING, "dead_reckoning dr estimated"),
    (solutions.PLAIN, "status_fix fix 3d 3d_fix fix_3d valid a ok true yes rtk"),
    (solutions.PLAIN, "2d 2d_fix fix_2d"),
    (solutions.SINGLE, "single gps gps_fix autonomous"),
    (solutions.DIFFERENTIAL, "differential status_dgps_fix dgps_fix dgps dgnss"),
    (solutions.SBAS, "status_sbas_fix sbas_fix sbas status_waas_fix waas"),
    (solutions.GBAS, "status_gbas_fix gbas_fix gbas"),
    (solutions.FLOAT, "status_rtk_float rtk_float float"),
    (solutions.FIXED, "status_rtk_fix rtk_fix rtk_fixed fixed"),
)
_CODES = {word: 1000.5 + row for row, (_, words) in enumerate(_WORDS) for word in words.split()}
"""What stands for a word in a row. It is no number that a format has."""
_OF_WORD = {_CODES[word]: quality for quality, words in _WORDS for word in words.split()}
_SOLUTION_COLUMNS: dict[str, Mapping[Any, Quality]] = {
    "solution": _OF_WORD,
    "quality": {**_OF_WORD, **solutions.OF_GGA},
    "q": {**_OF_WORD, **solutions.OF_RTKLIB},
}
"""The first that tells a solution counts. Numbers need a column whose name tells whose they are."""


def _qualities(rows: Rows) -> Iterator[Quality]:
    """Only the column `status` can say that a row is no fix."""
    numbers = np.clip(np.nan_to_num(rows["status"]), -128, 127).astype(int).tolist()
    for index, (cell, number) in enumerate(zip(rows["status"].tolist(), numbers, strict=True)):
        quality = _OF_WORD.get(cell) or solutions.of_status(number)
        told = (codes.get(rows[name][index], solutions.PLAIN) for name, codes in _SOLUTION_COLUMNS.items())
        yield Quality(quality.status, next((q.solution for q in told if q.solution), quality.solution))


def _events(rows: Rows) -> Iterator[Fix | Velocity]:
    """A row holds a position, a velocity or both. One with neither is a fix that failed."""
    rows = {**rows, "alt": np.where(rows["status"] == _CODES["2d"], math.nan, rows["alt"])}
    has_velocity = ~are_blank(rows, "ve vn vu")
    has_fix = ~are_blank(rows, "lat lon alt std_e std_n std_u") | ~has_velocity
    qualities = list(_qualities(rows))
    of_position = covariances(rows, "std_e std_n std_u")
    of_velocity = covariances(rows, "std_ve std_vn std_vu")
    for index, (t, lat, lon, alt, *enu) in enumerate(stacked(rows, "t lat lon alt ve vn vu").tolist()):
        status, solution = qualities[index]
        if has_fix[index]:
            yield Fix(t, lat, lon, alt, of_position[index], status, solution=solution)
        if has_velocity[index] and status >= 0:
            yield Velocity(t, tuple(enu), of_velocity[index])


def _cells(event: Fix) -> dict[str, float | str]:
    position = {"lat": event.lat, "lon": event.lon, "alt": event.alt if event.ellipsoidal else math.nan}
    if event.status < 0:
        position = dict.fromkeys(position, math.nan)
    return {
        **position,
        **sigma_cells("std_e std_n std_u", event.covariance),
        "status": str(event.status) if event.status > 0 else "",
        "solution": event.solution.name.lower() if event.solution else "",
    }


GNSS_CSV = CsvFile(
    "gnss.csv",
    Columns(
        columns("lat lon", "deg") | columns("alt", "m"),
        (
            *(columns(names, "m/s") for names in ("ve vn", "vu", "std_ve std_vn", "std_vu")),
            *map(columns, ("status", *_SOLUTION_COLUMNS)),
        ),
        expected=columns("std_e std_n std_u", "m"),
        aliases=dict.fromkeys(("gga_quality", "fix_quality", "gps_quality", "gps_qual"), "quality"),
        words=dict.fromkeys(("status", *_SOLUTION_COLUMNS), _CODES),
        hints=tuple(_SOLUTION_COLUMNS),
    ),
    _events,
)
SENSOR = Sensor(
    label="GNSS fix",
    event=Fix,
    group="gnss",
    topic="gnss/fix",
    readers={FIX: fix_event} | dict.fromkeys(GPS_FIXES, gps_fix_event),
    fill=fill_fix,
    frame="gnss_link",
    csv=GNSS_CSV,
    cells=_cells,
)
