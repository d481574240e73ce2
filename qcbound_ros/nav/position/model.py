"""What the position's levels assume, as the numbers that their kernels read."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..events import Vector
from ..inertial.earth import EARTH_RATE
from ..inertial.measurement import chi_square_limit
from ..parameters import Parameters

EARTH_TURN = 3 * EARTH_RATE
"""The gyro feels the Earth turn, and the Coriolis force changes as gravity would at twice that rate."""
LEDGER_SHARE = 0.25
"""Of the integrity risk. The shares are fixed: which level is the smaller depends on the errors."""
_BALL_SHARE = 0.7
"""For the time offset, and all errors that enter linearly."""
_LIMIT_SHARE = (1.0 - LEDGER_SHARE - _BALL_SHARE) / 5
"""For each limit: the gyro's noise, its scale, its bias (twice, for a whole window) and the tilt."""


class PositionModel(NamedTuple):
    radius: float
    """Of the ball that holds three standard normal numbers: the time offset and the error in the plane."""
    limit_sigmas: float
    """Sigmas that the length of a Gaussian vector stays within."""
    offset_sigma: float
    constant_fraction: float
    arm: Vector
    """From the IMU to the antenna."""
    lever_arm: Vector
    """From the base frame to the antenna."""
    arm_sigma: float
    max_acceleration: float
    accel_noise: float
    gyro_noise: float
    accel_walk: float
    """These three are squared densities."""
    accel_scale_sigma: float
    gyro_scale_sigma: float
    gyro_scale_limit: float
    """On the error of the turn rate, for each rad/s."""
    accel_bias_sigma: float = 0.0
    gyro_bias_sigma: float = 0.0
    gyro_bias_limit: float = 0.0
    """These three change with time: see `with_biases`."""


def radius(risk: float, dimensions: int) -> float:
    """The length that a standard normal vector passes with this probability."""
    return math.sqrt(chi_square_limit(dimensions, risk))


def position_model(parameters: Parameters) -> PositionModel:
    imu, gnss, risk = parameters.imu, parameters.gnss, parameters.bounds.integrity_risk
    x, y, z = (float(antenna - origin) for antenna, origin in zip(gnss.lever_arm, imu.lever_arm, strict=True))
    forward, left, up = map(float, gnss.lever_arm)
    gyro_scale_sigma = float(max(imu.gyro_scale_sigma, imu.cross_axis_sigma))
    return PositionModel(
        radius=radius(_BALL_SHARE * risk, 3 if gnss.time_offset_sigma else 2),
        limit_sigmas=radius(_LIMIT_SHARE * risk, 3),
        offset_sigma=float(gnss.time_offset_sigma),
        constant_fraction=float(gnss.constant_fraction if gnss.correlated_fraction else 0.0),
        arm=(x, y, z),
        lever_arm=(forward, left, up),
        arm_sigma=float(gnss.arm_sigma),
        max_acceleration=float(parameters.vehicle.max_acceleration),
        accel_noise=float(imu.accel_noise_density**2),
        gyro_noise=float(imu.gyro_noise_density**2),
        accel_walk=float(imu.accel_bias_walk**2),
        accel_scale_sigma=float(max(imu.accel_scale_sigma, imu.cross_axis_sigma)),
        gyro_scale_sigma=gyro_scale_sigma,
        gyro_scale_limit=gyro_scale_sigma * radius(_LIMIT_SHARE * risk, 9),
    )


def with_biases(
    model: PositionModel, parameters: Parameters, age: float, accel: float, gyro: float
) -> PositionModel:
    """For biases that have walked for `age` seconds.

    `accel` and `gyro` are the sizes of the biases that the filter has found. They only widen the priors, so
    that an IMU which is worse than stated stays covered, and no error of the filter can narrow a level.
    """
    imu = parameters.imu
    gyro_sigma = math.sqrt(imu.gyro_bias_sigma**2 + imu.gyro_bias_walk**2 * age)
    return model._replace(
        accel_bias_sigma=math.sqrt(imu.accel_bias_sigma**2 + imu.accel_bias_walk**2 * age + accel**2),
        gyro_bias_sigma=math.hypot(gyro_sigma, gyro),
        gyro_bias_limit=model.limit_sigmas * gyro_sigma + gyro + EARTH_TURN,
    )
