"""IMU preintegration: the delta-theta, delta-v and delta-p of a table of samples, and their linear errors.

Each sample turns the attitude for half its interval, accelerates at that attitude, and turns it again. All
of this is in the level axes of the step's start, before the attitude error and the Earth have their effect.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import Vector
from .earth import STANDARD_GRAVITY
from .geometry import (
    IDENTITY,
    NOTHING,
    UP,
    Matrix,
    add,
    cross,
    exp,
    flat,
    left_jacobian,
    norm,
    plus,
    product,
    put,
    scaled,
    turn,
    turn_back,
    vector,
)
from .model import ACCEL, DT, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, GYRO
from .state import ACCEL_BIAS, GYRO_BIAS
from .view import View, body_R_base, linear_reading, scale_matrix

STANDSTILL_FORCE = (0.0, 0.0, STANDARD_GRAVITY)
"""Scale and cross-axis errors act on the departure from this. On it they are only a bias."""
DELTA_P, DELTA_V, DELTA_THETA, MEAN_READING = 0, 3, 6, 9
"""First rows of the increments of position, velocity and attitude; and of the gyro's mean, in the noise."""
INCREMENTS = 9
_FORCE, _MIDDLE, _FIRST_HALF, _SECOND_HALF = 0, 3, 12, 21
"""Columns of a sample's path: its force, and three matrices by columns. The last two are what an error of
the rate adds to delta-theta in each half of the sample."""


class Effort(NamedTuple):
    """What one sensor's calibration errors act on: its readings times their intervals."""

    net: Vector
    gross: float
    """The sum of their lengths, with or without the learnt scale, whichever is more."""


class Increments(NamedTuple):
    span: float
    level_R_body: Matrix
    """At the end."""
    delta_v: Vector
    delta_p: Vector
    """What the specific force adds to velocity and to position."""
    mean_reading: Vector
    accel: Effort
    gyro: Effort
    impulse: float
    level_impulse: float
    """The sums of the force's length, and of that of its level part, times the interval."""
    sweep: float
    """The whole angle that the body turned through."""
    body_tilt: float
    """The furthest that the body's z axis was from the vertical."""


class Effects(NamedTuple):
    """The linear part of the increments' errors, as (INCREMENTS, width) rows."""

    turnable: Array
    """Of the biases; and of the step's noise, which is the last INCREMENTS columns."""
    calibration: Array
    noise: Array
    """(12, 12) covariance of those columns, and of the error of the gyro's mean."""
    turn_variance: float
    delta_v_variance: float
    """Of delta-theta's noise and of the accelerometer's part of delta-v's, on each axis."""
    noise_path: float
    """Size of the length of the path that the noise alone makes delta-theta take."""


@kernel
def duration(samples: Array) -> float:
    total = 0.0
    for sample in samples:
        total += sample[DT]
    return total


@inner
def _departure(sample: Array) -> Vector:
    return plus(vector(sample, ACCEL), STANDSTILL_FORCE, -1.0)


@inner
def _more(effort: Effort, reading: Vector, calibrated: Vector, dt: float) -> Effort:
    return Effort(plus(effort.net, reading, dt), effort.gross + max(norm(reading), norm(calibrated)) * dt)


@inner
def preintegrate(view: View, samples: Array) -> tuple[Increments, Array]:
    """The increments, and the path that led there."""
    x, turn_to_body, R = view.belief.x, body_R_base(view.belief), view.level_R_body
    gyro_to_body = product(turn_to_body, scale_matrix(view.belief, view.belief.layout.gyro_scale))
    path, span = np.empty((len(samples), 30)), duration(samples)
    delta_v = delta_p = NOTHING
    accel = gyro = Effort(NOTHING, 0.0)
    impulse = level_impulse = sweep = body_tilt = 0.0
    for k in range(len(samples)):
        dt, reading, departure = samples[k, DT], vector(samples[k], GYRO), _departure(samples[k])
        calibrated = turn(gyro_to_body, reading)
        half_turn = scaled(plus(calibrated, vector(x, GYRO_BIAS), -1.0), dt / 2)
        half, jacobian = exp(half_turn), left_jacobian(half_turn)
        middle = product(R, half)
        force = plus(add(STANDSTILL_FORCE, turn(turn_to_body, departure)), vector(x, ACCEL_BIAS), -1.0)
        force = turn(middle, force)
        put(path[k], _FORCE, force)
        for i in range(3):
            column = scaled(turn(jacobian, IDENTITY[i]), dt / 2)
            put(path[k], _MIDDLE + 3 * i, turn(middle, IDENTITY[i]))
            put(path[k], _FIRST_HALF + 3 * i, turn(R, column))
            put(path[k], _SECOND_HALF + 3 * i, turn(middle, column))
        R = product(middle, half)
        delta_p = plus(plus(delta_p, delta_v, dt), force, dt * dt / 2)
        delta_v = plus(delta_v, force, dt)
        accel, gyro = _more(accel, departure, departure, dt), _more(gyro, reading, calibrated, dt)
        impulse += norm(force) * dt
        level_impulse += norm(flat(force)) * dt
        sweep += 2 * norm(half_turn)
        body_tilt = max(body_tilt, norm(plus(turn_back(middle, UP), UP, -1.0)) + norm(flat(half_turn)))
    mean_reading = scaled(gyro.net, 1.0 / span)
    return Increments(
        span, R, delta_v, delta_p, mean_reading, accel, gyro, impulse, level_impulse, sweep, body_tilt
    ), path


