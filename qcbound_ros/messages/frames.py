"""The names of the frames, and the tree of static transforms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from transforms3d.quaternions import quat2mat

from ..arrays import Array
from ..nav.schema import parameter


@dataclass(frozen=True)
class FrameSettings:
    map: str = parameter("map", "The tangent frame at the datum.")
    odom: str = parameter("odom", "The frame in which the pose drifts but never steps.")
    base: str = parameter("base_link", "The frame whose pose is estimated.")
    use_tf: bool = parameter(True, "Take each mounting and lever arm that is left at zero from tf_static.")
    pose: str = parameter("", "The frame whose pose is on `pose/map`, if the messages do not name it so.")
    pose_odometry: str = parameter("", "The same for `pose/odometry`.")
    compass: str = parameter("", "The same for `imu/compass`.")


def frame_name(frame_id: str) -> str:
    """Without the leading slash of ROS 1."""
    return frame_id.strip().lstrip("/")


def rigid_motion(p: Any, q: Any) -> Array | None:
    """(4, 4) from a Point or Vector3 and a Quaternion; None unless they are finite and of unit length."""
    if not (abs(math.hypot(q.w, q.x, q.y, q.z) - 1) < 0.01 and math.isfinite(p.x + p.y + p.z)):
        return None
    motion = np.eye(4)
    motion[:3, :3] = quat2mat((q.w, q.x, q.y, q.z))
    motion[:3, 3] = p.x, p.y, p.z
    return motion


class StaticFrames:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}

    def add(self, message: Any) -> None:
        """Take a geometry_msgs/TransformStamped. Like tf2, ignore one that is no rigid motion."""
        parent, child = frame_name(message.header.frame_id), frame_name(message.child_frame_id)
        parent_T_child = rigid_motion(message.transform.translation, message.transform.rotation)
        if parent_T_child is not None and parent and child and parent != child:
            self._parents[child] = parent, parent_T_child

    def lookup(self, parent: str, child: str) -> Array | None:
        """The (4, 4) pose of `child` in `parent`, or None if nothing joins them."""
        above_parent = self._ancestors(parent)
        for frame, frame_T_child in self._ancestors(child).items():
            if frame in above_parent:
                return np.linalg.inv(above_parent[frame]) @ frame_T_child
        return None

    def root(self, frame_id: str) -> tuple[str, Array]:
        """The frame at the top of this one's tree, which may be itself, and this one's (4, 4) pose in it."""
        return self._ancestors(frame_id).popitem()

    def _ancestors(self, frame_id: str) -> dict[str, Array]:
        """The pose of a frame in itself and in each frame above it, nearest first."""
        frame, pose = frame_name(frame_id), np.eye(4)
        poses: dict[str, Array] = {}
        while frame not in poses:
            poses[frame] = pose
            if frame in self._parents:
                frame, step = self._parents[frame]
                pose = step @ pose
        return poses
