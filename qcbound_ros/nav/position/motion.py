"""The IMU's recent samples in axes that the gyro holds still, and what they say of the antenna's path.

Nobody knows how those axes lie on the Earth. But the length of a vector is the same in all axes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import Vector
from ..inertial.geometry import (
    IDENTITY,
    Matrix,
    dot,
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
from .model import EARTH_TURN, PositionModel

# Columns of a table of slices of time. HELD_FORCE and BODY_FORCE are the mean specific force in the held axes
# and in the base frame's. MOMENT is the first one's moment about the middle, and ATTITUDE is held_R_base at
# the end. The noises are squared densities that add to the model's.
START, END, HELD_FORCE, MOMENT, BODY_FORCE, RATE, ATTITUDE = 0, 1, 2, 5, 8, 11, 14
ACCEL_NOISE, GYRO_NOISE = 23, 24
# Sizes that every sweep needs: of the rate; of the antenna's acceleration about the IMU, for each metre of
# arm; and of the two forces' differences from the last slice's.
SPEED, SWAY, HELD_CHANGE, BODY_CHANGE = 25, 26, 27, 28
# What the means and the moment leave out of a slice: how far the IMU strays from their path; how far the
# antenna does, for each metre of arm; and the difference between the last sample's rate and the mean.
SHAKE, WOBBLE, LATE_RATE = 29, 30, 31
NO_MOTION = np.empty((0, 32))
# Columns of a table of the pieces of samples in one slice. The attitude is that at a piece's start.
_PIECE_DT, _PIECE_FORCE, _PIECE_ATTITUDE, _PIECE_COLUMNS = 0, 1, 4, 13
_SLICE = 0.1
"""Seconds."""
_ZERO = (0.0, 0.0, 0.0)

Four = tuple[float, float, float, float]


class Sweep(NamedTuple):
    """A weighted sum of the antenna's positions, less gravity's part, as the IMU measures it."""

    sum: Vector
    """In the held axes."""
    limit: float
    variance: float
    """The IMU's errors add a vector within that limit, and a Gaussian one within this variance."""
    swing: float
    """How far the weighted sum of the attitudes is from that of a vehicle which does not turn."""
    spread: float
    """How far the antenna's acceleration has been from the IMU's latest."""
    drift: float
    """Limit on how far the held axes have turned since the earliest time."""
    jitter: float
    """The part of `limit` that is for motion within a slice."""


class StrayTerms(NamedTuple):
    """How far the antenna strays from the path that one slice gives it."""

    shake: float
    wobble: float


class JitterTerms(NamedTuple):
    stray: float
    late_rate: float
    """Past the last slice, the arm turns at the last sample's rate and not at the mean."""


class LimitTerms(NamedTuple):
    gyro: float
    jitter: float


class SpreadTerms(NamedTuple):
    change: float
    """Of a slice's mean force, from the last one's."""
    rise: float
    """Of the force, from the slice's middle to an end."""
    sway: float


class VarianceTerms(NamedTuple):
    gyro_noise: float
    gyro_bias: float
    gyro_scale: float
    accel_noise: float
    accel_walk: float
    accel_bias: float
    accel_scale: float


class _GyroEffect(NamedTuple):
    """Of the gyro's errors on one side of the time at which the held axes count as true."""

    whole: float
    """Limit on what its bias and scale errors do."""
    remainder: float
    """The same, less their linear part."""
    bias_weight: float
    scale_weight: float
    """Sigmas of that linear part, for each sigma of the two errors."""
    noise_variance: float


@inner
def attitude(row: Array) -> Matrix:
    return vector(row, ATTITUDE), vector(row, ATTITUDE + 3), vector(row, ATTITUDE + 6)


@inner
def _shake(row: Array, pieces: Array, length: float) -> float:
    """The greatest double integral of the force, less the line that has the slice's mean and moment."""
    slope = scaled(vector(row, MOMENT), 12 / length**3)
    line, velocity, place, most = plus(vector(row, HELD_FORCE), slope, -length / 2), _ZERO, _ZERO, 0.0
    for k in range(len(pieces)):
        dt, before = pieces[k, _PIECE_DT], norm(place)
        first = plus(_entry(pieces, k, _PIECE_FORCE), line, -1.0)
        last, line = plus(first, slope, -dt), plus(line, slope, dt)
        place = plus(plus(plus(place, velocity, dt), first, dt * dt / 3), last, dt * dt / 6)
        velocity = plus(plus(velocity, first, dt / 2), last, dt / 2)
        most = max(most, max(before, norm(place)) + max(norm(first), norm(last)) * dt * dt / 8)
    return most


