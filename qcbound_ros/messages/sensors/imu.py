"""The IMU's messages."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from ...nav.events import Clipped, Imu, Vector, imu_samples
from ..sensor import IMU, Columns, CsvFile, Rows, Sensor, columns
from ..sigmas import stacked
from ..stamps import fill_header, seconds

ABSENT = (math.nan, math.nan, math.nan)
"""A half of a message whose covariance begins with -1."""
_GYRO, _ACCEL = columns("gx gy gz", "rad/s"), columns("ax ay az", "m/s^2")
_OTHER_NAMES = {"g": ("w_rs_s", "gyro", "gyroscope"), "a": ("a_rs_s", "acc", "accel", "accelerometer")}
"""The first of each is EuRoC's."""
_ALIASES = {
    f"{name}_{axis}": ours + axis for ours, names in _OTHER_NAMES.items() for name in names for axis in "xyz"
}


def marked(vector: Vector, variance: float) -> Vector:
    """A half of a message, by the first entry of its covariance: -1 if it is absent, infinite if clipped."""
    return ABSENT if variance == -1 else Clipped(vector) if variance == math.inf else vector


def imu_event(message: Any) -> Imu:
    """From sensor_msgs/Imu. Its orientation is not used, and its covariances only as marks."""
    gyro, accel = message.angular_velocity, message.linear_acceleration
    return Imu(
        seconds(message.header.stamp),
        marked((gyro.x, gyro.y, gyro.z), message.angular_velocity_covariance[0]),
        marked((accel.x, accel.y, accel.z), message.linear_acceleration_covariance[0]),
    )


def fill_imu(message: Any, event: Imu, frame: str) -> Any:
    """sensor_msgs/Imu, marked as having no orientation."""
    fill_header(message.header, event.t, frame)
    gyro, accel = message.angular_velocity, message.linear_acceleration
    gyro.x, gyro.y, gyro.z = map(float, event.gyro)
    accel.x, accel.y, accel.z = map(float, event.accel)
    message.angular_velocity_covariance[0] = math.inf if type(event.gyro) is Clipped else 0.0
    message.linear_acceleration_covariance[0] = math.inf if type(event.accel) is Clipped else 0.0
    message.orientation_covariance[0] = -1.0
    return message


def _events(rows: Rows) -> Iterator[Imu]:
    return imu_samples(stacked(rows, "t gx gy gz ax ay az"))


def _cells(event: Imu) -> dict[str, float]:
    return dict(zip((*_GYRO, *_ACCEL), (*event.gyro, *event.accel), strict=True))


SENSOR = Sensor(
    label="IMU",
    event=Imu,
    group="imu",
    topic="imu/data",
    readers={IMU: imu_event},
    fill=fill_imu,
    frame="imu_link",
    csv=CsvFile("imu.csv", Columns(_GYRO | _ACCEL, slowest=0.5, aliases=_ALIASES), _events),
    cells=_cells,
    queue=2000,  # Two seconds at 1 kHz.
    may_be=lambda topic: "heading" not in topic.name and topic.leaf != "compass",
)
