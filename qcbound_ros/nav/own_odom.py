"""The base's pose in an odom frame of our own: the integral of its twist, which no correction can step."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from .events import Vector
from .inertial.geometry import NOTHING, Matrix, as_vector, cross, dot, exp, norm, plus, product, scaled, turn
from .inertial.geometry import quaternion as quaternion_of
from .inertial.odometry import (
    BODY_VELOCITY,
    ODOMETRY_SIZE,
    PLACE,
    POSE_COVARIANCE,
    QUATERNION,
    RATE,
    TWIST_COVARIANCE,
)

_KNOWN_SIGMA, _KNOWN_SHARE = 1.0, 0.3
"""A velocity is known while its sigma is within so many m/s, plus this share of the speed."""
_COASTING = 1.0
"""Seconds. The time constant with which a velocity or a rate dies away once it is unknown."""
_LEVELLING, _TILT_SIGMA = 1.0, 0.03
"""The roll and pitch follow the filter's in so many seconds; or slower, if its sigma is above so many rad."""


class OwnOdom:
    """The frame is level, and lies at the base's first place and heading."""

    def __init__(self) -> None:
        self._t = math.nan
        self._odom_R_base: Matrix | None = None
        self._position = self._velocity = self._rate = NOTHING
        self._twist_covariance = np.zeros((6, 6))
        self._is_known = [False] * 6
        """Each axis of the twist."""

    @property
    def is_coasting(self) -> bool:
        """Whether it has a pose, but no sensor shows how that moves over the ground."""
        return self._odom_R_base is not None and not all(self._is_known[:2])

    def advance(self, t: float, motion: Array | None, max_gap: float) -> bool:
        """Go on to this stamp, with `Navigator.own_motion`. Returns whether there is a pose yet.

        Over a gap that is longer than `max_gap`, or a step back in time, the pose stays as it is.
        """
        if motion is not None and not np.isfinite(motion).all():
            motion = None
        dt, self._t = t - self._t, t
        if not 0.0 <= dt <= max_gap:
            dt, self._velocity, self._rate = 0.0, NOTHING, NOTHING
        if self._odom_R_base is None:
            if motion is None:
                return False
            dt, self._odom_R_base = 0.0, _tilted(_up(motion))
        before = turn(self._odom_R_base, self._velocity)
        self._take_twist(motion, math.exp(-dt / _COASTING))
        R = product(self._odom_R_base, exp(scaled(self._rate, dt)))
        if motion is not None:
            R = _levelled(R, motion, dt)
        self._odom_R_base = R
        self._position = plus(plus(self._position, before, dt / 2), turn(R, self._velocity), dt / 2)
        return True

    def odom_T_base(self) -> Array:
        assert self._odom_R_base
        rows = [(*row, shift) for row, shift in zip(self._odom_R_base, self._position, strict=True)]
        return np.array([*rows, (0.0, 0.0, 0.0, 1.0)])

    def odometry(self, unknown: float) -> Array:
        """As `odometry_of`. The pose drifts without limit, so it gets this variance; so does what coasts."""
        odometry = np.zeros(ODOMETRY_SIZE)
        odometry[PLACE:QUATERNION] = self._position
        odometry[QUATERNION:POSE_COVARIANCE] = quaternion_of(np.array(self._odom_R_base))
        odometry[POSE_COVARIANCE:BODY_VELOCITY:7] = unknown
        odometry[BODY_VELOCITY:TWIST_COVARIANCE] = self._velocity + self._rate
        odometry[TWIST_COVARIANCE:] = self._twist_covariance.ravel()
        odometry[TWIST_COVARIANCE::7] += [0.0 if is_known else unknown for is_known in self._is_known]
        return odometry

    def _take_twist(self, motion: Array | None, decay: float) -> None:
        """What is unknown coasts to a stop. That bridges a reset, and cannot run away as an IMU does."""
        self._velocity, self._rate = scaled(self._velocity, decay), scaled(self._rate, decay)
        self._is_known = [False] * 6
        if motion is None:
            return
        self._twist_covariance = motion[TWIST_COVARIANCE:].reshape(6, 6)
        velocity = as_vector(motion[BODY_VELOCITY:RATE].tolist())
        limit = (_KNOWN_SIGMA + _KNOWN_SHARE * norm(velocity)) ** 2
        known = [variance <= limit for variance in self._twist_covariance.diagonal()[:3].tolist()]
        self._velocity = as_vector(velocity[i] if known[i] else self._velocity[i] for i in range(3))
        self._rate = as_vector(motion[RATE:TWIST_COVARIANCE].tolist())
        self._is_known = [*known, True, True, True]


def _up(motion: Array) -> Vector:
    """In base axes."""
    x, y, z, w = motion[QUATERNION:POSE_COVARIANCE].tolist()
    return 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)


def _levelled(odom_R_base: Matrix, motion: Array, dt: float) -> Matrix:
    """A filter that starts again in a turn takes the force for gravity at first, and says that it may."""
    variance = float(motion[POSE_COVARIANCE:BODY_VELOCITY:7][3:5].max())
    share = -math.expm1(-dt / (_LEVELLING * max(variance / _TILT_SIGMA**2, 1.0)))
    return product(odom_R_base, exp(scaled(_turn_between(_up(motion), odom_R_base[2]), share)))


def _tilted(up: Vector) -> Matrix:
    """The attitude with this vertical, and a yaw of zero."""
    roll, pitch = math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
    return product(exp((0.0, pitch, 0.0)), exp((roll, 0.0, 0.0)))


def _turn_between(a: Vector, b: Vector) -> Vector:
    """The shortest rotation vector that takes one unit vector to the other."""
    axis = cross(a, b)
    sine = norm(axis)
    return scaled(axis, math.atan2(sine, dot(a, b)) / sine) if sine else NOTHING