@inner
def _wobble(row: Array, pieces: Array, length: float) -> float:
    """The most by which a unit vector is from where the mean rate puts it, back from the slice's end."""
    rate, left, most = vector(row, RATE), length, 0.0
    for k in range(len(pieces)):
        steady, squares = product(attitude(row), exp(scaled(rate, -left))), 0.0
        for i in range(3):
            apart = plus(_entry(pieces, k, _PIECE_ATTITUDE + 3 * i), steady[i], -1.0)
            squares += dot(apart, apart)
        # The difference of two rotations has two equal singular values, and one of 0.
        most, left = max(most, math.sqrt(squares / 2)), left - pieces[k, _PIECE_DT]
    return most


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
    pieces, rate = np.empty((len(samples), _PIECE_COLUMNS)), _ZERO
    for number in range(slices):
        row, filled, taken = table[count + number], 0.0, 0
        row[START] = table[count + number - 1, END] if count + number else end - duration
        row[END] = end - (slices - number - 1) * length
        while k < len(samples) and filled < length * (1 - 1e-9):
            dt = min(samples[k, DT] - used, length - filled)
            rate, force, share = vector(samples[k], GYRO), vector(samples[k], ACCEL), dt / length
            piece, taken = pieces[taken], taken + 1
            for i in range(3):
                put(piece, _PIECE_ATTITUDE + 3 * i, held_R_base[i])
            half_turn = exp(scaled(rate, dt / 2))
            held_R_base = product(held_R_base, half_turn)
            held_force = turn(held_R_base, force)
            held_R_base = product(held_R_base, half_turn)
            piece[_PIECE_DT] = dt
            put(piece, _PIECE_FORCE, held_force)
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
        row[SPEED], row[LATE_RATE] = norm(vector(row, RATE)), norm(plus(vector(row, RATE), rate, -1.0))
        row[SHAKE], row[WOBBLE] = _shake(row, pieces[:taken], length), _wobble(row, pieces[:taken], length)
        if count + number:
            spin_up = norm(plus(vector(row, RATE), vector(table[count + number - 1], RATE), -1.0)) / length
            row[SWAY] = row[SPEED] ** 2 + spin_up
    last_held, last_body = vector(table[-1], HELD_FORCE), vector(table[-1], BODY_FORCE)
    for row in table:
        row[HELD_CHANGE] = norm(plus(vector(row, HELD_FORCE), last_held, -1.0))
        row[BODY_CHANGE] = norm(plus(vector(row, BODY_FORCE), last_body, -1.0))
    return table


@inner
def _kernel_over(start: float, length: float, times: Four, weights: Four) -> Vector:
    """K over one slice: its integral, its slope, and its size at the greater end."""
    integral = slope = at_start = at_end = 0.0
    for n in range(4):
        since = max(times[n] - start, 0.0)
        inside = min(since, length)
        share = inside / length
        integral += weights[n] * inside * (since - inside / 2)
        slope += weights[n] * share * share * (2 * share - 3)  # Of the nearest line, where K has a kink.
        at_start += weights[n] * since
        at_end += weights[n] * (since - inside)
    return integral, slope, max(abs(at_start), abs(at_end))


@inner
def _arm_at(row: Array, t: float, arm: Vector) -> Vector:
    """In the held axes, by this slice's motion."""
    return turn(attitude(row), turn(exp(scaled(vector(row, RATE), t - row[END])), arm))


@inner
def _entry(table: Array, row: int, first: int) -> Vector:
    return table[row, first], table[row, first + 1], table[row, first + 2]


@inner
def _gyro_effect(
    motion: Array, after: Array, outer: int, middle: int, origin: Vector, model: PositionModel
) -> _GyroEffect:
    """Between two ends of slices. An error of the gyro turns the part of the sum that lies further out.

    `after` holds the part of the sum that comes after each end. That less `origin` lies further out.
    """
    whole = true_whole = remainder = bias_weight = scale_weight = noise_variance = outer_size = 0.0
    step = 1 if middle > outer else -1
    for end in range(outer, middle + step, step):
        inner_size = norm(plus(_entry(after, end, 0), origin, -1.0))
        if end != outer:
            k, size = min(end, end - step), max(inner_size, outer_size)
            length, rate = motion[k, END] - motion[k, START], motion[k, SPEED]
            rate_error = model.gyro_bias_limit + model.gyro_scale_limit * rate
            whole += length * rate_error * size
            true_size = size + whole  # As a gyro with no bias and no scale error would have made it.
            added = length * rate_error * true_size
            remainder += length * (rate_error * (true_whole + added / 2) + EARTH_TURN * true_size)
            true_whole += added
            bias_weight += length * true_size
            scale_weight += length * (rate + rate_error) * true_size
            noise_variance += length * (model.gyro_noise + motion[k, GYRO_NOISE]) * true_size**2
        outer_size = inner_size
    return _GyroEffect(whole, remainder, bias_weight, scale_weight, noise_variance)


