"""An AHRS's orientation, for its magnetic heading."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from ...nav.events import MagneticHeading
from ..poses import ORIENTATION, fill_quaternion, quaternion_of, tuples
from ..sensor import IMU, Columns, CsvFile, Rows, Sensor
from ..sigmas import sigma, variances
from ..stamps import fill_header, seconds


def compass_event(message: Any) -> MagneticHeading:
    t, covariance = seconds(message.header.stamp), message.orientation_covariance
    if covariance[0] == -1:  # The message's mark for "no orientation".
        return MagneticHeading(t, (math.nan, math.nan, math.nan, math.nan))
    return MagneticHeading(t, quaternion_of(message.orientation), float(covariance[8]) or None)


def fill_compass(message: Any, event: MagneticHeading, frame: str) -> Any:
    fill_header(message.header, event.t, frame)
    fill_quaternion(message.orientation, event.quaternion)
    message.orientation_covariance[8] = event.variance or 0.0
    message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0
    return message


def _events(rows: Rows) -> Iterable[MagneticHeading]:
    return map(MagneticHeading, rows["t"].tolist(), tuples(rows, "qx qy qz qw"), variances(rows["std_yaw"]))


SENSOR = Sensor(
    label="magnetic heading",
    event=MagneticHeading,
    group="compass",
    topic="imu/compass",
    readers={IMU: compass_event},
    fill=fill_compass,
    frame="imu_link",
    csv=CsvFile("compass.csv", Columns(ORIENTATION, ({"std_yaw": "rad"},)), _events, needs_its_name=True),
    cells=lambda event: (
        dict(zip(ORIENTATION, event.quaternion, strict=True)) | {"std_yaw": sigma(event.variance)}
    ),
    may_be=lambda topic: topic.leaf == "compass",
    is_likely=lambda topic: topic.name.endswith("/imu/compass"),
    mounted_frame=lambda message: message.header.frame_id,
)
