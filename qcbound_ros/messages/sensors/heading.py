"""The heading from two antennas."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from ...nav.aids.heading import NO_VALUE
from ...nav.events import Heading
from ..sensor import IMU, Columns, CsvFile, Rows, Sensor
from ..sigmas import sigma, variances
from ..stamps import fill_header, seconds


def heading_event(message: Any) -> Heading:
    """From the yaw of sensor_msgs/Imu or geometry_msgs/QuaternionStamped."""
    t = seconds(message.header.stamp)
    if hasattr(message, "quaternion"):
        return Heading(t, _yaw(message.quaternion))
    covariance = message.orientation_covariance
    if covariance[0] == -1:  # The message's mark for "no orientation".
        return Heading(t, math.nan)
    return Heading(t, _yaw(message.orientation), float(covariance[8]) or None)


def fill_heading(message: Any, event: Heading, frame: str) -> Any:
    """sensor_msgs/Imu, marked as having only an orientation."""
    fill_header(message.header, event.t, frame)
    half = event.angle / 2 if abs(event.angle) < NO_VALUE else math.nan
    message.orientation.z, message.orientation.w = math.sin(half), math.cos(half)
    message.orientation_covariance[8] = event.variance or 0.0
    message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0
    return message


def _yaw(q: Any) -> float:
    """NaN for a quaternion of zeros, or with a receiver's mark for no value. Else any length will do."""
    if not math.hypot(q.w, q.x, q.y, q.z) < NO_VALUE:
        return math.nan
    sine, cosine = 2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z
    return math.atan2(sine, cosine) if sine or cosine else math.nan


def _events(rows: Rows) -> Iterable[Heading]:
    return map(Heading, rows["t"].tolist(), rows["heading"].tolist(), variances(rows["std_heading"]))


SENSOR = Sensor(
    label="dual-antenna heading",
    event=Heading,
    group="heading",
    topic="gnss/heading",
    readers={IMU: heading_event, "geometry_msgs/msg/QuaternionStamped": heading_event},
    fill=fill_heading,
    frame="gnss_link",
    csv=CsvFile("heading.csv", Columns({"heading": "rad"}, ({"std_heading": "rad"},)), _events),
    cells=lambda event: {"heading": event.angle, "std_heading": sigma(event.variance)},
    may_be=lambda topic: "heading" in topic.name,
    # Elsewhere it may be a compass angle, or the course over the ground.
    is_likely=lambda topic: topic.name.endswith("/gnss/heading"),
)
