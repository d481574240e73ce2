"""Sensor events, as a driver reported them.

Events are raw: the navigator screens them, so that the node and replay drop and count the same things.
`t` is the stamp in seconds. A covariance of None, or of zeros, means "not stated".
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple, Protocol

from ..arrays import Array

Vector = tuple[float, float, float]


class Clipped(Vector):
    """A rate or a force for which the sensor reached its range, although this mean need not show it."""


class Imu(NamedTuple):
    """Mean rate (rad/s) and specific force (m/s^2) since the previous sample, in the IMU's own axes."""

    t: float
    gyro: Vector
    accel: Vector


def imu_samples(table: Array) -> Iterator[Imu]:
    """One for each row of an (n, 7) table: the stamp, the rate and the specific force."""
    return (Imu(t, (gx, gy, gz), (ax, ay, az)) for t, gx, gy, gz, ax, ay, az in table.tolist())


class Solution(IntEnum):
    """How the receiver says that it found a fix. The known ones are in order, from the worst."""

    UNKNOWN = 0
    """The source does not say, or says the same for several of these. It may be any."""
    DEAD_RECKONING = 1
    SINGLE = 2
    """A single point: no corrections."""
    DIFFERENTIAL = 3
    """DGNSS or SBAS."""
    FLOAT = 4
    FIXED = 5
    """RTK, with float and with fixed ambiguities."""


class Fix(NamedTuple):
    """The antenna's position: degrees, and metres above the WGS84 ellipsoid (NaN if unknown)."""

    t: float
    lat: float
    lon: float
    alt: float
    covariance: Array | None = None
    """(3, 3), east-north-up."""
    status: int = 0
    """As NavSatStatus: negative for no fix. Fixed RTK is 2, but from many drivers so is float."""
    ellipsoidal: bool = True
    """False if `alt` may be above sea level instead."""
    solution: Solution = Solution.UNKNOWN


class Velocity(NamedTuple):
    """The antenna's velocity in east-north-up axes, whatever its frame label; NaN for a missing axis."""

    t: float
    enu: Vector
    covariance: Array | None = None


class Heading(NamedTuple):
    """The angle of a dual-antenna baseline, in the convention that `heading.convention` names."""

    t: float
    angle: float
    variance: float | None = None


class WheelOdometry(NamedTuple):
    """The velocity of the base frame along its own forward and left axes."""

    t: float
    forward: float
    left: float = 0.0
    forward_variance: float | None = None
    left_variance: float | None = None
    yaw_rate: float | None = None
    """In rad/s, to the left. It only tells whether a standing vehicle turns."""


Quaternion = tuple[float, float, float, float]
"""x, y, z, w."""


class MapPose(NamedTuple):
    """On a localiser's map, of the frame at `pose.lever_arm`. A NaN in z or its variance is planar."""

    t: float
    position: Vector
    quaternion: Quaternion
    covariance: Array | None = None
    """(3, 3), of the position along the axes of that map."""
    yaw_variance: float | None = None


class OdometryPose(NamedTuple):
    """Of the frame at `pose_odometry.lever_arm`, in one that drifts, as from lidar or visual odometry."""

    t: float
    position: Vector
    quaternion: Quaternion


class MagneticHeading(NamedTuple):
    """An AHRS's orientation, of which only the yaw is used. `compass.*` says what it refers to."""

    t: float
    quaternion: Quaternion
    variance: float | None = None


class AidEvent(Protocol):
    """One of those above but `Imu`, or one that an aid's own module defines."""

    @property
    def t(self) -> float: ...


Event = Imu | Fix | Velocity | Heading | WheelOdometry | MapPose | OdometryPose | MagneticHeading
