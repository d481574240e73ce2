"""The receiver's positions, and gnss.csv, which holds its velocities too."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...nav.events import Fix, Velocity
from ..sensor import FIX, GPS_FIXES, Columns, CsvFile, Rows, Sensor, columns
from ..sigmas import SIGMAS_IN_95_PERCENT, are_blank, covariances, sigma_cells, stacked
from ..stamps import fill_header, seconds

_COVARIANCE_TYPE_UNKNOWN, _COVARIANCE_TYPE_KNOWN = 0, 3


def fix_event(message: Any) -> Fix:
    """From sensor_msgs/NavSatFix."""
    stated = message.position_covariance_type != _COVARIANCE_TYPE_UNKNOWN
    return Fix(
        seconds(message.header.stamp),
        message.latitude,
        message.longitude,
        message.altitude,
        np.array(message.position_covariance, float).reshape(3, 3) if stated else None,
        message.status.status,
    )


def gps_fix_event(message: Any) -> Fix:
    """From gps_msgs/GPSFix. Some drivers fill its errors, and not its covariance."""
    fix = fix_event(message)
    if (fix.covariance is not None and fix.covariance.any()) or not message.err_horz > 0:
        return fix
    sigmas = [
        error / SIGMAS_IN_95_PERCENT for error in (message.err_horz, message.err_horz, message.err_vert)
    ]
    return fix._replace(covariance=np.diag([sigma * sigma if sigma > 0 else 0.0 for sigma in sigmas]))


def fill_fix(message: Any, event: Fix, frame: str) -> Any:
    """sensor_msgs/NavSatFix."""
    fill_header(message.header, event.t, frame)
    message.status.status = int(event.status)
    message.latitude, message.longitude, message.altitude = map(float, (event.lat, event.lon, event.alt))
    stated = event.covariance is not None
    message.position_covariance[:] = 0.0 if event.covariance is None else event.covariance.ravel()
    message.position_covariance_type = _COVARIANCE_TYPE_KNOWN if stated else _COVARIANCE_TYPE_UNKNOWN
    return message


def _events(rows: Rows) -> Iterator[Fix | Velocity]:
    """A row holds a position, a velocity or both. One with neither is a fix that failed."""
    has_velocity = ~are_blank(rows, "ve vn vu")
    has_fix = ~are_blank(rows, "lat lon alt std_e std_n std_u") | ~has_velocity
    status = np.clip(np.nan_to_num(rows["status"]), -128, 127).astype(int).tolist()
    of_position = covariances(rows, "std_e std_n std_u")
    of_velocity = covariances(rows, "std_ve std_vn std_vu")
    for index, (t, lat, lon, alt, *enu) in enumerate(stacked(rows, "t lat lon alt ve vn vu").tolist()):
        if has_fix[index]:
            yield Fix(t, lat, lon, alt, of_position[index], status[index])
        if has_velocity[index] and status[index] >= 0:
            yield Velocity(t, tuple(enu), of_velocity[index])


def _cells(event: Fix) -> dict[str, float]:
    position = {"lat": event.lat, "lon": event.lon, "alt": event.alt}
    if event.status < 0:
        position = dict.fromkeys(position, math.nan)
    return position | sigma_cells("std_e std_n std_u", event.covariance)


GNSS_CSV = CsvFile(
    "gnss.csv",
    Columns(
        columns("lat lon", "deg") | columns("alt", "m"),
        (*(columns(names, "m/s") for names in ("ve vn", "vu", "std_ve std_vn", "std_vu")), columns("status")),
        expected=columns("std_e std_n std_u", "m"),
        lenient=("status",),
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
