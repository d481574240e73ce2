"""IMU preintegration: the delta-theta, delta-v and delta-p of a table of samples, and how wrong they can be.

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
from .expansion import everywhere, factor_size, mapped, with_states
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
from .state import ACCEL_BIAS, CROSS_AXES, GYRO_BIAS
from .view import View, base_to_body, body_R_base, linear_reading, miscalibrated, travel_yaw

STANDSTILL_FORCE = (0.0, 0.0, STANDARD_GRAVITY)
"""Scale and cross-axis errors act on the departure from this. On it they are only a bias."""
DELTA_P, DELTA_V, DELTA_THETA, MEAN_READING = 0, 3, 6, 9
"""First rows of the increments of position, velocity and attitude; and of the gyro's mean, in the noise."""
INCREMENTS = 9
MAGNUS_TAIL = 1 / 9
"""Covers delta-theta's terms of third order and more, in units of the cube of the path that it took."""
_FORCE, _MIDDLE, _FIRST_HALF, _SECOND_HALF = 0, 3, 12, 21
"""Columns of a sample's path: its force, and three matrices by columns. The last two are what an error of
the rate adds to delta-theta in each half of the sample."""


class Effort(NamedTuple):
    """What one sensor's calibration errors act on: its readings times their intervals."""

    net: Vector
    gross: float
    """The sum of their lengths."""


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


class Slack(NamedTuple):
    """Sizes of the lengths of what the linear part leaves out of the increments.

    Each remainder is its mean, given the error before the step, plus a white part.
    """

    delta_theta: Vector
    delta_v: Vector
    """These two are along the level axes."""
    delta_p: float
    white_delta_theta: float
    white_delta_v: float
    """That of delta-p is the step's length times this."""
    reach: float
    drift: float
    jitter: float
    """Of the whole error of delta-theta at any time of the step, of its mean, and of its white part."""
    accel_bias: Vector
    gyro_bias: Vector
    """Sizes of their errors, in the body's axes."""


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
def _more(effort: Effort, reading: Vector, dt: float) -> Effort:
    return Effort(plus(effort.net, reading, dt), effort.gross + norm(reading) * dt)


@inner
def preintegrate(view: View, samples: Array) -> tuple[Increments, Array]:
    """The increments, and the path that led there."""
    x, turn_to_body, R = view.belief.x, body_R_base(view.belief), view.level_R_body
    path, span = np.empty((len(samples), 30)), duration(samples)
    delta_v = delta_p = NOTHING
    accel = gyro = Effort(NOTHING, 0.0)
    impulse = level_impulse = sweep = body_tilt = 0.0
    for k in range(len(samples)):
        dt, reading, departure = samples[k, DT], vector(samples[k], GYRO), _departure(samples[k])
        half_turn = scaled(plus(turn(turn_to_body, reading), vector(x, GYRO_BIAS), -1.0), dt / 2)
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
        accel, gyro = _more(accel, departure, dt), _more(gyro, reading, dt)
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


@inner
def _matrix_size(P: Array, scale: int, coupling: int) -> float:
    """Of the Frobenius norm of a sensor's M."""
    variance = 0.0
    for first, count in ((scale, 3), (coupling, len(CROSS_AXES))):
        for i in range(first, first + count if 0 <= first < len(P) else first):
            variance += P[i, i]
    return math.sqrt(variance)


@inner
def _mounting_remainder(view: View, effort: Effort, scale: int, coupling: int) -> Vector:
    """What is of second order in the errors of the mounting and of M, if the body did not turn."""
    if view.belief.layout.travel_slope < 0:
        return NOTHING
    reading = miscalibrated(view.belief, view.width, effort.net, scale, coupling)
    return mapped(view.level_R_body, base_to_body(view, reading)).remainder


@inner
def slack_of(view: View, increments: Increments, effects: Effects) -> Slack:
    sizer, layout, span = view.sizer, view.belief.layout, increments.span
    k, further = sizer.first, sizer.further
    accel_bias = factor_size(sizer, with_states(NOTHING, view.width, ACCEL_BIAS))
    gyro_bias = factor_size(sizer, with_states(NOTHING, view.width, GYRO_BIAS))
    mounting = travel_yaw(view).size[2]
    accel_matrix = _matrix_size(sizer.P, layout.accel_scale, layout.accel_cross)
    gyro_matrix = _matrix_size(sizer.P, layout.gyro_scale, layout.gyro_cross)
    accel_net = _mounting_remainder(view, increments.accel, layout.accel_scale, layout.accel_cross)
    gyro_net = _mounting_remainder(view, increments.gyro, layout.gyro_scale, layout.gyro_cross)
    accel_gross = k * mounting * (mounting / 2 + accel_matrix) * increments.accel.gross
    gyro_gross = k * mounting * (mounting / 2 + gyro_matrix) * increments.gyro.gross

    slow_delta_v = span * norm(accel_bias) + (mounting + accel_matrix) * increments.accel.gross
    slow_delta_theta = span * norm(gyro_bias) + (mounting + gyro_matrix) * increments.gyro.gross
    noise = math.sqrt(3 * effects.turn_variance)
    coning = k * (slow_delta_theta + noise) ** 2 / 2
    higher = MAGNUS_TAIL * k * further * (slow_delta_theta + effects.noise_path) ** 3
    mean_coning = k * slow_delta_theta**2 / 4 + noise**2 * increments.sweep / 4 + higher
    drift, jitter = slow_delta_theta + mean_coning * further / k, noise + (coning + higher) * further / k
    reach = drift + jitter
    turned_force = (mean_coning + gyro_gross + k * reach**2 / 2) * increments.impulse
    turned_error = k * (drift + further * reach**2 / 2) * slow_delta_v
    return Slack(
        delta_theta=add(gyro_net, everywhere(mean_coning + increments.sweep * gyro_gross)),
        delta_v=add(accel_net, everywhere(turned_force + turned_error + increments.sweep * accel_gross)),
        delta_p=span * (turned_force + turned_error + accel_gross),
        white_delta_theta=coning + higher,
        white_delta_v=(coning + higher) * increments.impulse + k * jitter * slow_delta_v,
        reach=reach,
        drift=drift,
        jitter=jitter,
        accel_bias=accel_bias,
        gyro_bias=gyro_bias,
    )
