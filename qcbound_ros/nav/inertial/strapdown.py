"""One step of the inertial solution over a table of IMU samples, with its exact Jacobian and noise.

Each sample turns the attitude for half its interval, accelerates at that attitude, and turns it again.
"""

from __future__ import annotations

import math

import numpy as np

from ...bounds.compiled import Array, kernel
from .earth import earth_rate, gravity, gravity_gradient
from .geometry import (
    IDENTITY,
    as_array,
    cross,
    exp,
    left_jacobian,
    matrix,
    orthonormal,
    plus,
    product,
    put,
    scaled,
    turn,
    turn_back,
    vector,
)
from .model import (
    ACCEL,
    ACCEL_BIAS,
    ACCEL_NOISE,
    ACCEL_WALK,
    DT,
    EXTRA_ACCEL_NOISE,
    EXTRA_GYRO_NOISE,
    GNSS_ERROR,
    GNSS_TIME,
    GNSS_VARIANCE,
    GYRO,
    GYRO_BIAS,
    GYRO_NOISE,
    GYRO_WALK,
    POSITION,
    READING,
    STATES,
    VELOCITY,
)

# A path holds, for each sample, these 3 x 3 matrices. The first row of FORCE is the specific force in
# map axes; the others are the attitude in mid-sample, the Earth's turn in half a sample, and how a
# gyro error moves the attitude error in each half.
FORCE, MIDDLE, EARTH, FIRST_HALF, SECOND_HALF = range(5)


@kernel
def duration(samples: Array) -> float:
    total = 0.0
    for sample in samples:
        total += sample[DT]
    return total


@kernel
def integrate(x: Array, map_R_base: Array, samples: Array, model: Array) -> tuple[Array, Array, Array]:
    """The state and attitude after the samples, and the path (samples, 5, 3, 3) that led there."""
    p, v, R = vector(x, POSITION), vector(x, VELOCITY), matrix(map_R_base)
    omega, span = earth_rate(model), duration(samples)
    reading = (0.0, 0.0, 0.0)
    path = np.empty((len(samples), 5, 3, 3))
    for k in range(len(samples)):
        dt = samples[k, DT]
        reading = plus(reading, vector(samples[k], GYRO), dt / span)
        half_turn = scaled(plus(vector(samples[k], GYRO), vector(x, GYRO_BIAS), -1.0), dt / 2)
        earth, body, jacobian = exp(scaled(omega, -dt / 2)), exp(half_turn), left_jacobian(half_turn)
        first = product(earth, R)
        middle = product(first, body)
        second = product(earth, middle)
        R = product(second, body)
        force = turn(middle, plus(vector(samples[k], ACCEL), vector(x, ACCEL_BIAS), -1.0))
        a = plus(plus(force, gravity(p, model), 1.0), cross(omega, v), -2.0)
        p = plus(plus(p, v, dt), a, dt * dt / 2)
        v = plus(v, a, dt)
        for i in range(3):
            put(path[k, FORCE, i], 0, force)
            put(path[k, MIDDLE, i], 0, middle[i])
            put(path[k, EARTH, i], 0, earth[i])
            put(path[k, FIRST_HALF, i], 0, scaled(turn_back(jacobian, first[i]), -dt / 2))
            put(path[k, SECOND_HALF, i], 0, scaled(turn_back(jacobian, second[i]), -dt / 2))
    after = x.copy()
    put(after, POSITION, p)
    put(after, VELOCITY, v)
    put(after, GNSS_ERROR, scaled(vector(x, GNSS_ERROR), math.exp(-span / model[GNSS_TIME])))
    put(after, READING, reading)
    return after, as_array(orthonormal(R)), path


@kernel
def linearise(x: Array, samples: Array, path: Array, model: Array) -> tuple[Array, Array]:
    """F and G of the step's linear part, e+ = F e + G w, for w of unit covariance.

    w holds 12 numbers for each sample: the accelerometer's and the gyro's noise, then the walk of each
    bias after it. Its last 3 drive the GNSS error. Each row is carried backwards through the samples.
    """
    count, span = len(samples), duration(samples)
    omega, gradient = earth_rate(model), gravity_gradient(vector(x, POSITION), model)
    F, G = np.zeros((STATES, STATES)), np.zeros((STATES, 12 * count + 3))
    sigmas, elapsed = np.empty((count, 4)), 0.0
    for k in range(count):
        dt = samples[k, DT]
        elapsed += dt
        sigmas[k, 0] = math.sqrt((model[ACCEL_NOISE] + samples[k, EXTRA_ACCEL_NOISE]) / dt)
        sigmas[k, 1] = math.sqrt((model[GYRO_NOISE] + samples[k, EXTRA_GYRO_NOISE]) / dt)
        sigmas[k, 2], sigmas[k, 3] = math.sqrt(model[ACCEL_WALK] * dt), math.sqrt(model[GYRO_WALK] * dt)
        for i in range(3):
            G[ACCEL_BIAS + i, 12 * k + 6 + i], G[GYRO_BIAS + i, 12 * k + 9 + i] = sigmas[k, 2], sigmas[k, 3]
            G[READING + i, 12 * k + 3 + i] = -sigmas[k, 1] * dt / span
            G[READING + i, 12 * k + 9 + i] = sigmas[k, 3] * elapsed / span
    for row in range(ACCEL_BIAS):
        unit = IDENTITY[row % 3]
        p, v, theta = scaled(unit, row < 3), scaled(unit, 3 <= row < 6), scaled(unit, row >= 6)
        accel_bias = gyro_bias = (0.0, 0.0, 0.0)
        for k in range(count - 1, -1, -1):
            dt, earth = samples[k, DT], matrix(path[k, EARTH])
            a = plus(scaled(v, dt), p, dt * dt / 2)
            middle = plus(turn_back(earth, theta), cross(vector(path[k, FORCE, 0], 0), a), 1.0)
            accel = scaled(turn_back(matrix(path[k, MIDDLE]), a), -1.0)
            gyro = turn_back(matrix(path[k, SECOND_HALF]), theta)
            gyro = plus(gyro, turn_back(matrix(path[k, FIRST_HALF]), middle), 1.0)
            for part, effect in enumerate((accel, gyro, accel_bias, gyro_bias)):
                put(G[row], 12 * k + 3 * part, scaled(effect, sigmas[k, part]))
            accel_bias, gyro_bias = plus(accel_bias, accel, 1.0), plus(gyro_bias, gyro, 1.0)
            theta = turn_back(earth, middle)
            v = plus(plus(v, p, dt), cross(a, omega), -2.0)
            p = plus(p, turn(gradient, a), 1.0)
        for part, effect in enumerate((p, v, theta, accel_bias, gyro_bias)):
            put(F[row], 3 * part, effect)
    for i in range(ACCEL_BIAS, READING):
        F[i, i] = 1.0
    decay = math.exp(-span / model[GNSS_TIME])
    for i in range(3):
        F[GNSS_ERROR + i, GNSS_ERROR + i] = decay
        G[GNSS_ERROR + i, 12 * count + i] = math.sqrt(model[GNSS_VARIANCE] * (1.0 - decay * decay))
    return F, G
