"""ROS messages to events. They may come from rclpy or from a bag: only their field names matter.

Nothing is screened here. What a message marks as unknown becomes NaN or None.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..nav.events import Fix, Heading, Imu, Velocity, WheelOdometry

COVARIANCE_TYPE_UNKNOWN = 0


def nanoseconds(stamp: Any) -> int:
    return stamp.sec * 1_000_000_000 + stamp.nanosec


def seconds(stamp: Any) -> float:
    """The float nearest to a builtin_interfaces/Time."""
    return nanoseconds(stamp) / 1_000_000_000


def imu_event(message: Any) -> Imu:
    """From sensor_msgs/Imu. Its orientation and covariances are not used."""
    gyro, accel = message.angular_velocity, message.linear_acceleration
    return Imu(seconds(message.header.stamp), (gyro.x, gyro.y, gyro.z), (accel.x, accel.y, accel.z))


def fix_event(message: Any) -> Fix:
    """From sensor_msgs/NavSatFix."""
    stated = message.position_covariance_type != COVARIANCE_TYPE_UNKNOWN
    return Fix(
        seconds(message.header.stamp),
        message.latitude,
        message.longitude,
        message.altitude,
        np.array(message.position_covariance, float).reshape(3, 3) if stated else None,
        message.status.status,
    )


def velocity_event(message: Any) -> Velocity:
    """From geometry_msgs/TwistWithCovarianceStamped or TwistStamped, east-north-up whatever its frame.

    Drivers that send TwistStamped have only speed and course, so its vertical part is not a measurement.
    """
    t, twist = seconds(message.header.stamp), message.twist
    if not hasattr(twist, "covariance"):
        return Velocity(t, (twist.linear.x, twist.linear.y, math.nan))
    linear = twist.twist.linear
    covariance = np.asarray(twist.covariance, float).reshape(6, 6)[:3, :3].copy()
    return Velocity(t, (linear.x, linear.y, linear.z), covariance if covariance.any() else None)


def heading_event(message: Any) -> Heading:
    """From the yaw of sensor_msgs/Imu or geometry_msgs/QuaternionStamped."""
    t = seconds(message.header.stamp)
    if hasattr(message, "quaternion"):
        return Heading(t, _yaw(message.quaternion))
    covariance = message.orientation_covariance
    if covariance[0] == -1:  # The message's mark for "no orientation".
        return Heading(t, math.nan)
    return Heading(t, _yaw(message.orientation), float(covariance[8]) or None)


def odometry_event(message: Any) -> WheelOdometry:
    """From the twist of nav_msgs/Odometry, geometry_msgs/TwistWithCovarianceStamped or TwistStamped."""
    t, twist = seconds(message.header.stamp), message.twist
    if not hasattr(twist, "covariance"):
        return WheelOdometry(t, twist.linear.x, twist.linear.y)
    linear, covariance = twist.twist.linear, twist.covariance
    return WheelOdometry(t, linear.x, linear.y, float(covariance[0]) or None, float(covariance[7]) or None)


def _yaw(q: Any) -> float:
    """NaN for a quaternion of zeros. The length does not matter."""
    sine, cosine = 2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z
    return math.atan2(sine, cosine) if sine or cosine else math.nan
