"""The IMU's recent samples in axes that the gyro holds still, and what they say of the antenna's path.

Nobody knows how those axes lie on the Earth. But the length of a vector is the same in all axes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...bounds.compiled import Array, kernel
from ..events import Vector
from ..inertial.geometry import (
    IDENTITY,
    Matrix,
    exp,
    norm,
    orthonormal,
    plus,
    product,
    put,
    scaled,
    turn,
    vector,
)
from ..inertial.model import ACCEL, DT, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, GYRO
from .model import Model

# Columns of a table of slices of time. HELD_FORCE and BODY_FORCE are the mean specific force in the held axes
# and in the base frame's. MOMENT is the first one's moment about the middle, and ATTITUDE is held_R_base at
# the end. The last two are squared densities that add to the model's.
START, END, HELD_FORCE, MOMENT, BODY_FORCE, RATE, ATTITUDE = 0, 1, 2, 5, 8, 11, 14
ACCEL_NOISE, GYRO_NOISE = 23, 24
NO_MOTION = np.empty((0, 25))
_SLICE = 0.1
"""Seconds."""
_ZERO = (0.0, 0.0, 0.0)

Four = tuple[float, float, float, float]


class Sweep(NamedTuple):
    """A weighted sum of the antenna's positions, less gravity's part, as the IMU measures it."""

    sum: Vector
    """In the held axes."""
    gyro_limit: float
    """On what the gyro's bias and scale errors do to it."""
    variance: float
    """Of what the gyro's noise and the accelerometer's errors do to it, along any axis."""
    swing: float
    """How far the weighted sum of the attitudes is from that of a vehicle which does not turn."""
    spread: float
    """How far the antenna's acceleration has been from the IMU's latest."""
    drift: float
    """Limit on how far the held axes have turned since the earliest time."""


@kernel
def attitude(row: Array) -> Matrix:
    return vector(row, ATTITUDE), vector(row, ATTITUDE + 3), vector(row, ATTITUDE + 6)


@kernel
def extended(motion: Array, samples: Array, end: float, keep: float) -> Array:
    """A new table: the slices that end after `keep`, then those of IMU samples that run up to `end`."""
    first = 0
    while first < len(motion) - 1 and motion[first, END] <= keep:
        first += 1
    count, duration = len(motion) - first, 0.0
    for k in range(len(samples)):
        duration += samples[k, DT]
    slices = max(round(duration / _SLICE), 1)
    table = np.zeros((count + slices, motion.shape[1]))
    for k in range(count):
        for column in range(motion.shape[1]):
            table[k, column] = motion[first + k, column]
    held_R_base = attitude(motion[-1]) if count else IDENTITY
    length, k, used = duration / slices, 0, 0.0
    for number in range(slices):
        row, filled = table[count + number], 0.0
        row[START] = table[count + number - 1, END] if count + number else end - duration
        row[END] = end - (slices - number - 1) * length
        while k < len(samples) and filled < length * (1 - 1e-9):
            dt = min(samples[k, DT] - used, length - filled)
            rate, force, share = vector(samples[k], GYRO), vector(samples[k], ACCEL), dt / length
            half_turn = exp(scaled(rate, dt / 2))
            held_R_base = product(held_R_base, half_turn)
            held_force = turn(held_R_base, force)
            held_R_base = product(held_R_base, half_turn)
            put(row, HELD_FORCE, plus(vector(row, HELD_FORCE), held_force, share))
            put(row, MOMENT, plus(vector(row, MOMENT), held_force, dt * (filled + (dt - length) / 2)))
            put(row, BODY_FORCE, plus(vector(row, BODY_FORCE), force, share))
            put(row, RATE, plus(vector(row, RATE), rate, share))
            row[ACCEL_NOISE] += share * samples[k, EXTRA_ACCEL_NOISE]
            row[GYRO_NOISE] += share * samples[k, EXTRA_GYRO_NOISE]
            filled, used = filled + dt, used + dt
            if used >= samples[k, DT] * (1 - 1e-9):
                k, used = k + 1, 0.0
        held_R_base = orthonormal(held_R_base)
        for i in range(3):
            put(row, ATTITUDE + 3 * i, held_R_base[i])
    return table


