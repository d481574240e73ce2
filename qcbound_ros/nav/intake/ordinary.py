"""What makes an IMU sample ordinary, and a kernel that stores a run of such samples.

An ordinary sample needs no more than a row in the table, and a share in the mean periods. What is done about
any other is for `ImuIntake.add` alone to say. The kernel stops at the first that may be one.
"""

from __future__ import annotations

from typing import NamedTuple

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import Vector
from ..inertial.geometry import norm, plus, put, vector
from ..inertial.model import ACCEL, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, GYRO

MAX_STAMP, MAX_RATE, MAX_FORCE = 1e11, 1e5, 1e6
"""Anything larger is garbage."""
UNDERFLOW = 1e-100
"""A specific force this small is uninitialised memory, and its square would vanish."""
CLOSE = 0.25
"""A sample within this many periods of the one before came together with it."""
USUAL_PAUSE = 1.5
"""Periods of silence that may be followed by a burst, from a driver that has just sent one."""
GAP_PERIODS = 2.5
LEAST_RATE_SPIKE, LEAST_FORCE_SPIKE = 0.3, 5.0
"""Smaller steps, in rad/s and m/s^2, are ordinary motion."""
PERIOD_MEMORY, RAW_PERIOD_MEMORY = 200, 1000
"""Samples over which the period is averaged: of those that are stored, and of their raw stamps."""
_WELL_WITHIN = 1 - 1e-9
"""Lengths round differently here and in Python, so one that is this near a limit is left to `add`."""


class Screening(NamedTuple):
    """The parameters that bear on it."""

    gyro_scale: Vector
    accel_scale: Vector
    gyro_range: float
    accel_range: float
    max_gap: float
    allows_repeats: bool


@inner
def mean_period(period: float, dt: float, intervals: int, memory: int) -> float:
    """After one more interval, which `intervals` includes."""
    return period + (dt - period) / (intervals if intervals < memory else memory)


@inner
def comes_alone(dt: float, raw_period: float) -> bool:
    """Neither together with the sample before, nor after a pause."""
    return CLOSE * raw_period + 1e-6 < dt <= USUAL_PAUSE * raw_period


@inner
def _scaled(a: Vector, scale: Vector) -> Vector:
    return scale[0] * a[0], scale[1] * a[1], scale[2] * a[2]


@inner
def _follows(value: Vector, last: Vector, largest: float, least_spike: float, allows_repeats: bool) -> bool:
    """Whether one sensor's reading is in range, and neither leaps from the last nor repeats an axis of it."""
    repeats = value[0] == last[0] or value[1] == last[1] or value[2] == last[2]
    in_range = norm(value) < _WELL_WITHIN * largest
    smooth = norm(plus(value, last, -1.0)) < _WELL_WITHIN * least_spike
    return in_range and smooth and (allows_repeats or not repeats)


@kernel
def store_ordinary(
    samples: Array,
    before: float,
    rows: Array,
    period: float,
    intervals: int,
    raw_period: float,
    raw_intervals: int,
    screening: Screening,
) -> tuple[int, float, float]:
    """Store the first samples, while they are ordinary, earlier than a stamp, and have room.

    The first of `rows` is the newest sample so far, and the rest are free. Returns how many were stored, and
    the two periods after them.
    """
    largest_rate, largest_force = min(screening.gyro_range, MAX_RATE), min(screening.accel_range, MAX_FORCE)
    count = 0
    while count < min(len(samples), len(rows) - 1):
        sample, last, row = samples[count], rows[count], rows[count + 1]
        t, dt = sample[0], sample[0] - last[0]
        gyro = _scaled(vector(sample, GYRO), screening.gyro_scale)
        accel = _scaled(vector(sample, ACCEL), screening.accel_scale)
        next_raw_period = mean_period(raw_period, dt, raw_intervals + count + 1, RAW_PERIOD_MEMORY)
        if not (
            t < min(before, MAX_STAMP)
            and 1e-6 < dt <= min(screening.max_gap, GAP_PERIODS * period)
            and comes_alone(dt, next_raw_period)
            and _WELL_WITHIN * norm(accel) > UNDERFLOW
            and _follows(gyro, vector(last, GYRO), largest_rate, LEAST_RATE_SPIKE, screening.allows_repeats)
            and _follows(
                accel, vector(last, ACCEL), largest_force, LEAST_FORCE_SPIKE, screening.allows_repeats
            )
        ):
            break
        count += 1
        period, raw_period = mean_period(period, dt, intervals + count, PERIOD_MEMORY), next_raw_period
        row[0] = t
        put(row, GYRO, gyro)
        put(row, ACCEL, accel)
        row[EXTRA_GYRO_NOISE] = row[EXTRA_ACCEL_NOISE] = 0.0
    return count, period, raw_period
