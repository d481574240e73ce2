"""TF in and out, as REP-105 asks, with nothing of tf2 but its message."""

from __future__ import annotations

import math
import time
from collections import deque
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from ..arrays import Array
from ..messages.frames import frame_name, rigid_motion
from ..messages.stamps import seconds
from ..nav import faults
from ..nav.inertial.geometry import as_vector, exp
from ..nav.outputs import Estimate, Problem
from ..settings import Settings
from .endpoints import Endpoints, best_effort, latched
from .navigation import Navigation
from .odom_sources import TF, WHEELS, OdomSources
from .tf_message import TFMessage
from .wire import Link, Stamp, write_transforms

_IDENTITY = np.eye(4)
_RIVAL_TIME = 3.0
"""Seconds of wall time for which another publisher of one of our links is reported."""
_UNHEARD = 10_000
"""More of our own messages than the subscription's queue can hold."""


def _map_T_base(estimate: Estimate, dt: float) -> Array:
    """(4, 4) pose, `dt` later at constant velocity and turn rate."""
    pose = _IDENTITY.copy()
    pose[:3, :3], pose[:3, 3] = estimate.map_R_base, estimate.position
    if dt:
        pose[:3, :3] = estimate.map_R_base @ exp(as_vector((dt * estimate.rate).tolist()))
        pose[:3, 3] += dt * estimate.velocity
    return pose


def _flattened(pose: Array) -> Array:
    """The (4, 4) pose with the same x, y and yaw, and no height, roll or pitch."""
    (ahead_x, _, _, x), (ahead_y, _, _, y) = pose[:2].tolist()
    yaw = math.atan2(ahead_y, ahead_x)
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array(((cos, -sin, 0.0, x), (sin, cos, 0.0, y), (0.0, 0.0, 1.0, 0.0), (0.0, 0.0, 0.0, 1.0)))


def _inverse(pose: Array) -> Array:
    inverse = _IDENTITY.copy()
    inverse[:3, :3], inverse[:3, 3] = pose[:3, :3].T, -(pose[:3, 3] @ pose[:3, :3])
    return inverse


