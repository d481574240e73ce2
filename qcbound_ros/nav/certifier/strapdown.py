"""A filter step for the members: the filter's own rule, with each member's calibration, biases and noise."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inlined
from ..events import Vector
from ..inertial.earth import earth_rate, gravity
from ..inertial.geometry import (
    IDENTITY,
    NOTHING,
    UP,
    Matrix,
    add,
    cross,
    exp,
    plus,
    product,
    rodrigues,
    scaled,
    transposed,
    turn,
    turn_back,
    vector,
)
from ..inertial.model import ACCEL, DT, GYRO, TURNED, FilterBelief
from ..inertial.preintegration import STANDSTILL_FORCE, duration
from ..inertial.series import rotation
from ..inertial.state import ACCEL_BIAS, FULL, GYRO_BIAS, POSITION, VELOCITY
from ..inertial.truth import (
    BATCH,
    MATRIX,
    Chart,
    Truth,
    batch_of,
    chart_of,
    heading_error,
    matrix_at,
    put_matrix,
    put_vector,
    truth_at,
    vector_at,
)

ACCEL_NOISE, GYRO_NOISE, ACCEL_WALK, GYRO_WALK, GNSS_DRIVE, DRAWS = range(0, 18, 3)
"""First rows of a step's draws, and their number. The first two are means over the step."""
NOISE_MAP = np.zeros((FULL.size, DRAWS))
"""What the draws add to the linear part of the error, but for their effect on the motion."""
for _state, _draw in (
    (ACCEL_BIAS, ACCEL_WALK),
    (GYRO_BIAS, GYRO_WALK),
    (FULL.gnss_error, GNSS_DRIVE),
    (FULL.reading, GYRO_NOISE),
):
    NOISE_MAP[_state : _state + 3, _draw : _draw + 3] = np.eye(3)
_FORCE, _RATE, _ATTITUDE, _DELTA_V, _DELTA_P, _WORK_ROWS = 0, 12, 24, 33, 36, 39
"""First rows of a batch's work space. Each sensor has a matrix for its readings, and then an offset."""


@inlined
def _put_sensor(
    work: Array, row: int, i: int, body_R_imu: Matrix, sensor_matrix: Matrix, offset: Vector
) -> None:
    put_matrix(work, row, i, product(body_R_imu, sensor_matrix))
    put_vector(work, row + 9, i, offset)


@inlined
def _sensed(work: Array, row: int, i: int, reading: Vector) -> Vector:
    return add(turn(matrix_at(work, row, i), reading), vector_at(work, row + 9, i))


@inlined
def _begin(work: Array, batch: Array, draws: Array, i: int, chart: Chart, mean_reading: Vector) -> None:
    """White noise is the same noise once turned. So each draw is turned as the error's coordinates are, and
    its linear effect is then the same for all members."""
    truth = truth_at(batch, i)
    Q, back = product(truth.map_R_body, transposed(chart.map_R_body)), IDENTITY
    accel_noise = vector_at(draws, ACCEL_NOISE, i)
    if chart.coordinates == TURNED:
        heading = heading_error(Q, chart.up)
        back = rodrigues(UP, -heading.sine, heading.versine)
        accel_noise = turn_back(truth.map_R_body, turn(chart.map_R_body, accel_noise))
    gyro_noise = turn(back, vector_at(draws, GYRO_NOISE, i))
    accel_walk, gyro_walk = vector_at(draws, ACCEL_WALK, i), vector_at(draws, GYRO_WALK, i)
    body_R_imu = product(truth.body_R_base, chart.model.base_R_imu)
    force = plus(add(STANDSTILL_FORCE, accel_noise), truth.accel_bias, -1.0)
    _put_sensor(work, _FORCE, i, body_R_imu, truth.accel_matrix, force)
    _put_sensor(work, _RATE, i, body_R_imu, truth.gyro_matrix, plus(gyro_noise, truth.gyro_bias, -1.0))
    put_matrix(work, _ATTITUDE, i, truth.map_R_body)
    put_vector(work, _DELTA_V, i, NOTHING)
    put_vector(work, _DELTA_P, i, NOTHING)
    put_vector(batch, ACCEL_BIAS, i, add(truth.accel_bias, turn(back, accel_walk)))
    put_vector(batch, GYRO_BIAS, i, add(truth.gyro_bias, turn(back, gyro_walk)))
    put_vector(batch, FULL.reading, i, add(mean_reading, gyro_noise))


