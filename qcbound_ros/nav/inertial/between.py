"""The estimate between two steps of the filter, at a small part of a step's cost.

The state follows the filter's own rule. The covariance moves on from the last step's as if the errors of the
force and of the turn rate stayed what they were then. That is good to a few percent. No bound rests on it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...bounds.compiled import Array, kernel
from ...bounds.inner import inner
from ..events import Vector
from ..outputs import Estimate
from ..parameters import ZERO, Parameters
from .algebra import sandwich
from .earth import Earth, earth_rate, gravity
from .estimates import BaseState, as_estimate, base_twist, published
from .filter import Filter
from .geometry import (
    IDENTITY,
    NOTHING,
    Matrix,
    add,
    as_array,
    as_vector,
    cross,
    exp,
    matrix,
    plus,
    product,
    put,
    scaled,
    skew,
    transposed,
    turn,
    turn_back,
    vector,
)
from .model import ACCEL, DT, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, GYRO
from .points import arm_to
from .state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY, span


class _Start(NamedTuple):
    x: Array
    """The published states, but with the position and velocity of the IMU."""
    map_R_base: Array
    covariance: Array
    """Of the published errors; then of the force's, and of the turn rate's, in base axes."""
    arm: Vector
    """From the IMU to the base frame's origin."""
    earth: Earth
    accel_noise: float
    gyro_noise: float


class _Travel(NamedTuple):
    """What the samples add, in map axes."""

    span: float
    map_R_base: Matrix
    """At the end."""
    kick: Vector
    shift: Vector
    mean_reading: Vector
    kick_variance: float
    turn_variance: float


@inner
def _travel(start: _Start, samples: Array) -> _Travel:
    R = matrix(start.map_R_base)
    accel_bias, gyro_bias = vector(start.x, ACCEL_BIAS), vector(start.x, GYRO_BIAS)
    kick = shift = reading = NOTHING
    span = kick_variance = turn_variance = 0.0
    for sample in samples:
        dt = sample[DT]
        half = exp(scaled(plus(vector(sample, GYRO), gyro_bias, -1.0), dt / 2))
        middle = product(R, half)
        force = turn(middle, plus(vector(sample, ACCEL), accel_bias, -1.0))
        R = product(middle, half)
        shift = plus(plus(shift, kick, dt), force, dt * dt / 2)
        kick = plus(kick, force, dt)
        reading = plus(reading, vector(sample, GYRO), dt)
        span += dt
        kick_variance += (start.accel_noise + sample[EXTRA_ACCEL_NOISE]) * dt
        turn_variance += (start.gyro_noise + sample[EXTRA_GYRO_NOISE]) * dt
    R = product(exp(scaled(earth_rate(start.earth), -span)), R)
    return _Travel(span, R, kick, shift, scaled(reading, 1.0 / span), kick_variance, turn_variance)


@inner
def _add(A: Array, row: int, column: int, block: Matrix, factor: float) -> None:
    for i in range(3):
        for j in range(3):
            A[row + i, column + j] += factor * block[i][j]


@inner
def _covariance(start: _Start, travel: _Travel) -> Array:
    span, R, n = travel.span, travel.map_R_base, len(start.x)
    F, force, rate = np.eye(n + 6), n, n + 3
    _add(F, POSITION, VELOCITY, IDENTITY, span)
    _add(F, POSITION, ATTITUDE, skew(travel.shift), -1.0)
    _add(F, POSITION, force, R, span * span / 2)
    _add(F, VELOCITY, ATTITUDE, skew(travel.kick), -1.0)
    _add(F, VELOCITY, force, R, span)
    _add(F, VELOCITY, rate, product(skew(travel.kick), R), -span / 2)
    _add(F, ATTITUDE, rate, R, span)
    P = sandwich(F, start.covariance)
    _add(P, POSITION, POSITION, IDENTITY, travel.kick_variance * span * span / 3)
    _add(P, POSITION, VELOCITY, IDENTITY, travel.kick_variance * span / 2)
    _add(P, VELOCITY, POSITION, IDENTITY, travel.kick_variance * span / 2)
    _add(P, VELOCITY, VELOCITY, IDENTITY, travel.kick_variance)
    _add(P, ATTITUDE, ATTITUDE, IDENTITY, travel.turn_variance)
    lever = skew(turn(R, start.arm))  # The base swings about the IMU with the noise of the mean rate.
    _add(P, VELOCITY, VELOCITY, product(lever, transposed(lever)), travel.turn_variance / (span * span))
    return P


@kernel
def _carried(start: _Start, samples: Array, gyro: Vector) -> BaseState:
    travel, spin = _travel(start, samples), earth_rate(start.earth)
    span, R = travel.span, travel.map_R_base
    position, velocity = vector(start.x, POSITION), vector(start.x, VELOCITY)
    pull = gravity(plus(position, velocity, span / 2), start.earth)
    field = plus(pull, cross(spin, velocity), -2.0)
    position = plus(add(plus(position, velocity, span), travel.shift), field, span * span / 2)
    velocity = plus(add(velocity, travel.kick), field, span)

    at_rest = add(vector(start.x, GYRO_BIAS), turn_back(R, spin))
    velocity = add(velocity, turn(R, cross(plus(travel.mean_reading, at_rest, -1.0), start.arm)))
    x, twist = start.x.copy(), np.empty(6)
    put(x, POSITION, add(position, turn(R, start.arm)))
    put(x, VELOCITY, velocity)
    put(twist, 0, turn_back(R, velocity))
    put(twist, 3, plus(gyro, at_rest, -1.0))

    P, rows = _covariance(start, travel), np.zeros((6, len(x) + 6))
    _add(rows, 0, VELOCITY, transposed(R), 1.0)
    _add(rows, 0, ATTITUDE, product(transposed(R), skew(velocity)), 1.0)
    _add(rows, 3, len(x) + 3, IDENTITY, 1.0)
    return BaseState(x, as_array(R), P[: len(x), : len(x)].copy(), twist, sandwich(rows, P))


class Between:
    """Carries one step's filter on through the samples that have come since."""

    def __init__(self, state: Filter, aligned: bool, parameters: Parameters) -> None:
        layout, model, arm = state.layout, state.model, arm_to(ZERO, parameters)
        base, (_, twist) = published(state.bare_belief(), arm), base_twist(state.bare_belief(), arm, NOTHING)
        # The published bias leaves out what M makes of gravity. Without those columns it is the filter's own.
        force = -base.jacobian[span(layout, "accel_bias")]
        force[:, layout.estimated :] = 0.0
        base.x[:ATTITUDE] = state.x[:ATTITUDE]
        self._start = _Start(
            x=base.x,
            map_R_base=base.map_R_base,
            covariance=sandwich(np.vstack((base.jacobian, force, twist[3:])), state.P),
            arm=arm,
            earth=model.earth,
            accel_noise=model.accel_noise,
            gyro_noise=model.gyro_noise,
        )
        self._state, self._aligned, self._parameters = state, aligned, parameters

    def estimate(self, t: float, samples: Array, gyro: Array, period: float) -> Estimate:
        """`gyro` is the newest sample, in base axes, and `period` the interval between samples."""
        now = _carried(self._start, samples, as_vector(gyro.tolist()))
        return as_estimate(t, now, self._state, period, self._aligned, self._parameters)
