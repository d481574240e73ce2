"""A reference trajectory on a topic of a bag."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...messages.sensor import ODOMETRY, POSES
from ...messages.sensors import SENSORS
from ...messages.stamps import seconds
from ..reference import Pose, Reference, ReferencePoint, finite_vector, fix_point, unit_quaternion
from .bag import Bag

_POSES = (ODOMETRY, *POSES)


def topic_reference(paths: list[Path], name: str) -> Reference:
    """From the first of the bags that has the topic."""
    bags, fix_readers = [Bag(path) for path in paths], SENSORS["fix"].readers
    types = (*fix_readers, *_POSES)
    bag = next((bag for bag in bags if bag.find(name, types)), bags[0])
    topic = bag.named(name, types, "the reference is not a file")
    cartesian = topic.type in _POSES

    def read() -> Iterator[ReferencePoint | Pose]:
        for _, _, message in bag.messages([topic]):
            yield _pose(message) if cartesian else fix_point(fix_readers[topic.type](message))

    return Reference(topic.name, bag.warnings, read, cartesian)


def _pose(message: Any) -> Pose:
    pose = getattr(message.pose, "pose", message.pose)
    p, q, velocity = pose.position, pose.orientation, None
    if hasattr(message, "twist"):
        v = message.twist.twist.linear
        velocity = finite_vector(v.x, v.y, v.z)
    return Pose(seconds(message.header.stamp), (p.x, p.y, p.z), unit_quaternion(q.x, q.y, q.z, q.w), velocity)
