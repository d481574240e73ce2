"""The remainder of one strapdown step, over all of its samples. See docs/remainders.md."""

from __future__ import annotations

import math

import numpy as np

from ...bounds.compiled import Array, kernel
from ...bounds.ledger import spread_over
from ..events import Vector
from .earth import CURVATURE_LIMIT, EARTH_RATE, GRADIENT_LIMIT, GRADIENT_MISMATCH, STANDARD_GRAVITY
from .geometry import Matrix, cross, dot, matrix, norm, plus, put, scaled, turn_back, vector
from .model import (
    ACCEL_NOISE,
    ACCEL_WALK,
    ATTITUDE,
    DT,
    EXTRA_ACCEL_NOISE,
    EXTRA_GYRO_NOISE,
    GYRO_BIAS,
    GYRO_NOISE,
    GYRO_WALK,
    POSITION,
    VELOCITY,
)
from .remainders import (
    BETA,
    JACOBIAN_CURVATURE,
    NOMINAL,
    TEXTBOOK,
    TURN_ERRORS,
    TURN_TERMS,
    UPPER,
    Angles,
    angles,
    crossed,
    everywhere,
    square_gain,
    square_size,
    total,
    turn_terms,
)
from .strapdown import FORCE, MIDDLE, duration

ACCELERATION_TERMS = (*TURN_TERMS, "attitude_remainder", "gravity", "coriolis")
RATE_TERMS = ("turned_bias", "curved_bias", "noise_stretch", "noise_drift", "earth_turn")
_ACCELERATION_TERMS, _RATE_TERMS = len(ACCELERATION_TERMS), len(RATE_TERMS)
_STRETCH = math.pi / 2 - 1
"""(a / 2) / sin(a / 2) - 1 at a = pi. At a smaller angle it is below this times (a / pi)^2."""
_DRIFT = 0.25
"""(a - sin a) / (2 a (1 - cos a)) at a = pi, where it is largest."""
_JACOBIAN_REACH = math.sqrt(math.pi**2 / 4 + 1)
"""The largest norm of the inverse Jacobian of Exp minus the identity."""
# Rows of the table of sizes, after the TURN_ERRORS. The last two hold a norm in their first column.
_THETA, _GYRO, _POSITION, _VELOCITY = range(4, 8)