@inner
def sweep(motion: Array, times: Four, weights: Four, linear: bool, model: PositionModel) -> Sweep:
    """For weights that cancel any constant velocity, so that only the acceleration is left in the sum.

    The sum is then the integral of K(s) a(s), with K(s) = sum of weight * max(time - s, 0). The slices must
    reach back to the earliest time. Past the last one, its motion is taken to go on. If `linear`, the gyro's
    bias and scale errors count as Gaussian, which is tighter while they turn the axes little.
    """
    count, now, arm_length = len(motion), motion[-1, END], norm(model.arm)
    area, total = 0.0, _ZERO  # The integral of K from the slice in hand onwards, and the same of the sum.
    late_rate = gain = stray = 0.0
    for n in range(4):
        gain += abs(weights[n])
        if times[n] > now:
            late_rate += abs(weights[n]) * arm_length * motion[-1, LATE_RATE] * (times[n] - now)
            area += weights[n] * (times[n] - now) ** 2 / 2
            total = plus(total, _arm_at(motion[-1], times[n], model.arm), weights[n])
    total = plus(total, _entry(motion, count - 1, HELD_FORCE), area)
    after = np.empty((count + 1, 3))
    after[count, 0], after[count, 1], after[count, 2] = total
    earliest, centre = min(times), (times[0] + times[1] + times[2] + times[3]) / 4
    first = middle = count
    drift = drift_variance = accel_noise = accel_walk = turned = varied = swing = spread = 0.0
    while first and motion[first - 1, END] >= earliest:
        first = k = first - 1
        start, end = motion[k, START], motion[k, END]
        length, area_before = end - start, abs(area)
        integral, slope, height = _kernel_over(start, length, times, weights)
        area += integral
        total = plus(plus(total, _entry(motion, k, HELD_FORCE), integral), _entry(motion, k, MOMENT), slope)
        for n in range(4):
            if start < times[n] <= end and arm_length:
                total = plus(total, _arm_at(motion[k], times[n], model.arm), weights[n])
        after[k, 0], after[k, 1], after[k, 2] = total
        middle = k if start >= centre else middle

        rate_error = model.gyro_bias_limit + model.gyro_scale_limit * motion[k, SPEED]
        drift += length * rate_error
        drift_variance += length * (model.gyro_noise + motion[k, GYRO_NOISE])
        angle, lever = length * (motion[k, SPEED] + rate_error), max(abs(area), area_before)
        swing += angle * abs(slope)
        turned += angle * lever
        varied += length * height * motion[k, BODY_CHANGE]
        accel_noise += length * (model.accel_noise + motion[k, ACCEL_NOISE]) * height**2
        accel_walk += length * model.accel_walk * lever**2
        spread_here = SpreadTerms(
            change=motion[k, HELD_CHANGE],
            rise=6 * norm(_entry(motion, k, MOMENT)) / length**2,
            sway=arm_length * motion[k, SWAY],
        )
        spread = max(spread, sum(spread_here))
        stray = max(stray, sum(StrayTerms(shake=motion[k, SHAKE], wobble=arm_length * motion[k, WOBBLE])))

    late = _gyro_effect(motion, after, count, middle, _ZERO, model)
    early = _gyro_effect(motion, after, first, middle, total, model)
    gyro_limit, gyro_bias, gyro_scale = early.whole + late.whole, 0.0, 0.0
    if linear:
        gyro_limit = early.remainder + late.remainder
        gyro_bias = model.gyro_bias_sigma * (early.bias_weight + late.bias_weight)
        gyro_scale = model.gyro_scale_sigma * (early.scale_weight + late.scale_weight)
    # A constant error in the body's axes cancels as gravity does, but for how far those axes turn.
    exposure, force = abs(area) + turned, norm(_entry(motion, count - 1, BODY_FORCE))
    variance = VarianceTerms(
        gyro_noise=early.noise_variance + late.noise_variance,
        gyro_bias=gyro_bias**2,
        gyro_scale=gyro_scale**2,
        accel_noise=accel_noise,
        accel_walk=accel_walk,
        accel_bias=(model.accel_bias_sigma * exposure) ** 2,
        accel_scale=(model.accel_scale_sigma * (force * exposure + varied)) ** 2,
    )
    jitter = sum(JitterTerms(stray=gain * stray, late_rate=late_rate))
    limit = sum(LimitTerms(gyro=gyro_limit, jitter=jitter))
    drift += model.limit_sigmas * math.sqrt(drift_variance)
    return Sweep(total, limit, sum(variance), swing, spread, drift, jitter)
