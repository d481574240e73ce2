"""States that may be the true one, and their exact errors from an estimate.

The certifier moves thousands of them, its *members*. They lie in an array of (batches, ROWS, BATCH), so a
loop over one batch vectorises. The rows are those of the FULL layout, in which a part that the filter lacks
stays 0, and then the attitude's matrix. docs/mathematics/remainders.md defines the coordinates.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inlined, inner
from ..events import Vector
from .earth import earth_rate, vertical
from .geometry import (
    NOTHING,
    UP,
    Matrix,
    add,
    cross,
    dot,
    matrix,
    plus,
    product,
    rodrigues,
    scaled,
    transposed,
    turn,
    turn_back,
    vector,
)
from .model import BODY, PLAIN, TURNED, FilterBelief, FilterModel
from .series import angle_over_length, quaternion_direction, rotation
from .state import ACCEL_BIAS, ATTITUDE, FULL, GYRO_BIAS, INERTIAL_STATES, POSITION, VELOCITY
from .view import estimate_of

BATCH = 64
MATRIX, ROWS = FULL.size, FULL.size + 9
"""The first row of the attitude's matrix, and the number of rows."""


class Truth(NamedTuple):
    """One member. As in the filter, it is the IMU's place, and the biases are in the body's axes."""

    position: Vector
    velocity: Vector
    map_R_body: Matrix
    accel_bias: Vector
    gyro_bias: Vector
    body_R_base: Matrix
    slope: float
    wheel_scale: float
    time_offset: float
    baseline_yaw: float
    pose_origin_yaw: float
    pose_odometry_scale: float
    pose_odometry_mounting: Vector
    added_arm: Vector
    accel_matrix: Matrix
    gyro_matrix: Matrix
    """I + M of each sensor, in the IMU's axes."""
    reading: Vector
    """The gyro's mean over the last step, with its noise."""


class Chart(NamedTuple):
    """The estimate that errors are measured from, and their coordinates."""

    position: Vector
    velocity: Vector
    map_R_body: Matrix
    accel_bias: Vector
    gyro_bias: Vector
    slope: float
    time_offset: float
    added_arm: Vector
    reading: Vector
    up: Vector
    coordinates: int
    model: FilterModel


@inner
def chart_of(belief: FilterBelief) -> Chart:
    x, layout = belief.x, belief.layout
    return Chart(
        position=vector(x, POSITION),
        velocity=vector(x, VELOCITY),
        map_R_body=matrix(belief.map_R_body),
        accel_bias=vector(x, ACCEL_BIAS),
        gyro_bias=vector(x, GYRO_BIAS),
        slope=x[layout.travel_slope + 1] if layout.travel_slope >= 0 else 0.0,
        time_offset=x[layout.time_offset] if layout.time_offset >= 0 else 0.0,
        added_arm=estimate_of(belief, layout.lever_arm),
        reading=vector(x, layout.reading),
        up=vertical(vector(x, POSITION), belief.model.earth),
        coordinates=belief.coordinates,
        model=belief.model,
    )


@inlined
def batch_of(array: Array, index: int) -> Array:
    """array[index], flat. The compiler then knows where each row lies, and that none overlap."""
    return array[index].reshape(-1)  # type: ignore[no-any-return]


@inlined
def number_at(batch: Array, row: int, i: int) -> float:
    """An unsigned index spares the test for a negative one."""
    return batch[np.uint64(row * BATCH + i)]  # type: ignore[no-any-return]


@inlined
def put_number(batch: Array, row: int, i: int, number: float) -> None:
    batch[np.uint64(row * BATCH + i)] = number


@inlined
def vector_at(batch: Array, row: int, i: int) -> Vector:
    return number_at(batch, row, i), number_at(batch, row + 1, i), number_at(batch, row + 2, i)


@inlined
def put_vector(batch: Array, row: int, i: int, a: Vector) -> None:
    put_number(batch, row, i, a[0])
    put_number(batch, row + 1, i, a[1])
    put_number(batch, row + 2, i, a[2])


@inlined
def matrix_at(batch: Array, row: int, i: int) -> Matrix:
    return vector_at(batch, row, i), vector_at(batch, row + 3, i), vector_at(batch, row + 6, i)


@inlined
def put_matrix(batch: Array, row: int, i: int, A: Matrix) -> None:
    put_vector(batch, row, i, A[0])
    put_vector(batch, row + 3, i, A[1])
    put_vector(batch, row + 6, i, A[2])