class Transforms:
    """Hangs the robot's tree from the map: by its odom frame or ours, or by the top of its static tree."""

    def __init__(self, endpoints: Endpoints, settings: Settings, navigation: Navigation) -> None:
        self._settings, self._frames, self._navigation = settings, settings.frames, navigation
        self._mode = settings.output.tf if TFMessage else "none"
        self.takes_estimates = self._mode == "base"
        """Whether to call `on_estimate`."""
        self._sources = OdomSources()
        self._sent: deque[bytes] = deque(maxlen=_UNHEARD if self._mode in ("odom", "both") else 0)
        """What we have published and not yet heard back."""
        self._rival, self._rival_heard = {"parent": "", "child": ""}, -math.inf
        self._find_root()
        if TFMessage:
            endpoints.subscription(TFMessage, "/tf_static", self._on_static, latched(100))
        if self._mode != "none":
            self._publisher = endpoints.publisher(TFMessage, "/tf", 100)
        if self._mode in ("odom", "both"):
            endpoints.subscription(TFMessage, "/tf", self._on_tf, best_effort(100), raw=True)

    def on_estimate(self, estimate: Estimate, stamp: Stamp) -> None:
        if not (self._held_back(estimate) or self._fixed):
            map_T_base = _map_T_base(estimate, self._settings.output.tf_ahead)
            self._publish(self._from_map(self._root, stamp, map_T_base, self._root_T_base))

    def on_own_odom(self, odom_T_base: Array, stamp: Stamp) -> None:
        """Both links go in one message, so that no listener has one without the other."""
        if self._mode != "both" or self._fixed:
            return
        odom, odom_T_root = self._frames.odom, self._between(odom_T_base, self._root_T_base)
        links = [Link(odom, self._root, stamp.sec, stamp.nanosec, odom_T_root)]
        if (estimate := self._navigation.navigator.estimate()) and not self._held_back(estimate):
            links.append(self._from_map(odom, stamp, _map_T_base(estimate, 0.0), odom_T_base))
        self._publish(*links)

    def on_wheel_odometry(self, message: Any) -> None:
        if self._mode == "odom" and hasattr(message, "pose"):
            pose = message.pose.pose
            self._on_odom_pose(WHEELS, message, pose.position, pose.orientation)

    def problems(self) -> list[Problem]:
        frames, estimate = self._frames, self._navigation.navigator.estimate()
        if not TFMessage and (frames.use_tf or self._settings.output.tf != "none"):
            return [faults.NO_TF2.problem()]
        problems = []
        if self._mode == "odom" and not self._sources.any_heard:
            problems.append(faults.NO_ODOM.problem(map=frames.map, odom=frames.odom, base=frames.base))
        problems += [faults.BASE_FIXED.problem(base=child, map=parent) for parent, child in self._fixed[:1]]
        if time.monotonic() - self._rival_heard < _RIVAL_TIME:
            problems.append(faults.TF_RIVAL.problem(**self._rival))
        if self._mode != "none" and self._held_back(estimate):
            problems.append(faults.TF_HELD.problem())
        if estimate is not None:
            problems += self._sources.problems(estimate.t, frames.map, frames.odom)
        return problems

    def _held_back(self, estimate: Estimate | None) -> bool:
        return self._settings.output.tf_when_aligned and not (estimate is not None and estimate.aligned)

    def _find_root(self) -> None:
        """A frame has one parent, so only the top of the base's static tree can take the map as its own."""
        static, frames = self._navigation.frames, self._frames
        root, self._root_T_base = static.root(frames.base)
        self._root = frames.base if root == frame_name(frames.base) else root
        self._child_T_base = lru_cache(16)(lambda child: static.lookup(child, frames.base))
        chains = {"base": (frames.map, frames.base), "both": (frames.map, frames.odom, frames.base)}
        pairs = combinations(chains.get(self._mode, ()), 2)
        self._fixed = [pair for pair in pairs if static.lookup(*pair) is not None]
        """Frames that we would move against each other, but that tf_static has joined."""

    def _on_static(self, message: Any) -> None:
        self._navigation.add_static(message.transforms)
        self._find_root()

    def _on_tf(self, data: bytes) -> None:
        frames = self._frames
        if frames.odom.encode() not in data or self._is_ours(data):
            return  # A robot's joints can fill /tf: do not unpack them.
        ours = (frames.odom, frames.base, self._root) if self._mode == "both" else (frames.odom,)
        for item in deserialize_message(data, TFMessage).transforms:
            if (child := frame_name(item.child_frame_id)) in ours:
                self._rival = {"parent": frame_name(item.header.frame_id), "child": child}
                self._rival_heard = time.monotonic()
            elif self._mode == "odom":
                self._on_odom_pose(TF, item, item.transform.translation, item.transform.rotation)

    def _is_ours(self, data: bytes) -> bool:
        """They come back in order, so any before this one were lost."""
        if data not in self._sent:
            return False
        while self._sent.popleft() != data:
            pass
        return True

    def _on_odom_pose(self, source: str, message: Any, position: Any, orientation: Any) -> None:
        """The pose's child may be any frame fixed to the base, such as base_footprint."""
        if frame_name(message.header.frame_id) != self._frames.odom:
            return
        child_T_base = self._child_T_base(message.child_frame_id)
        odom_T_child = rigid_motion(position, orientation)
        if child_T_base is None or odom_T_child is None:
            return
        estimate, stamp = self._navigation.navigator.estimate(), message.header.stamp
        t = seconds(stamp) + self._settings.odometry.time_offset
        dt = self._sources.offer(source, t, None if estimate is None else estimate.t)
        if estimate is not None and dt is not None and not self._held_back(estimate):
            odom_T_base = odom_T_child @ child_T_base
            self._publish(self._from_map(self._frames.odom, stamp, _map_T_base(estimate, dt), odom_T_base))

    def _between(self, parent_T_base: Array, child_T_base: Array) -> Array:
        """`output.planar` flattens both, so that the chain still gives the base its x, y and yaw."""
        if self._settings.output.planar:
            parent_T_base, child_T_base = _flattened(parent_T_base), _flattened(child_T_base)
        return parent_T_base @ _inverse(child_T_base)

    def _from_map(self, child: str, stamp: Any, map_T_base: Array, child_T_base: Array) -> Link:
        carry, nanosec = divmod(stamp.nanosec + round(self._settings.output.tf_ahead * 1e9), 1_000_000_000)
        map_T_child = self._between(map_T_base, child_T_base)
        return Link(self._frames.map, child, stamp.sec + carry, nanosec, map_T_child)

    def _publish(self, *links: Link) -> None:
        data = write_transforms(*links)
        self._sent.append(data)
        self._publisher.publish(data)
