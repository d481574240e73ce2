"""Events, estimates and certificates to ROS messages, from rclpy or for a bag.

Each function fills a message that the caller made, and returns it. A message may be filled again.
"""

from __future__ import annotations

import array
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..bounds.compiled import Array
from ..nav.events import Fix, Heading, Imu, Velocity, WheelOdometry
from ..nav.outputs import Certificate, Estimate
from ..settings import FrameSettings
from .messages import COVARIANCE_TYPE_UNKNOWN

_COVARIANCE_TYPE_KNOWN = 3


def fill_header(header: Any, t: float, frame: str) -> None:
    """A stamp that is not finite becomes zero, which ROS reads as "no stamp"."""
    t = t if math.isfinite(t) else 0.0
    whole = math.floor(t)
    carry, nanoseconds = divmod(round((t - whole) * 1e9), 1_000_000_000)
    header.stamp.sec, header.stamp.nanosec, header.frame_id = whole + carry, nanoseconds, frame


def fill_imu(message: Any, event: Imu, frame: str) -> Any:
    """sensor_msgs/Imu, marked as having no orientation."""
    fill_header(message.header, event.t, frame)
    gyro, accel = message.angular_velocity, message.linear_acceleration
    gyro.x, gyro.y, gyro.z = map(float, event.gyro)
    accel.x, accel.y, accel.z = map(float, event.accel)
    message.orientation_covariance[0] = -1.0
    return message


def fill_fix(message: Any, event: Fix, frame: str) -> Any:
    """sensor_msgs/NavSatFix."""
    fill_header(message.header, event.t, frame)
    message.status.status = int(event.status)
    message.latitude, message.longitude, message.altitude = map(float, event[1:4])
    stated = event.covariance is not None
    message.position_covariance[:] = 0.0 if event.covariance is None else event.covariance.ravel()
    message.position_covariance_type = _COVARIANCE_TYPE_KNOWN if stated else COVARIANCE_TYPE_UNKNOWN
    return message


def fill_velocity(message: Any, event: Velocity, frame: str) -> Any:
    """geometry_msgs/TwistWithCovarianceStamped."""
    fill_header(message.header, event.t, frame)
    linear = message.twist.twist.linear
    linear.x, linear.y, linear.z = map(float, event.enu)
    message.twist.covariance.reshape(6, 6)[:3, :3] = 0.0 if event.covariance is None else event.covariance
    return message


def fill_heading(message: Any, event: Heading, frame: str) -> Any:
    """sensor_msgs/Imu, marked as having only an orientation."""
    fill_header(message.header, event.t, frame)
    half = event.angle / 2 if math.isfinite(event.angle) else math.nan
    message.orientation.z, message.orientation.w = math.sin(half), math.cos(half)
    message.orientation_covariance[8] = event.variance or 0.0
    message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0
    return message


def fill_wheel_odometry(message: Any, event: WheelOdometry, frame: str) -> Any:
    """nav_msgs/Odometry with a twist in `frame`, and no pose."""
    fill_header(message.header, event.t, FrameSettings().odom)
    message.child_frame_id = frame
    linear, covariance = message.twist.twist.linear, message.twist.covariance
    linear.x, linear.y = float(event.forward), float(event.left)
    covariance[0], covariance[7] = event.forward_variance or 0.0, event.left_variance or 0.0
    return message


class SensorTopic(NamedTuple):
    name: str
    """Relative, as `nav_node` subscribes to it."""
    type: str
    frame: str
    fill: Callable[[Any, Any, str], Any]


SENSOR_TOPICS: dict[type, SensorTopic] = {
    Imu: SensorTopic("imu/data", "sensor_msgs/msg/Imu", "imu_link", fill_imu),
    Fix: SensorTopic("gnss/fix", "sensor_msgs/msg/NavSatFix", "gnss_link", fill_fix),
    Velocity: SensorTopic(
        "gnss/velocity", "geometry_msgs/msg/TwistWithCovarianceStamped", "gnss_link", fill_velocity
    ),
    Heading: SensorTopic("gnss/heading", "sensor_msgs/msg/Imu", "gnss_link", fill_heading),
    WheelOdometry: SensorTopic("wheel/odometry", "nav_msgs/msg/Odometry", "base_link", fill_wheel_odometry),
}
"""How each kind of event is published."""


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


def fill_filtered_fix(message: Any, certificate: Certificate, frames: FrameSettings) -> Any:
    """sensor_msgs/NavSatFix of the base frame, with the nominal covariance. It needs a position."""
    if certificate.estimate is None or certificate.geodetic is None:
        raise ValueError("the certificate has no position yet")
    local_R_map = certificate.local_R_map
    covariance = local_R_map @ certificate.estimate.pose_covariance[:3, :3] @ local_R_map.T
    return fill_fix(message, Fix(certificate.t, *certificate.geodetic, covariance), frames.base)


def fill_bounded_covariance(message: Any, certificate: Certificate, frames: FrameSettings) -> Any:
    """qcbound_ros/BoundedCovariance. The matrices are in map axes, and empty until there is a position."""
    fill_header(message.header, certificate.t, frames.map)
    message.child_frame_id = frames.base
    message.status, message.reasons = int(certificate.status), int(certificate.reasons)
    message.epoch = int(certificate.epoch)
    fill_pose(message.pose, certificate.estimate)
    n = 0 if certificate.estimate is None else len(certificate.state_names)
    message.state_names = list(certificate.state_names[:n])
    for name in MATRICES:
        setattr(message, name, _sequence(getattr(certificate, name)[:n, :n], like=getattr(message, name)))
    for name in LEVELS:
        setattr(message, name, float(getattr(certificate, name)))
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