@inlined
def _sensor_matrix(batch: Array, scale: int, coupling: int, i: int) -> Matrix:
    """The couplings are in the order of CROSS_AXES."""
    x, y, z = vector_at(batch, scale, i)
    (xy, xz, yx), (yz, zx, zy) = vector_at(batch, coupling, i), vector_at(batch, coupling + 3, i)
    return (1.0 + x, xy, xz), (yx, 1.0 + y, yz), (zx, zy, 1.0 + z)


@inlined
def truth_at(batch: Array, i: int) -> Truth:
    return Truth(
        position=vector_at(batch, POSITION, i),
        velocity=vector_at(batch, VELOCITY, i),
        map_R_body=matrix_at(batch, MATRIX, i),
        accel_bias=vector_at(batch, ACCEL_BIAS, i),
        gyro_bias=vector_at(batch, GYRO_BIAS, i),
        body_R_base=rotation((0.0, 0.0, -number_at(batch, FULL.travel_slope, i))),
        slope=number_at(batch, FULL.travel_slope + 1, i),
        wheel_scale=number_at(batch, FULL.wheel_scale, i),
        time_offset=number_at(batch, FULL.time_offset, i),
        baseline_yaw=number_at(batch, FULL.baseline_yaw, i),
        pose_origin_yaw=number_at(batch, FULL.pose_origin_yaw, i),
        pose_odometry_scale=number_at(batch, FULL.pose_odometry_scale, i),
        pose_odometry_mounting=vector_at(batch, FULL.pose_odometry_mounting, i),
        added_arm=vector_at(batch, FULL.lever_arm, i),
        accel_matrix=_sensor_matrix(batch, FULL.accel_scale, FULL.accel_cross, i),
        gyro_matrix=_sensor_matrix(batch, FULL.gyro_scale, FULL.gyro_cross, i),
        reading=vector_at(batch, FULL.reading, i),
    )


@inlined
def sensed(truth: Truth, chart: Chart, sensor_matrix: Matrix, reading: Vector) -> Vector:
    """What a reading in base axes stands for, in the body's axes."""
    base_R_imu = chart.model.base_R_imu
    return turn(truth.body_R_base, turn(base_R_imu, turn(sensor_matrix, turn_back(base_R_imu, reading))))


@inlined
def true_turn_rate(truth: Truth, chart: Chart) -> Vector:
    """The mean of the last step against the ground, in the body's axes."""
    noise = plus(truth.reading, chart.reading, -1.0)
    rate = plus(add(sensed(truth, chart, truth.gyro_matrix, chart.reading), noise), truth.gyro_bias, -1.0)
    return plus(rate, turn_back(truth.map_R_body, earth_rate(chart.model.earth)), -1.0)


@inlined
def true_velocity(truth: Truth, chart: Chart, arm: Vector) -> Vector:
    """Over the ground, of the end of an arm from the IMU. Both are in the body's axes."""
    return add(turn_back(truth.map_R_body, truth.velocity), cross(true_turn_rate(truth, chart), arm))


@inlined
def true_antenna_arm(truth: Truth, arm: Vector) -> Vector:
    """In the body's axes, from the configured one in the base's."""
    return add(turn(truth.body_R_base, arm), truth.added_arm)


def exact_model(model: Callable[..., Vector]) -> Callable[..., Array]:
    """From `model(truth, chart, *arguments)`, a kernel that gives (batches, 3, BATCH) for all the members."""
    inlined(model)

    def for_each_member(members: Array, belief: FilterBelief, arguments: tuple[Any, ...]) -> Array:
        chart, out = chart_of(belief), np.empty((len(members), 3, BATCH))
        for b in range(len(members)):
            batch, readings = batch_of(members, b), batch_of(out, b)
            for i in range(BATCH):
                put_vector(readings, 0, i, model(truth_at(batch, i), chart, *arguments))
        return out

    # Numba names machine code after its function, and kernels from the cache must not share a name.
    for_each_member.__name__ = for_each_member.__qualname__ = f"each_{model.__name__}"
    return kernel(for_each_member)


class HeadingError(NamedTuple):
    angle: float
    sine: float
    versine: float
    """1 less the cosine."""


@inlined
def heading_error(Q: Matrix, up: Vector) -> HeadingError:
    """Of the attitude error Q, whether its tilt comes first or last."""
    scalar, part = quaternion_direction(Q)
    along = dot(part, up)
    norm = 2.0 / (scalar * scalar + along * along)
    return HeadingError(
        along * angle_over_length(scalar, along * along), norm * scalar * along, norm * along**2
    )


@inlined
def _hidden(truth: Truth, chart: Chart, velocity: Vector, map_R_body: Matrix) -> Vector:
    """What the position's error holds besides the plain one, for this velocity and attitude."""
    by_offset = scaled(plus(velocity, chart.velocity, -1.0), truth.time_offset - chart.time_offset)
    arm_error = plus(truth.added_arm, chart.added_arm, -1.0)
    by_arm = plus(turn(map_R_body, arm_error), turn(chart.map_R_body, arm_error), -1.0)
    return NOTHING if chart.coordinates == PLAIN else add(by_offset, by_arm)


