"""The output predictor: the estimate between two steps of the filter, at a small part of a step's cost.

The state follows the filter's own rule. The covariance moves on from the last step's as if the errors of the
force and of the turn rate stayed what they were then. That is good to a few percent. No bound rests on it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import Vector
from ..outputs import Estimate
from ..parameters import ZERO, Parameters
from .algebra import sandwich, times, transposed_array
from .earth import Earth, earth_rate, gravity
from .estimates import BaseState, as_estimate, published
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
    quaternion,
    scaled,
    skew,
    transposed,
    turn,
    turn_back,
    vector,
)
from .model import ACCEL, DT, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, GYRO
from .odometry import (
    BODY_VELOCITY,
    ODOMETRY_SIZE,
    PLACE,
    POSE_COVARIANCE,
    QUATERNION,
    RATE,
    TWIST_COVARIANCE,
)
from .points import arm_to
from .state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, INERTIAL_STATES, POSITION, VELOCITY, span
from .view import scale_matrix

_START = np.dtype(
    [
        ("x", float, INERTIAL_STATES),  # The published states, but with the position and velocity of the IMU.
        ("map_R_base", float, (3, 3)),
        ("base_R_imu", float, (3, 3)),
        ("gyro_matrix", float, (3, 3)),  # What has been learnt of its scale, in base axes.
        ("arm", float, 3),  # From the IMU to the base frame's origin.
        ("earth_centre", float, 3),
        ("earth_pole", float, 3),
        ("accel_noise", float),
        ("gyro_noise", float),
    ]
)
"""A record, since a kernel takes that in half the time of a named tuple."""
_Start = Any
_POSE_STATES = (*range(POSITION, POSITION + 3), *range(ATTITUDE, ATTITUDE + 3))


class _Travel(NamedTuple):
    """What the samples add, in map axes."""

    span: float
    map_R_base: Matrix
    """At the end."""
    delta_v: Vector
    delta_p: Vector
    mean_reading: Vector
    delta_v_variance: float
    turn_variance: float


@inner
def _travel(start: _Start, samples: Array, spin: Vector) -> _Travel:
    R = matrix(start.map_R_base)
    accel_bias, gyro_bias = vector(start.x, ACCEL_BIAS), vector(start.x, GYRO_BIAS)
    delta_v = delta_p = reading = NOTHING
    span = delta_v_variance = turn_variance = 0.0
    for sample in samples:
        dt = sample[DT]
        rate = turn(matrix(start.gyro_matrix), vector(sample, GYRO))
        half = exp(scaled(plus(rate, gyro_bias, -1.0), dt / 2))
        middle = product(R, half)
        force = turn(middle, plus(vector(sample, ACCEL), accel_bias, -1.0))
        R = product(middle, half)
        delta_p = plus(plus(delta_p, delta_v, dt), force, dt * dt / 2)
        delta_v = plus(delta_v, force, dt)
        reading = plus(reading, rate, dt)
        span += dt
        delta_v_variance += (start.accel_noise + sample[EXTRA_ACCEL_NOISE]) * dt
        turn_variance += (start.gyro_noise + sample[EXTRA_GYRO_NOISE]) * dt
    R = product(exp(scaled(spin, -span)), R)
    return _Travel(span, R, delta_v, delta_p, scaled(reading, 1.0 / span), delta_v_variance, turn_variance)


@inner
def _add(A: Array, row: int, column: int, block: Matrix, factor: float) -> None:
    for i in range(3):
        for j in range(3):
            A[row + i, column + j] += factor * block[i][j]


@inner
def _sparse_sandwich(A: Array, P: Array) -> Array:
    """A P A', exactly symmetric, for an A that is mostly zeros."""
    out = times(A, transposed_array(times(A, P)))
    for i in range(len(out)):
        for j in range(i):
            out[i, j] = out[j, i]
    return out


@inner
def _covariance(before: Array, travel: _Travel, arm: Vector) -> Array:
    span, R, n = travel.span, travel.map_R_base, len(before) - 6
    F, force, rate = np.eye(n + 6), n, n + 3
    _add(F, POSITION, VELOCITY, IDENTITY, span)
    _add(F, POSITION, ATTITUDE, skew(travel.delta_p), -1.0)
    _add(F, POSITION, force, R, span * span / 2)
    _add(F, VELOCITY, ATTITUDE, skew(travel.delta_v), -1.0)
    _add(F, VELOCITY, force, R, span)
    _add(F, VELOCITY, rate, product(skew(travel.delta_v), R), -span / 2)
    _add(F, ATTITUDE, rate, R, span)
    P = _sparse_sandwich(F, before)
    _add(P, POSITION, POSITION, IDENTITY, travel.delta_v_variance * span * span / 3)
    _add(P, POSITION, VELOCITY, IDENTITY, travel.delta_v_variance * span / 2)
    _add(P, VELOCITY, POSITION, IDENTITY, travel.delta_v_variance * span / 2)
    _add(P, VELOCITY, VELOCITY, IDENTITY, travel.delta_v_variance)
    _add(P, ATTITUDE, ATTITUDE, IDENTITY, travel.turn_variance)
    lever = skew(turn(R, arm))  # The base swings about the IMU with the noise of the mean rate.
    _add(P, VELOCITY, VELOCITY, product(lever, transposed(lever)), travel.turn_variance / (span * span))
    return P


