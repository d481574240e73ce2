"""A reference trajectory on a topic of a bag."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...messages.sensor import ODOMETRY
from ...messages.sensors import SENSORS
from ...messages.stamps import seconds
from ...nav.events import Fix
from ..reference import Pose, Reference, ReferencePoint, finite_vector, unit_quaternion
from .bag import Bag

_POSES = (ODOMETRY, "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/PoseWithCovarianceStamped")


def topic_reference(path: Path, name: str) -> Reference:
    bag, fix_readers = Bag(path), SENSORS["fix"].readers
    topic = bag.named(name, (*fix_readers, *_POSES), "the reference is not a file")
    cartesian = topic.type in _POSES

    def read() -> Iterator[ReferencePoint | Pose]:
        for _, _, message in bag.messages([topic]):
            yield _pose(message) if cartesian else _fix_point(fix_readers[topic.type](message))

    return Reference(topic.name, bag.warnings, read, cartesian)


def _fix_point(fix: Fix) -> ReferencePoint:
    valid = fix.status >= 0 and (fix.lat or fix.lon)
    return ReferencePoint(fix.t, fix.lat if valid else math.nan, fix.lon, fix.alt)


def _pose(message: Any) -> Pose:
    pose = getattr(message.pose, "pose", message.pose)
    p, q, velocity = pose.position, pose.orientation, None
    if hasattr(message, "twist"):
        v = message.twist.twist.linear
        velocity = finite_vector(v.x, v.y, v.z)
    return Pose(seconds(message.header.stamp), (p.x, p.y, p.z), unit_quaternion(q.x, q.y, q.z, q.w), velocity)
