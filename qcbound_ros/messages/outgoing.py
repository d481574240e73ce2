"""Estimates and certificates to ROS messages, from rclpy or for a bag.

Each function fills a message that the caller made, and returns it. A message may be filled again.
"""

from __future__ import annotations

import array
from typing import Any

import numpy as np

from ..arrays import Array
from ..nav.events import Fix
from ..nav.outputs import Certificate, Estimate
from ..safety.message import Bound
from ..safety.parameters import AXES
from .frames import FrameSettings
from .sensors.fix import fill_fix
from .stamps import fill_header

BOUNDS_TOPIC, ODOMETRY_TOPIC, FIX_TOPIC = "/bounded_covariance", "/odometry/filtered", "/gnss/filtered"
POSITION_TOPIC, LEVELS_TOPIC = "/position_integrity", "/protection_levels"
SAFETY_TOPIC = "/safety/status"


def fill_pose(pose: Any, estimate: Estimate | None) -> Any:
    """geometry_msgs/Pose; the origin while there is no estimate."""
    p, q = pose.position, pose.orientation
    p.x, p.y, p.z = (0.0, 0.0, 0.0) if estimate is None else estimate.position.tolist()
    q.x, q.y, q.z, q.w = (0.0, 0.0, 0.0, 1.0) if estimate is None else estimate.quaternion.tolist()
    return pose


def fill_odometry(message: Any, estimate: Estimate, frames: FrameSettings) -> Any:
    """nav_msgs/Odometry: the pose in the map frame, and the twist in the base frame."""
    fill_header(message.header, estimate.t, frames.map)
    message.child_frame_id = frames.base
    pose, twist = message.pose, message.twist
    fill_pose(pose.pose, estimate)
    pose.covariance[:] = estimate.pose_covariance.ravel()
    linear, angular = twist.twist.linear, twist.twist.angular
    linear.x, linear.y, linear.z = estimate.body_velocity.tolist()
    angular.x, angular.y, angular.z = estimate.rate.tolist()
    twist.covariance[:] = estimate.twist_covariance.ravel()
    return message


def filtered_fix(certificate: Certificate) -> Fix:
    """Of the base frame, with the nominal covariance. It needs a position."""
    if certificate.estimate is None or (geodetic := certificate.geodetic) is None:
        raise ValueError("the certificate has no position yet")
    local_R_map = certificate.local_R_map
    covariance = local_R_map @ certificate.estimate.pose_covariance[:3, :3] @ local_R_map.T
    return Fix(certificate.t, *geodetic, covariance)


def fill_filtered_fix(message: Any, certificate: Certificate, frames: FrameSettings) -> Any:
    """sensor_msgs/NavSatFix."""
    return fill_fix(message, filtered_fix(certificate), frames.base)


def fill_bounded_covariance(message: Any, certificate: Certificate, frames: FrameSettings) -> Any:
    """qcbound_ros/BoundedCovariance. The matrices are in map axes, and empty until there is a position."""
    _fill_status_and_pose(message, certificate, frames)
    message.epoch = int(certificate.epoch)
    n = 0 if certificate.estimate is None else len(certificate.state_names)
    message.state_names = list(certificate.state_names[:n])
    for name in MATRICES:
        setattr(message, name, _sequence(getattr(certificate, name)[:n, :n], like=getattr(message, name)))
    for name in LEVELS:
        setattr(message, name, float(getattr(certificate, name)))
    return message


def fill_protection_levels(message: Any, certificate: Certificate, frames: FrameSettings) -> Any:
    """qcbound_ros/ProtectionLevels: the very levels that the monitor takes from the BoundedCovariance."""
    _fill_status_and_pose(message, certificate, frames)
    message.integrity_risk = float(certificate.integrity_risk)
    bound = Bound.from_certificate(certificate)
    for axis in AXES:
        setattr(message, axis, float(getattr(bound, f"{axis}_protection_level")))
    return message


def _fill_status_and_pose(message: Any, certificate: Certificate, frames: FrameSettings) -> None:
    fill_header(message.header, certificate.t, frames.map)
    message.child_frame_id = frames.base
    message.status, message.reasons = int(certificate.status), int(certificate.reasons)
    fill_pose(message.pose, certificate.estimate)


def fill_position_integrity(message: Any, certificate: Certificate, frames: FrameSettings) -> Any:
    """qcbound_ros/PositionIntegrity. The position is the origin while there is no estimate."""
    fill_header(message.header, certificate.t, frames.map)
    message.child_frame_id = frames.base
    levels, estimate, p = certificate.position_integrity, certificate.estimate, message.position
    message.status, message.reasons = int(levels.status), int(levels.reasons)
    p.x, p.y, p.z = (0.0, 0.0, 0.0) if estimate is None else estimate.position.tolist()
    message.integrity_risk = float(certificate.integrity_risk)
    message.horizontal_protection_level = float(levels.horizontal_protection_level)
    message.vertical_protection_level = float(levels.vertical_protection_level)
    return message


MATRICES = ("nominal", "lower", "upper", "dominating")
LEVELS = (
    "integrity_risk",
    "horizontal_protection_level",
    "vertical_protection_level",
    "heading_protection_level",
)
"""Fields that BoundedCovariance and Certificate share."""


def _sequence(matrix: Array, like: Any) -> Any:
    """A bag's messages hold NumPy arrays; rclpy's take an `array` without looking at each element."""
    flat = np.ascontiguousarray(matrix, float).ravel()
    return flat if isinstance(like, np.ndarray) else array.array("d", flat.tobytes())
