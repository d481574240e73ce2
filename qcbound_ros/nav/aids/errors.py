"""Errors of a sensor that do not average out: a lasting part of its stated sigma, and an unknown latency.

Each is a state that only adds to the reading. See docs/mathematics/remainders.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..inertial.filter import RECENT_TIME, Filter
from ..inertial.geometry import cross, plus
from ..inertial.measurement import Measurement
from ..inertial.model import BODY
from ..inertial.state import ABSENT, ATTITUDE, GYRO_BIAS, VELOCITY, span
from ..parameters import MANOEUVRE_TIME, Parameters

_CLEAR = 4.0
"""Sigmas. A slower change of the reading may be the IMU's noise, and shows nothing of the latency."""
_MOTION = slice(VELOCITY, ATTITUDE + 3)


def with_error(m: Measurement, state: Filter, part: str, columns: Array) -> Measurement:
    """The sensor reads more by `columns` times this part of the state, if the filter has it."""
    if getattr(state.layout, part) == ABSENT:
        return m
    indices, H = span(state.layout, part), m.prediction.H.copy()
    H[:, indices] = columns
    return m._replace(residual=m.residual - columns @ state.x[indices], prediction=m.prediction._replace(H=H))


class LatencyNoiseTerms(NamedTuple):
    """Variances of how far the reading's rate of change over the latency is from the recent one."""

    imu: Array
    manoeuvre: Array


def with_latency(m: Measurement, state: Filter, part: str, parameters: Parameters) -> Measurement:
    """The reading holds at its stamp plus this part of the state, if the filter has it."""
    if (index := getattr(state.layout, part)) == ABSENT:
        return m
    imu, H = parameters.imu, m.prediction.H[:, _MOTION]
    turn_rate, acceleration = state.recent_rate, state.recent_acceleration
    if state.coordinates == BODY:
        acceleration = plus(acceleration, cross(turn_rate, state.x[VELOCITY : VELOCITY + 3].tolist()), -1.0)
    change = H @ (*acceleration, *turn_rate)
    by_velocity, by_attitude = np.square(H).reshape(-1, 2, 3).sum(axis=2).T
    mean_square = float(state.x[index] ** 2 + state.P[index, index])
    gyro_bias = float(state.P.diagonal()[GYRO_BIAS : GYRO_BIAS + 3].max())
    accel_noise, gyro_noise = (
        n / (2 * RECENT_TIME) for n in (state.model.accel_noise, state.model.gyro_noise)
    )
    share = (RECENT_TIME + math.sqrt(mean_square) / 2) / MANOEUVRE_TIME
    terms = LatencyNoiseTerms(
        imu=by_velocity * accel_noise + by_attitude * (gyro_noise + gyro_bias),
        manoeuvre=share**2 * (by_velocity * imu.gap_accel_sigma**2 + by_attitude * imu.gap_gyro_sigma**2),
    )
    is_clear = bool((change**2 > _CLEAR**2 * terms.imu).any())
    return with_error(m, state, part, change[:, None])._replace(
        noise=m.noise + np.diag(mean_square * sum(terms)), held=() if is_clear else (index,)
    )