@inner
def _put_covariances(odometry: Array, P: Array, R: Matrix, velocity: Vector) -> None:
    rows = np.zeros((6, len(P)))
    _add(rows, 0, VELOCITY, transposed(R), 1.0)
    _add(rows, 0, ATTITUDE, product(transposed(R), skew(velocity)), 1.0)
    _add(rows, 3, len(P) - 3, IDENTITY, 1.0)
    of_twist = _sparse_sandwich(rows, P)
    for i in range(6):
        for j in range(6):
            odometry[POSE_COVARIANCE + 6 * i + j] = P[_POSE_STATES[i], _POSE_STATES[j]]
            odometry[TWIST_COVARIANCE + 6 * i + j] = of_twist[i, j]


@kernel
def _carried(
    starts: NDArray[np.void], covariance: Array, samples: Array, gyro: Vector, gyro_variance: float
) -> tuple[Array, Vector, Array, Array]:
    """The odometry; then the velocity, map_R_base and the covariance, which only a whole estimate needs."""
    start = starts[0]
    arm, earth = vector(start.arm, 0), Earth(vector(start.earth_centre, 0), vector(start.earth_pole, 0))
    spin = earth_rate(earth)
    travel = _travel(start, samples, spin)
    span, R = travel.span, travel.map_R_base
    position, velocity = vector(start.x, POSITION), vector(start.x, VELOCITY)
    pull = gravity(plus(position, velocity, span / 2), earth)
    field = plus(pull, cross(spin, velocity), -2.0)
    position = plus(add(plus(position, velocity, span), travel.delta_p), field, span * span / 2)
    velocity = plus(add(velocity, travel.delta_v), field, span)

    standstill_reading = add(vector(start.x, GYRO_BIAS), turn_back(R, spin))
    velocity = add(velocity, turn(R, cross(plus(travel.mean_reading, standstill_reading, -1.0), arm)))
    odometry, map_R_base, P = np.empty(ODOMETRY_SIZE), as_array(R), _covariance(covariance, travel, arm)
    put(odometry, PLACE, add(position, turn(R, arm)))
    for i, part in enumerate(quaternion(map_R_base)):
        odometry[QUATERNION + i] = part
    put(odometry, BODY_VELOCITY, turn_back(R, velocity))
    newest = turn(matrix(start.gyro_matrix), turn(matrix(start.base_R_imu), gyro))
    put(odometry, RATE, plus(newest, standstill_reading, -1.0))
    _put_covariances(odometry, P, R, velocity)
    for i in range(3, 6):
        odometry[TWIST_COVARIANCE + 6 * i + i] += gyro_variance
    return odometry, velocity, map_R_base, P


class OutputPredictor:
    """Carries one step's filter on through the samples that have come since.

    In both methods `gyro` is the newest sample, in the IMU's axes, and `period` the interval between samples.
    """

    def __init__(self, state: Filter, aligned: bool, base_R_imu: Array, parameters: Parameters) -> None:
        layout, model, arm = state.layout, state.model, arm_to(ZERO, parameters)
        base = published(state.bare_belief(), arm)
        # The published bias leaves out what M makes of gravity. Without those columns it is the filter's own.
        force = -base.jacobian[span(layout, "accel_bias")]
        force[:, layout.estimated :] = 0.0
        base.x[:ATTITUDE] = state.x[:ATTITUDE]
        x, noises = base.x[:INERTIAL_STATES], (model.accel_noise, model.gyro_noise)
        matrices = base.map_R_base, base_R_imu, scale_matrix(state.bare_belief(), layout.gyro_scale)
        self._start = np.array([(x, *matrices, arm, *model.earth, *noises)], _START)
        self._covariance = sandwich(np.concatenate((base.jacobian, force, base.twist_jacobian[3:])), state.P)
        """Of the published errors; then of the force's, and of the turn rate's, in base axes."""
        self._x, self._state, self._aligned, self._parameters = base.x, state, aligned, parameters

    def odometry(self, samples: Array, gyro: Vector, period: float) -> Array:
        """The same as `odometry_of` the estimate, in half the time."""
        variance = self._state.model.gyro_noise / (period or 1e-3)
        return _carried(self._start, self._covariance, samples, as_vector(gyro), variance)[0]

    def estimate(self, t: float, samples: Array, gyro: Vector, period: float) -> Estimate:
        odometry, velocity, map_R_base, P = _carried(
            self._start, self._covariance, samples, as_vector(gyro), 0.0
        )
        x, n = self._x.copy(), len(self._x)
        x[POSITION : POSITION + 3], x[VELOCITY : VELOCITY + 3] = odometry[PLACE:QUATERNION], velocity
        twist, of_twist = odometry[BODY_VELOCITY:TWIST_COVARIANCE], odometry[TWIST_COVARIANCE:].reshape(6, 6)
        now = BaseState(x, map_R_base, P[:n, :n].copy(), twist, of_twist)
        return as_estimate(t, now, self._state, period, self._aligned, self._parameters)