@kernel
def _measure(
    table: Array, row: int, axis: int, P: Array, blocks: Array, moment: Array, first: int, noise: float
) -> None:
    """Enter the sizes, as an RMS over the step, of z'e plus fresh noise, where z has this second moment."""
    variance, least, textbook = 0.0, 0.0, P[len(P) // 2]
    for i in range(len(moment)):
        for j in range(len(moment)):
            variance += moment[i, j] * P[0, first + i, first + j]
            least += moment[i, j] * textbook[first + i, first + j]
    table[TEXTBOOK, row, axis] = math.sqrt(abs(least) + noise)
    table[NOMINAL, row, axis] = math.sqrt(abs(variance) + noise)
    table[UPPER, row, axis] = table[NOMINAL, row, axis] + spread_over(blocks, moment, first)


@kernel
def _sizes(
    P: Array, blocks: Array, samples: Array, path: Array, axes: Matrix, gyro_noise: float, model: Array
) -> tuple[Array, Vector]:
    """(3, 8, 3) sizes of the errors at the step's start plus the step's noise, and the RMS force per axis."""
    span = duration(samples)
    force, moments, z = np.zeros(3), np.zeros((3, 6, 6)), np.empty(6)
    for k in range(len(samples)):
        F, middle, share = vector(path[k, FORCE, 0], 0), matrix(path[k, MIDDLE]), samples[k, DT] / span
        for axis in range(3):
            force[axis] += share * dot(axes[axis], F) ** 2
            put(z, 0, cross(F, axes[axis]))
            put(z, 3, scaled(turn_back(middle, axes[axis]), -1.0))
            for i in range(6):
                for j in range(6):
                    moments[axis, i, j] += share * z[i] * z[j]
    table, moment, corner = np.zeros((3, 8, 3)), np.empty((6, 6)), np.empty((2, 3, 3))
    turn_noise, accel_walk = gyro_noise * span, model[ACCEL_WALK] * span
    for axis in range(3):
        swing_noise = turn_noise * (force[(axis + 1) % 3] + force[(axis + 2) % 3])
        for row in range(4):
            weights = TURN_ERRORS[row]
            for i in range(6):
                for j in range(6):
                    moment[i, j] = weights[i // 3] * weights[j // 3] * moments[axis, i, j]
            noise = weights[0] ** 2 * swing_noise + weights[1] ** 2 * accel_walk
            _measure(table, row, axis, P, blocks, moment, ATTITUDE, noise)
        for i in range(3):
            for j in range(3):
                corner[0, i, j], corner[1, i, j] = axes[axis][i] * axes[axis][j], moments[axis, 3 + i, 3 + j]
        _measure(table, _THETA, axis, P, blocks, corner[0], ATTITUDE, turn_noise)
        _measure(table, _GYRO, axis, P, blocks, corner[1], GYRO_BIAS, model[GYRO_WALK] * span)
    _measure(table, _POSITION, 0, P, blocks, np.eye(3), POSITION, 0.0)
    _measure(table, _VELOCITY, 0, P, blocks, np.eye(3), VELOCITY, 0.0)
    return table, (math.sqrt(force[0]), math.sqrt(force[1]), math.sqrt(force[2]))


@kernel
def _rate_terms(theta: Angles, bias: Vector, noise: float, span: float, terms: Array) -> None:
    """Sizes that add up to that of the remainder in the attitude error's rate."""
    put(terms[0], 0, scaled(crossed(theta[1], bias), 0.5))
    put(terms[1], 0, everywhere(JACOBIAN_CURVATURE * square_gain(theta) * norm(bias)))
    put(terms[2], 0, everywhere(_STRETCH / math.pi**2 * square_size(theta) * math.sqrt(noise / span)))
    put(terms[3], 0, scaled(theta[0], _DRIFT * noise))
    put(terms[4], 0, everywhere(EARTH_RATE * span * norm(total(terms[:4]))))


@kernel
def step_terms(
    x: Array, P: Array, blocks: Array, samples: Array, path: Array, axes: Matrix, model: Array
) -> tuple[Array, Array, bool]:
    """Size the step's remainder, as an RMS over its length.

    Returns:
        (2, terms, 3) sizes of an acceleration, the same of a turn rate, and whether the envelope was used.
    """
    span, gyro_noise, accel_noise = duration(samples), 0.0, 0.0
    for sample in samples:
        gyro_noise = max(gyro_noise, model[GYRO_NOISE] + sample[EXTRA_GYRO_NOISE])
        accel_noise = max(accel_noise, model[ACCEL_NOISE] + sample[EXTRA_ACCEL_NOISE])
    table, force = _sizes(P, blocks, samples, path, axes, gyro_noise, model)
    accelerations, rates = np.empty((2, _ACCELERATION_TERMS, 3)), np.empty((2, _RATE_TERMS, 3))
    nominal, enveloped = vector(table[NOMINAL, _THETA], 0), False
    for level in (TEXTBOOK, UPPER):
        size, acceleration = table[level], accelerations[level]
        start, accel, gyro = vector(size[_THETA], 0), vector(size[BETA], 0), vector(size[_GYRO], 0)
        drift = plus(scaled(gyro, span), everywhere(norm(start) + span * norm(gyro)), EARTH_RATE * span)
        # The remainder gathered within the step enlarges the error that causes it. Start from a limit
        # that holds at any angle; each round then gives a valid and smaller one.
        turn_noise = gyro_noise * span
        gathered = everywhere(
            _JACOBIAN_REACH * span * norm(gyro)
            + _STRETCH * math.sqrt(3 * turn_noise)
            + _DRIFT * math.pi * turn_noise
        )
        for _ in range(2):
            theta = angles(level, plus(plus(start, drift, 1.0), gathered, 1.0), nominal, model)
            _rate_terms(theta, gyro, gyro_noise, span, rates[level])
            gathered, enveloped = scaled(total(rates[level]), span), enveloped or theta[4]
        moved = crossed(plus(drift, gathered, 1.0), force)
        for row in range(4):
            put(size[row], 0, plus(vector(size[row], 0), moved, TURN_ERRORS[row][0]))
        turn_terms(theta, size, acceleration)
        put(acceleration[-3], 0, crossed(gathered, force))
        reach = size[_POSITION, 0] + span * size[_VELOCITY, 0] + math.sqrt(accel_noise * span**3)
        reach += span * span * (norm(force) + norm(accel))
        travel = span * norm(vector(x, VELOCITY)) + span * span * (norm(force) + STANDARD_GRAVITY)
        slope = GRADIENT_MISMATCH + CURVATURE_LIMIT * (travel + theta[2] * reach / 2)
        put(acceleration[-2], 0, everywhere(slope * reach))
        leak = 2 * EARTH_RATE * span + GRADIENT_LIMIT * span * span
        put(acceleration[-1], 0, everywhere(leak / (1.0 - leak) * norm(total(acceleration[:-1]))))
    return accelerations, rates, enveloped
