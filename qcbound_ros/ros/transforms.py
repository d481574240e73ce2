"""TF in and out, as REP-105 asks, with nothing of tf2 but its message."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.serialization import deserialize_message
from transforms3d.axangles import axangle2mat

from ..bounds.compiled import Array
from ..messages.frames import frame_name, rigid_motion
from ..messages.stamps import seconds
from ..nav.outputs import Estimate, Problem
from ..settings import Settings
from .endpoints import Endpoints, best_effort, latched
from .navigation import Navigation
from .tf_message import TFMessage, transform_message
from .wire import Stamp

_MAX_EXTRAPOLATION = 0.5
"""Seconds by which an estimate is carried, forward or back, to the stamp of an odometry pose."""


def _map_T_base(estimate: Estimate, dt: float = 0.0) -> Array:
    """(4, 4) pose, `dt` later at constant velocity and turn rate."""
    pose = np.eye(4)
    angle = math.hypot(*estimate.rate) * dt
    pose[:3, :3] = estimate.map_R_base @ axangle2mat(estimate.rate, angle) if angle else estimate.map_R_base
    pose[:3, 3] = estimate.position + dt * estimate.velocity
    return pose


class Transforms:
    """The odom frame is the one on /tf. While /tf has none, it is the one of the wheel odometry's pose."""

    def __init__(self, endpoints: Endpoints, settings: Settings, navigation: Navigation) -> None:
        self._settings, self._frames, self._navigation = settings, settings.frames, navigation
        self._mode = settings.output.tf if TFMessage else "none"
        self._source = ""
        if TFMessage:
            endpoints.subscription(TFMessage, "/tf_static", self._on_static, latched(100))
        if self._mode != "none":
            self._publisher = endpoints.publisher(TFMessage, "/tf", 100)
        if self._mode == "odom":
            endpoints.subscription(TFMessage, "/tf", self._on_tf, best_effort(100), raw=True)

    def on_estimate(self, estimate: Estimate, stamp: Stamp) -> None:
        if self._mode == "base":
            self._publish(
                self._frames.base, Time(sec=stamp.sec, nanosec=stamp.nanosec), _map_T_base(estimate)
            )

    def on_wheel_odometry(self, message: Any) -> None:
        if self._mode == "odom" and self._source != "/tf" and hasattr(message, "pose"):
            pose = message.pose.pose
            self._on_odom_pose("the wheel odometry", message, pose.position, pose.orientation)

    def problems(self) -> list[Problem]:
        frames = self._frames
        if not TFMessage and (frames.use_tf or self._settings.output.tf != "none"):
            cause = "tf2_msgs is not installed, so TF is neither read nor published"
            return [Problem("no_tf2", 1, "", cause, "install it, or give the mounting as parameters")]
        problems = self._navigation.problems()
        if self._mode == "odom" and not self._source:
            cause = f"{frames.map} -> {frames.odom} waits for odometry from {frames.odom} to {frames.base}"
            problems.append(Problem("no_odom", 0, "", cause, "if there is none, set output.tf to base"))
        return problems

    def _on_static(self, message: Any) -> None:
        self._navigation.add_static(message.transforms)

    def _on_tf(self, data: bytes) -> None:
        if self._frames.odom.encode() in data:  # A robot's joints can fill /tf: do not unpack them.
            for item in deserialize_message(data, TFMessage).transforms:
                self._on_odom_pose("/tf", item, item.transform.translation, item.transform.rotation)

    def _on_odom_pose(self, source: str, message: Any, position: Any, orientation: Any) -> None:
        """The pose's child may be any frame fixed to the base, such as base_footprint."""
        if frame_name(message.header.frame_id) != self._frames.odom:
            return
        base_T_child = self._navigation.frames.lookup(self._frames.base, message.child_frame_id)
        odom_T_child = rigid_motion(position, orientation)
        if base_T_child is None or odom_T_child is None:
            return
        self._source = source
        estimate = self._navigation.navigator.estimate()
        if estimate is None:
            return
        offset = self._settings.odometry.time_offset
        if abs(dt := seconds(message.header.stamp) + offset - estimate.t) <= _MAX_EXTRAPOLATION:
            map_T_odom = _map_T_base(estimate, dt) @ base_T_child @ np.linalg.inv(odom_T_child)
            self._publish(self._frames.odom, message.header.stamp, map_T_odom)

    def _publish(self, child: str, stamp: Any, map_T_child: Array) -> None:
        transform = transform_message(self._frames.map, child, stamp, map_T_child)
        self._publisher.publish(TFMessage(transforms=[transform]))
