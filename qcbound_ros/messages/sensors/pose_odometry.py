"""The poses of lidar or visual odometry."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from ...nav.events import OdometryPose
from ..poses import NOWHERE, PLACE, UNKNOWN_VARIANCE, child_frame, fill_place, place_cells, place_of, tuples
from ..sensor import ODOMETRY, POSE_ODOMETRY_WORDS, POSES, Candidate, Columns, CsvFile, Rows, Sensor
from ..stamps import fill_header, seconds


def odometry_pose_event(message: Any) -> OdometryPose:
    """The covariance is read only for RTAB-Map's marks: lost, and twice that for the pose after a reset."""
    position, quaternion = place_of(message)
    variance = message.pose.covariance[0] if hasattr(message.pose, "covariance") else 0.0
    is_lost = variance in (UNKNOWN_VARIANCE, 2 * UNKNOWN_VARIANCE)
    return OdometryPose(seconds(message.header.stamp), NOWHERE if is_lost else position, quaternion)


def fill_odometry_pose(message: Any, event: OdometryPose, frame: str) -> Any:
    fill_header(message.header, event.t, "pose_odometry")
    message.child_frame_id = frame
    fill_place(message.pose.pose, event.position, event.quaternion)
    return message


def _events(rows: Rows) -> Iterable[OdometryPose]:
    return map(OdometryPose, rows["t"].tolist(), tuples(rows, "x y z"), tuples(rows, "qx qy qz qw"))


def _is_likely(topic: Candidate) -> bool:
    """A PoseStamped does not say whose pose it is. A mapper's poses leap at each loop closure."""
    is_a_mapper = re.search(r"(?<!rtab)map", topic.name)
    is_odometry = topic.type == ODOMETRY and topic.name != "/odometry" and not is_a_mapper
    return is_odometry or topic.name.endswith("/pose/odometry")


SENSOR = Sensor(
    label="pose odometry",
    event=OdometryPose,
    group="pose_odometry",
    topic="pose/odometry",
    readers=dict.fromkeys((ODOMETRY, POSES[1]), odometry_pose_event),
    fill=fill_odometry_pose,
    frame="base_link",
    csv=CsvFile("pose_odometry.csv", Columns(PLACE), _events, needs_its_name=True),
    cells=place_cells,
    # FAST-LIO's topic is /Odometry, but so may the wheels' be.
    may_be=lambda topic: bool(re.search(POSE_ODOMETRY_WORDS, topic.name)) or topic.name == "/odometry",
    is_likely=_is_likely,
    mounted_frame=child_frame,
)
