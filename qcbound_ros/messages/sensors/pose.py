"""A localiser's poses on a map."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...nav.events import MapPose
from ..poses import ORIENTATION, fill_place, place_cells, place_of, tuples
from ..sensor import ODOMETRY, Columns, CsvFile, Rows, Sensor, columns
from ..sigmas import covariances, sigma, sigma_cells, variances
from ..stamps import fill_header, seconds

_SIGMAS = "std_x std_y std_z"
_COLUMNS = Columns(
    columns("x y", "m") | ORIENTATION,
    (columns("std_x std_y", "m"), {"std_z": "m"}, {"std_yaw": "rad"}),
    expected={"z": "m"},
)


def map_pose_event(message: Any) -> MapPose:
    """A planar localiser leaves z at exactly 0."""
    (x, y, z), quaternion = place_of(message)
    covariance = np.reshape(message.pose.covariance, (6, 6))
    t, yaw_variance = seconds(message.header.stamp), float(covariance[5, 5]) or None
    return MapPose(t, (x, y, z or math.nan), quaternion, covariance[:3, :3].copy(), yaw_variance)


def fill_map_pose(message: Any, event: MapPose, frame: str) -> Any:
    fill_header(message.header, event.t, frame)
    x, y, z = event.position
    fill_place(message.pose.pose, (x, y, 0.0 if math.isnan(z) else z), event.quaternion)
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = 0.0 if event.covariance is None else np.nan_to_num(event.covariance)
    covariance[5, 5] = event.yaw_variance or 0.0
    message.pose.covariance[:] = covariance.ravel()
    return message


def _events(rows: Rows) -> Iterable[MapPose]:
    places = tuples(rows, "x y z"), tuples(rows, "qx qy qz qw")
    return map(MapPose, rows["t"].tolist(), *places, covariances(rows, _SIGMAS), variances(rows["std_yaw"]))


def _cells(event: MapPose) -> dict[str, float]:
    return (
        place_cells(event) | sigma_cells(_SIGMAS, event.covariance) | {"std_yaw": sigma(event.yaw_variance)}
    )


SENSOR = Sensor(
    label="pose on a map",
    event=MapPose,
    group="pose",
    topic="pose/map",
    readers=dict.fromkeys(("geometry_msgs/msg/PoseWithCovarianceStamped", ODOMETRY), map_pose_event),
    fill=fill_map_pose,
    frame="map",
    csv=CsvFile("pose.csv", _COLUMNS, _events),
    cells=_cells,
    may_be=lambda topic: "pose" in topic.name and "odom" not in topic.name,
    is_likely=lambda topic: topic.name.endswith("/pose/map"),
)
