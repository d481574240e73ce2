"""The poses of lidar or visual odometry."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ...nav.events import OdometryPose
from ..poses import ORIENTATION, fill_place, place_cells, place_of, tuples
from ..sensor import ODOMETRY, Columns, CsvFile, Rows, Sensor, columns
from ..stamps import fill_header, seconds


def odometry_pose_event(message: Any) -> OdometryPose:
    return OdometryPose(seconds(message.header.stamp), *place_of(message))


def fill_odometry_pose(message: Any, event: OdometryPose, frame: str) -> Any:
    fill_header(message.header, event.t, "pose_odometry")
    message.child_frame_id = frame
    fill_place(message.pose.pose, event.position, event.quaternion)
    return message


def _events(rows: Rows) -> Iterable[OdometryPose]:
    return map(OdometryPose, rows["t"].tolist(), tuples(rows, "x y z"), tuples(rows, "qx qy qz qw"))


SENSOR = Sensor(
    label="pose odometry",
    event=OdometryPose,
    group="pose_odometry",
    topic="pose/odometry",
    readers=dict.fromkeys((ODOMETRY, "geometry_msgs/msg/PoseStamped"), odometry_pose_event),
    fill=fill_odometry_pose,
    frame="base_link",
    csv=CsvFile("pose_odometry.csv", Columns(columns("x y z", "m") | ORIENTATION), _events),
    cells=place_cells,
    may_be=lambda topic: topic.name.endswith("/pose/odometry"),
)
