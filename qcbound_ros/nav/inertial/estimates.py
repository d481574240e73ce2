"""From the filter, which lives at the IMU, to the base frame that users ask about."""

from __future__ import annotations

import math

import numpy as np

from ...bounds.compiled import Array, kernel
from ...bounds.ledger import Ledger
from ..aids.reading import arm_to
from ..outputs import Estimate
from ..parameters import ZERO, Parameters
from .earth import earth_rate
from .filter import Filter
from .geometry import cross, matrix, plus, put, quaternion, turn_back, vector
from .kalman import sandwich
from .model import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, READING, STATES, VELOCITY
from .points import body_velocity, point_position, point_velocity
from .remainders import UPPER

_NO_BLOCKS = Ledger.empty(ACCEL_BIAS).blocks


@kernel
def _base_frame(
    x: Array, map_R_base: Array, P: Array, blocks: Array, model: Array, arm: Array
) -> tuple[Array, Array, Array]:
    """The state at the base frame, the Jacobian of its error, and six upper sizes of the remainder."""
    moved, T, remainder = x.copy(), np.eye(STATES), np.empty(6)
    position = point_position(x, map_R_base, P, blocks, model, arm, np.eye(3))
    velocity = point_velocity(x, map_R_base, P, blocks, model, arm, np.eye(3))
    for first, (value, H, size, _) in ((POSITION, position), (VELOCITY, velocity)):
        for i in range(3):
            moved[first + i], remainder[first + i] = value[i], size[UPPER, i]
            for j in range(STATES):
                T[first + i, j] = H[i, j]
    return moved, T, remainder


@kernel
def _odometry(
    x: Array, map_R_base: Array, P: Array, blocks: Array, model: Array, arm: Array, gyro: Array, noise: float
) -> tuple[Array, Array, Array, Array, Array]:
    """The base frame's state, covariance, pose covariance, twist and twist covariance."""
    moved, covariance = x, P[0]
    if arm.any():
        moved, T, _ = _base_frame(x, map_R_base, P, blocks, model, arm)
        covariance = sandwich(T, P[0], np.zeros((STATES, STATES)))
    velocity, H, _, _ = body_velocity(x, map_R_base, P, blocks, model, arm)
    twist, pose, rows, gyro_noise = np.empty(6), np.empty((6, 6)), np.zeros((6, STATES)), np.zeros((6, 6))
    rate = plus(vector(gyro, 0), vector(x, GYRO_BIAS), -1.0)
    put(twist, 0, vector(velocity, 0))
    put(twist, 3, plus(rate, turn_back(matrix(map_R_base), earth_rate(model)), -1.0))
    for i in range(3):
        rows[3 + i, GYRO_BIAS + i], gyro_noise[3 + i, 3 + i] = -1.0, noise
        for j in range(STATES):
            rows[i, j] = H[i, j]
    for i in range(6):
        for j in range(6):
            pose[i, j] = covariance[i if i < 3 else ATTITUDE + i - 3, j if j < 3 else ATTITUDE + j - 3]
    return moved, covariance, pose, twist, sandwich(rows, P[0], gyro_noise)


def estimate(
    t: float, state: Filter, gyro: Array, period: float, aligned: bool, parameters: Parameters
) -> Estimate:
    """`gyro` is the newest sample, in base axes, and `period` the interval between samples."""
    R, n, arm = state.map_R_base, state.states, arm_to(ZERO, parameters)
    noise = parameters.imu.gyro_noise_density**2 / (period or 1e-3)
    x, P, pose, twist, twist_covariance = _odometry(
        state.x, R, state.P, _NO_BLOCKS, state.model, arm, gyro, noise
    )
    return Estimate(
        t,
        x[POSITION : POSITION + 3],
        x[VELOCITY : VELOCITY + 3],
        R,
        quaternion(R),
        twist[3:],
        x[ACCEL_BIAS : ACCEL_BIAS + 3],
        x[GYRO_BIAS : GYRO_BIAS + 3],
        P[:n, :n].copy(),
        pose,
        twist[:3],
        twist_covariance,
        aligned,
    )


def base_ledger(state: Filter, gyro: Array, parameters: Parameters) -> Ledger:
    """The ledger of the base frame's error. `gyro` is the newest sample, in base axes."""
    if parameters.imu.lever_arm == ZERO:
        return state.ledger
    arm = arm_to(ZERO, parameters)
    _, T, remainder = _base_frame(*state.belief, arm)
    # The velocity swings about the IMU at the step's mean rate, but the rate has moved on since.
    lag = cross(vector(gyro - state.x[READING : READING + 3], 0), vector(arm, 0))
    remainder[VELOCITY:] += math.hypot(*lag)
    n, rows = state.states, np.arange(6)
    fresh = np.zeros((6, n, n))
    fresh[rows, rows, rows] = remainder**2
    return state.ledger.advanced(T[:n, :n].copy(), fresh, -2 - rows, state.P[0])


def base_margin(state: Filter, margin: Array, parameters: Parameters) -> Array:
    """The filter's margin, for the states in use and at the base frame."""
    if parameters.imu.lever_arm != ZERO:
        T = _base_frame(*state.belief, arm_to(ZERO, parameters))[1]
        margin = T @ margin @ T.T
    return margin[: state.states, : state.states].copy()