@inlined
def _integrate(work: Array, i: int, dt: float, rate: Vector, departure: Vector) -> None:
    """One IMU sample, in the IMU's axes."""
    half = rotation(scaled(_sensed(work, _RATE, i, rate), dt / 2))
    middle = product(matrix_at(work, _ATTITUDE, i), half)
    force, delta_v = turn(middle, _sensed(work, _FORCE, i, departure)), vector_at(work, _DELTA_V, i)
    put_matrix(work, _ATTITUDE, i, product(middle, half))
    put_vector(work, _DELTA_P, i, plus(plus(vector_at(work, _DELTA_P, i), delta_v, dt), force, dt * dt / 2))
    put_vector(work, _DELTA_V, i, plus(delta_v, force, dt))


@inlined
def _end(
    work: Array, batch: Array, i: int, truth: Truth, chart: Chart, span: float, earth_turn: Matrix
) -> None:
    """With what gravity and the Earth's turn add, as in `motion.earth_pushes`."""
    delta_v, delta_p, earth = vector_at(work, _DELTA_V, i), vector_at(work, _DELTA_P, i), chart.model.earth
    spin, pull = earth_rate(earth), gravity(plus(truth.position, truth.velocity, span / 2), earth)
    middle_velocity = plus(plus(truth.velocity, delta_v, 0.5), pull, span / 2)
    field = plus(pull, cross(spin, middle_velocity), -2.0)
    delta_p = plus(plus(delta_p, cross(spin, delta_p), -span / 3), field, span * span / 2)
    delta_v = plus(plus(delta_v, cross(spin, delta_v), -span / 2), field, span)
    put_matrix(batch, MATRIX, i, product(earth_turn, matrix_at(work, _ATTITUDE, i)))
    put_vector(batch, POSITION, i, add(plus(truth.position, truth.velocity, span), delta_p))
    put_vector(batch, VELOCITY, i, add(truth.velocity, delta_v))


@kernel
def step_members(members: Array, belief: FilterBelief, samples: Array, draws: Array, decay: float) -> None:
    """`draws` is (batches, DRAWS, BATCH), and `decay` that of the fixes' slow error."""
    chart, span, mean_reading = chart_of(belief), duration(samples), NOTHING
    for sample in samples:
        mean_reading = plus(mean_reading, vector(sample, GYRO), sample[DT] / span)
    earth_turn, base_R_imu = exp(scaled(earth_rate(chart.model.earth), -span)), chart.model.base_R_imu
    work = np.empty(_WORK_ROWS * BATCH)
    for b in range(len(members)):
        batch, own_draws = batch_of(members, b), batch_of(draws, b)
        for i in range(BATCH):
            _begin(work, batch, own_draws, i, chart, mean_reading)
            drive = vector_at(own_draws, GNSS_DRIVE, i)
            put_vector(batch, FULL.gnss_error, i, plus(drive, vector_at(batch, FULL.gnss_error, i), decay))
        for sample in samples:
            dt, rate = sample[DT], turn_back(base_R_imu, vector(sample, GYRO))
            departure = turn_back(base_R_imu, plus(vector(sample, ACCEL), STANDSTILL_FORCE, -1.0))
            for i in range(BATCH):
                _integrate(work, i, dt, rate, departure)
        for i in range(BATCH):
            _end(work, batch, i, truth_at(batch, i), chart, span, earth_turn)