@kernel
def _kernel_over(row: Array, times: Four, weights: Four) -> Vector:
    """K over one slice: its integral, its slope, and its size at the greater end."""
    length, integral, slope, at_start, at_end = row[END] - row[START], 0.0, 0.0, 0.0, 0.0
    for n in range(4):
        since = max(times[n] - row[START], 0.0)
        inside = min(since, length)
        share = inside / length
        integral += weights[n] * inside * (since - inside / 2)
        slope += weights[n] * share * share * (2 * share - 3)  # Of the nearest line, where K has a kink.
        at_start += weights[n] * since
        at_end += weights[n] * (since - inside)
    return integral, slope, max(abs(at_start), abs(at_end))


@kernel
def _arms(row: Array, after: float, until: float, times: Four, weights: Four, arm: Vector) -> Vector:
    """The weighted sum of the arm in the held axes, at the times in a span, by one slice's motion."""
    total = _ZERO
    for n in range(4):
        if after < times[n] <= until:
            turned = turn(exp(scaled(vector(row, RATE), times[n] - row[END])), arm)
            total = plus(total, turn(attitude(row), turned), weights[n])
    return total


@kernel
def sweep(motion: Array, times: Four, weights: Four, model: Model) -> Sweep:
    """For weights that cancel any constant velocity, so that only the acceleration is left in the sum.

    The sum is then the integral of K(s) a(s), with K(s) = sum of weight * max(time - s, 0). The slices must
    reach back to the earliest time. Past the last one, its motion is taken to go on.
    """
    last, arm_length, earliest = motion[-1], norm(model.arm), min(times)
    area = 0.0  # The integral of K from the slice in hand onwards. `total` is the same of the sum.
    for n in range(4):
        area += weights[n] * max(times[n] - last[END], 0.0) ** 2 / 2
    total = plus(_arms(last, last[END], math.inf, times, weights, model.arm), vector(last, HELD_FORCE), area)
    gyro_limit = drift = drift_variance = 0.0
    noise_variance = turned = varied = swing = spread = 0.0
    for k in range(len(motion) - 1, -1, -1):
        row = motion[k]
        if row[END] < earliest:
            break
        length, size_before, area_before = row[END] - row[START], norm(total), abs(area)
        integral, slope, height = _kernel_over(row, times, weights)
        area += integral
        total = plus(plus(total, vector(row, HELD_FORCE), integral), vector(row, MOMENT), slope)
        if arm_length:
            total = plus(total, _arms(row, row[START], row[END], times, weights, model.arm), 1.0)

        # An error of the gyro turns all that comes after it.
        rate, size = norm(vector(row, RATE)), max(norm(total), size_before)
        rate_error = model.gyro_bias_limit + model.gyro_scale_limit * rate
        angle_variance = length * (model.gyro_noise + row[GYRO_NOISE])
        gyro_limit += length * rate_error * size
        noise_variance += angle_variance * size**2
        drift += length * rate_error
        drift_variance += angle_variance

        angle, lever = length * (rate + rate_error), max(abs(area), area_before)
        swing += angle * abs(slope)
        turned += angle * lever
        varied += length * height * norm(plus(vector(row, BODY_FORCE), vector(last, BODY_FORCE), -1.0))
        noise_variance += length * (model.accel_noise + row[ACCEL_NOISE]) * height**2
        noise_variance += length * model.accel_walk * lever**2

        change = norm(plus(vector(row, HELD_FORCE), vector(last, HELD_FORCE), -1.0))
        if arm_length and k:
            spin_up = norm(plus(vector(row, RATE), vector(motion[k - 1], RATE), -1.0)) / length
            change += arm_length * (rate**2 + spin_up)
        spread = max(spread, change)

    # A constant error in the body's axes cancels as gravity does, but for how far those axes turn.
    exposure = abs(area) + turned
    bias = model.accel_bias_sigma * exposure
    scale = model.accel_scale_sigma * (norm(vector(last, BODY_FORCE)) * exposure + varied)
    return Sweep(
        total,
        gyro_limit,
        noise_variance + bias * bias + scale * scale,
        swing,
        spread,
        drift + model.limit_sigmas * math.sqrt(drift_variance),
    )
