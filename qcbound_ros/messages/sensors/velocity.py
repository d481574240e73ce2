"""The receiver's velocities."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from ...nav.events import Velocity
from ..sensor import GNSS_WORDS, GPS_FIXES, TWISTS, Candidate, Sensor
from ..sigmas import sigma_cells
from ..stamps import fill_header, seconds
from .fix import GNSS_CSV, fix_quality, sigmas_in_errors


def velocity_event(message: Any) -> Velocity:
    """From geometry_msgs/TwistWithCovarianceStamped or TwistStamped, east-north-up whatever its frame.

    Drivers that send TwistStamped have only speed and course, so its vertical part is not a measurement.
    """
    t, twist = seconds(message.header.stamp), message.twist
    if not hasattr(twist, "covariance"):
        return Velocity(t, (twist.linear.x, twist.linear.y, math.nan))
    linear = twist.twist.linear
    covariance = np.asarray(twist.covariance, float).reshape(6, 6)[:3, :3].copy()
    return Velocity(t, (linear.x, linear.y, linear.z), covariance if covariance.any() else None)


def gps_fix_velocity(message: Any) -> Velocity:
    """From gps_msgs/GPSFix. Drivers leave at zero what they do not know, so zeros need a sign of life."""
    t, speed, track = seconds(message.header.stamp), message.speed, math.radians(message.track)
    filled = speed or track or message.err_speed > 0 or message.status.motion_source
    status, _ = fix_quality(message.status.status, message.latitude, message.longitude)
    if status < 0 or not filled or not math.isfinite(track):
        return Velocity(t, (math.nan,) * 3)
    up = message.climb if message.climb or message.err_climb > 0 else math.nan
    across = speed * math.radians(message.err_track) if message.err_track > 0 else 0.0
    errors = [max(message.err_speed, across)] * 2 if message.err_speed > 0 else [0.0] * 2
    divisor = sigmas_in_errors(message)
    sigmas = [error / divisor if error > 0 else 0.0 for error in (*errors, message.err_climb)]
    covariance = np.diag([sigma * sigma for sigma in sigmas]) if any(sigmas) else None
    return Velocity(t, (speed * math.sin(track), speed * math.cos(track), up), covariance)


def fill_velocity(message: Any, event: Velocity, frame: str) -> Any:
    """geometry_msgs/TwistWithCovarianceStamped."""
    fill_header(message.header, event.t, frame)
    linear = message.twist.twist.linear
    linear.x, linear.y, linear.z = map(float, event.enu)
    message.twist.covariance.reshape(6, 6)[:3, :3] = 0.0 if event.covariance is None else event.covariance
    return message


def _cells(event: Velocity) -> dict[str, float]:
    east, north, up = event.enu
    return {"ve": east, "vn": north, "vu": up} | sigma_cells("std_ve std_vn std_vu", event.covariance)


def _is_likely(topic: Candidate) -> bool:
    named = re.search(GNSS_WORDS, topic.name)
    return bool(named) or (topic.beside_fix and topic.leaf in ("vel", "fix_velocity"))


SENSOR = Sensor(
    label="GNSS velocity",
    event=Velocity,
    group="gnss",
    topic="gnss/velocity",
    readers=dict.fromkeys(TWISTS, velocity_event),
    fill=fill_velocity,
    frame="gnss_link",
    csv=GNSS_CSV,
    cells=_cells,
    csv_mark="ve",
    in_fixes=dict.fromkeys(GPS_FIXES, gps_fix_velocity),
    may_be=lambda topic: not re.search(r"wheel|odom|body|ecef|(?<![a-z])ned(?![a-z])", topic.name),
    is_likely=_is_likely,
)
