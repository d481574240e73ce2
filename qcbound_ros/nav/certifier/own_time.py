"""Each member has a time offset of its own, so its fix was read at another point of the antenna's path."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..events import Vector
from ..inertial.earth import gravity
from ..inertial.geometry import NOTHING, add, cross, exp, matrix, plus, product, put, scaled, turn, vector
from ..inertial.model import ACCEL, DT, GYRO, FilterBelief
from ..inertial.operations import MeasurementUpdate, Operation
from ..inertial.preintegration import STANDSTILL_FORCE
from ..inertial.state import ACCEL_BIAS, GYRO_BIAS, POSITION
from ..inertial.view import body_R_base, scale_matrix

REACH_SIGMAS = 5.0
"""Of the time offset. Beyond them, and before the alignment, the antenna departs no further."""


class Samples(NamedTuple):
    """Those of one step, with the filter's age at both of its ends."""

    start: float
    end: float
    table: Array


class ImuAround(NamedTuple):
    """The samples on either side of an instant, in the order of their stamps."""

    before: Array
    after: Array


def reach(operation: Operation) -> float:
    """For how many seconds on either side the members need the IMU's samples."""
    if not (isinstance(operation, MeasurementUpdate) and (own_time := operation.measurement.own_time)):
        return 0.0
    offset = operation.before.layout.time_offset
    return abs(own_time.lead) + REACH_SIGMAS * math.sqrt(operation.before.P[offset, offset])


def imu_around(age: float, seconds: float, steps: tuple[Samples, ...]) -> ImuAround | None:
    if not seconds:
        return None
    before = [step.table for step in steps if age - seconds < step.end <= age]
    after = [step.table for step in steps if age <= step.start < age + seconds]
    none = steps[0].table[:0]
    return ImuAround(np.vstack((none, *before)), np.vstack((none, *after)))


@kernel
def _departures(
    belief: FilterBelief, arm: Vector, acceleration: Vector, samples: Array, sign: float
) -> Array:
    """Rows of a time and the antenna's departure then, from a path with this acceleration and a steady swing.

    The estimate goes through the samples by the filter's rule. With a sign of -1 that runs back in time.
    """
    x, to_body, R = belief.x, body_R_base(belief), matrix(belief.map_R_body)
    arm, pull = turn(to_body, arm), gravity(vector(x, POSITION), belief.model.earth)
    gyro_to_body = product(to_body, scale_matrix(belief, belief.layout.gyro_scale))
    mean_rate = plus(turn(gyro_to_body, vector(x, belief.layout.reading)), vector(x, GYRO_BIAS), -1.0)
    start, swing = turn(R, arm), turn(R, cross(mean_rate, arm))
    out, t, delta_v, delta_p = np.zeros((len(samples) + 1, 4)), 0.0, NOTHING, NOTHING
    for k in range(len(samples)):
        dt, departure = sign * samples[k, DT], plus(vector(samples[k], ACCEL), STANDSTILL_FORCE, -1.0)
        half = exp(
            scaled(plus(turn(gyro_to_body, vector(samples[k], GYRO)), vector(x, GYRO_BIAS), -1.0), dt / 2)
        )
        middle = product(R, half)
        force = turn(
            middle, plus(add(STANDSTILL_FORCE, turn(to_body, departure)), vector(x, ACCEL_BIAS), -1.0)
        )
        change = plus(add(force, pull), acceleration, -1.0)
        R, delta_p = product(middle, half), plus(plus(delta_p, delta_v, dt), change, dt * dt / 2)
        t, delta_v = t + dt, plus(delta_v, change, dt)
        out[k + 1, 0] = t
        put(out[k + 1], 1, add(delta_p, plus(plus(turn(R, arm), start, -1.0), swing, -t)))
    return out


def departures(update: MeasurementUpdate, imu: ImuAround, offset_errors: Array) -> Array:
    """(batches, 3, BATCH) that the real motion adds to a fix's exact model, in the fix's axes."""
    assert update.measurement.own_time
    lead, arm, acceleration, local_R_map = update.measurement.own_time
    back = _departures(update.before, arm, acceleration, imu.before[::-1].copy(), -1.0)
    path = np.vstack((back[:0:-1], _departures(update.before, arm, acceleration, imu.after, 1.0)))
    times, places = path[:, 0], local_R_map @ path[:, 1:].T
    return np.stack([np.interp(lead + offset_errors, times, place) for place in places], axis=1)
