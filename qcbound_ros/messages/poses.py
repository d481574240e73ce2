"""What the messages and tables of poses have in common."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from ..nav.events import Quaternion, Vector
from .sensor import Rows, columns
from .sigmas import stacked

ORIENTATION = columns("qx qy qz qw")
PLACE = columns("x y z", "m") | ORIENTATION
NOWHERE = (math.nan, math.nan, math.nan)
UNKNOWN_VARIANCE = 9999.0
"""RTAB-Map's mark for what it does not know."""


def child_frame(message: Any) -> str:
    """Only an Odometry names one."""
    return getattr(message, "child_frame_id", "")


def quaternion_of(q: Any) -> Quaternion:
    return q.x, q.y, q.z, q.w


def place_of(message: Any) -> tuple[Vector, Quaternion]:
    pose = getattr(message.pose, "pose", message.pose)
    return (pose.position.x, pose.position.y, pose.position.z), quaternion_of(pose.orientation)


def fill_quaternion(q: Any, quaternion: Quaternion) -> None:
    q.x, q.y, q.z, q.w = map(float, quaternion)


def fill_place(pose: Any, position: Vector, quaternion: Quaternion) -> None:
    pose.position.x, pose.position.y, pose.position.z = map(float, position)
    fill_quaternion(pose.orientation, quaternion)


def tuples(rows: Rows, names: str) -> Iterator[Any]:
    return map(tuple, stacked(rows, names).tolist())


def place_cells(event: Any) -> dict[str, float]:
    return dict(zip(PLACE, (*event.position, *event.quaternion), strict=True))
