"""Errors of a sensor that do not average out: a lasting part of its stated sigma, and an unknown latency.

Each is a state that only adds to the reading. See docs/mathematics/remainders.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..inertial.filter import RECENT_TIME, Filter
from ..inertial.geometry import cross, norm, plus
from ..inertial.measurement import Measurement
from ..inertial.model import BODY
from ..inertial.state import ABSENT, ACCEL_BIAS, GYRO_BIAS, VELOCITY, span
from ..parameters import MANOEUVRE_TIME, Parameters

_CLEAR = 4.0
"""Sigmas. A slower change of the reading may be the IMU's noise, and shows nothing of the latency."""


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
    speed: Array
    """For a position: the error of the velocity, and how that changes meanwhile."""


def with_latency(
    m: Measurement, state: Filter, part: str, parameters: Parameters, lead: float = 0.0
) -> Measurement:
    """The reading holds at its stamp plus `lead`, plus this part of the state if the filter has it."""
    index = getattr(state.layout, part)
    if index == ABSENT and not lead:
        return m
    imu, H = parameters.imu, m.prediction.H[:, :ACCEL_BIAS]
    velocity = state.x[VELOCITY : VELOCITY + 3].tolist()
    turn_rate, acceleration = state.recent_rate, state.recent_acceleration
    if state.coordinates == BODY:
        acceleration = plus(acceleration, cross(turn_rate, velocity), -1.0)
    change = H @ (*velocity, *acceleration, *turn_rate)
    by_position, by_velocity, by_attitude = np.square(H).reshape(-1, 3, 3).sum(axis=2).T
    mean_square = lead**2 if index == ABSENT else float((lead + state.x[index]) ** 2 + state.P[index, index])
    variances = state.P.diagonal()
    speed_error, gyro_bias = (float(variances[first : first + 3].max()) for first in (VELOCITY, GYRO_BIAS))
    accel_noise, gyro_noise = (
        n / (2 * RECENT_TIME) for n in (state.model.accel_noise, state.model.gyro_noise)
    )
    share = (RECENT_TIME + math.sqrt(mean_square) / 2) / MANOEUVRE_TIME
    speeding_up = mean_square / 4 * (norm(state.recent_acceleration) + share * imu.gap_accel_sigma) ** 2
    terms = LatencyNoiseTerms(
        imu=by_velocity * accel_noise + by_attitude * (gyro_noise + gyro_bias),
        manoeuvre=share**2 * (by_velocity * imu.gap_accel_sigma**2 + by_attitude * imu.gap_gyro_sigma**2),
        speed=by_position * (speed_error + speeding_up),
    )
    is_clear = bool((change**2 > _CLEAR**2 * (terms.imu + by_position * speed_error)).any())
    if lead:
        m = m._replace(residual=m.residual - lead * change)
    return with_error(m, state, part, change[:, None])._replace(
        noise=m.noise + np.diag(mean_square * sum(terms)),
        held=m.held if is_clear or index == ABSENT else (*m.held, index),
    )


def with_error_moved_on(state: Filter, part: str, sigma: float, kept: float) -> Filter:
    """A Gauss-Markov error with this sigma is a new one, which correlates this much with the old."""
    indices = span(state.layout, part)
    if not indices.stop:
        return state
    return state.widened(indices.start, (1 - kept**2) * sigma**2 * np.eye(indices.stop - indices.start), kept)