@inner
def _gather(effect: Array, reading: Vector, variance: float, moments: Array, noise: Array) -> None:
    """Add one sample of one sensor. effect[i] is what a unit error on its axis i does.

    Only the noise's lower triangle is filled.
    """
    for row in range(len(noise)):
        own = effect[0, row], effect[1, row], effect[2, row]
        for i in range(3):
            for j in range(3):
                moments[j, i, row] += reading[j] * own[i]
            moments[3, i, row] += own[i]
        x, y, z = scaled(own, variance)
        for column in range(row + 1):
            noise[row, column] += x * effect[0, column] + y * effect[1, column] + z * effect[2, column]


@inner
def _enter(view: View, moments: Array, bias: int, scale: int, coupling: int, effects: Effects) -> None:
    """Turn one sensor's moments into rows. Its calibration errors are linear in the reading."""
    for j in range(3):
        rows = linear_reading(view.belief, view.width, IDENTITY[j], scale, coupling).rows
        for row in range(INCREMENTS):
            effects.turnable[row, bias + j] = -moments[3, j, row]
            x, y, z = moments[j, 0, row], moments[j, 1, row], moments[j, 2, row]
            for column in range(view.width):
                effects.calibration[row, column] += (
                    x * rows[0, column] + y * rows[1, column] + z * rows[2, column]
                )


@inner
def linearise(view: View, samples: Array, path: Array) -> Effects:
    """Goes backwards through the samples: an error of delta-theta acts on all the force after it."""
    model, layout, span = view.belief.model, view.belief.layout, duration(samples)
    accel, gyro, noise = np.zeros((3, 12)), np.zeros((3, 12)), np.zeros((12, 12))
    accel_moments, gyro_moments = np.zeros((4, 3, 12)), np.zeros((4, 3, 12))
    later_delta_v = later_delta_p = NOTHING
    remaining = turn_variance = delta_v_variance = noise_path = 0.0
    for k in range(len(samples) - 1, -1, -1):
        dt, force = samples[k, DT], vector(path[k], _FORCE)
        lever = dt * (remaining + dt / 2)
        delta_v, delta_p = plus(later_delta_v, force, dt), plus(later_delta_p, force, lever)
        for i in range(3):
            axis = vector(path[k], _MIDDLE + 3 * i)
            first, second = vector(path[k], _FIRST_HALF + 3 * i), vector(path[k], _SECOND_HALF + 3 * i)
            put(accel[i], DELTA_V, scaled(axis, dt))
            put(accel[i], DELTA_P, scaled(axis, lever))
            put(gyro[i], DELTA_THETA, add(first, second))
            put(gyro[i], DELTA_V, add(cross(first, delta_v), cross(second, later_delta_v)))
            put(gyro[i], DELTA_P, add(cross(first, delta_p), cross(second, later_delta_p)))
            gyro[i, MEAN_READING + i] = dt / span
        accel_noise = model.accel_noise + samples[k, EXTRA_ACCEL_NOISE]
        gyro_noise = model.gyro_noise + samples[k, EXTRA_GYRO_NOISE]
        _gather(accel, _departure(samples[k]), accel_noise / dt, accel_moments, noise)
        _gather(gyro, vector(samples[k], GYRO), gyro_noise / dt, gyro_moments, noise)
        turn_variance += gyro_noise * dt
        delta_v_variance += accel_noise * dt
        noise_path += math.sqrt(3 * gyro_noise * dt)
        later_delta_v, later_delta_p, remaining = delta_v, delta_p, remaining + dt
    for row in range(len(noise)):
        for column in range(row):
            noise[column, row] = noise[row, column]
    shape = (INCREMENTS, view.width)
    effects = Effects(np.zeros(shape), np.zeros(shape), noise, turn_variance, delta_v_variance, noise_path)
    _enter(view, accel_moments, ACCEL_BIAS, layout.accel_scale, layout.accel_cross, effects)
    _enter(view, gyro_moments, GYRO_BIAS, layout.gyro_scale, layout.gyro_cross, effects)
    for row in range(INCREMENTS):
        effects.turnable[row, view.width - INCREMENTS + row] = 1.0
    return effects