@inlined
def _climb(truth: Truth, chart: Chart, velocity_error: Vector) -> Vector:
    """What BODY coordinates take from the velocity's error."""
    forward, _, up = transposed(chart.map_R_body)
    return scaled(up, (truth.slope - chart.slope) * dot(forward, velocity_error))


@kernel
def inertial_errors(members: Array, belief: FilterBelief) -> Array:
    """(batches, INERTIAL_STATES, BATCH). The other states' errors are plain differences."""
    chart, out = chart_of(belief), np.empty((len(members), INERTIAL_STATES, BATCH))
    for b in range(len(members)):
        batch, errors = batch_of(members, b), batch_of(out, b)
        for i in range(BATCH):
            _put_error(errors, i, truth_at(batch, i), chart)
    return out


@inlined
def _put_error(errors: Array, i: int, truth: Truth, chart: Chart) -> None:
    Q = product(truth.map_R_body, transposed(chart.map_R_body))
    heading = heading_error(Q, NOTHING if chart.coordinates == PLAIN else chart.up)
    back = rodrigues(chart.up, -heading.sine, heading.versine)
    velocity = plus(truth.velocity, chart.velocity, -1.0)
    accel_bias = plus(truth.accel_bias, chart.accel_bias, -1.0)
    gyro_bias = plus(truth.gyro_bias, chart.gyro_bias, -1.0)
    if chart.coordinates == BODY:
        tilt = product(back, Q)
        velocity = plus(turn_back(Q, truth.velocity), chart.velocity, -1.0)
        velocity = plus(velocity, _climb(truth, chart, velocity), -1.0)
    else:
        tilt, bias_turn = product(Q, back), rodrigues(UP, heading.sine, heading.versine)
        accel_bias, gyro_bias = turn(bias_turn, accel_bias), turn(bias_turn, gyro_bias)
    scalar, part = quaternion_direction(tilt)
    tilt_angle = scaled(part, angle_over_length(scalar, dot(part, part)))
    hidden = _hidden(truth, chart, truth.velocity, truth.map_R_body)
    put_vector(errors, POSITION, i, add(plus(truth.position, chart.position, -1.0), hidden))
    put_vector(errors, VELOCITY, i, velocity)
    put_vector(errors, ATTITUDE, i, plus(tilt_angle, chart.up, heading.angle))
    put_vector(errors, ACCEL_BIAS, i, accel_bias)
    put_vector(errors, GYRO_BIAS, i, gyro_bias)


@kernel
def put_inertial_errors(members: Array, belief: FilterBelief, errors: Array) -> None:
    """The inverse of `inertial_errors`. The members must have their other states already."""
    chart = chart_of(belief)
    for b in range(len(members)):
        batch, own = batch_of(members, b), batch_of(errors, b)
        for i in range(BATCH):
            _put_truth(batch, own, i, chart)


@inlined
def _put_truth(batch: Array, errors: Array, i: int, chart: Chart) -> None:
    truth, angle, velocity = (
        truth_at(batch, i),
        vector_at(errors, ATTITUDE, i),
        vector_at(errors, VELOCITY, i),
    )
    heading = 0.0 if chart.coordinates == PLAIN else dot(angle, chart.up)
    yaw, tilt = rotation(scaled(chart.up, heading)), rotation(plus(angle, chart.up, -heading))
    if chart.coordinates == BODY:
        Q = product(yaw, tilt)
        velocity = turn(Q, add(add(chart.velocity, velocity), _climb(truth, chart, velocity)))
    else:
        Q, velocity = product(tilt, yaw), add(chart.velocity, velocity)
    back = rotation((0.0, 0.0, -heading if chart.coordinates == TURNED else 0.0))
    map_R_body = product(Q, chart.map_R_body)
    position = add(chart.position, vector_at(errors, POSITION, i))
    accel_bias, gyro_bias = vector_at(errors, ACCEL_BIAS, i), vector_at(errors, GYRO_BIAS, i)
    put_vector(batch, POSITION, i, plus(position, _hidden(truth, chart, velocity, map_R_body), -1.0))
    put_vector(batch, VELOCITY, i, velocity)
    put_matrix(batch, MATRIX, i, map_R_body)
    put_vector(batch, ACCEL_BIAS, i, add(chart.accel_bias, turn(back, accel_bias)))
    put_vector(batch, GYRO_BIAS, i, add(chart.gyro_bias, turn(back, gyro_bias)))
