"""Kernels over the IMU's recent samples. A row is a stamp, rate, specific force and two extra noises."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..inertial.geometry import matrix, put, turn, vector
from ..inertial.model import ACCEL, DT, GYRO


@kernel
def cut(rows: Array, start: float, end: float, base_R_imu: Array) -> Array:
    """The table of samples between two stamps, in base axes."""
    last = len(rows) - 1
    while last > 0 and rows[last - 1, 0] >= end:
        last -= 1
    first = last
    while first > 0 and rows[first - 1, 0] > start:
        first -= 1
    out = rows[first : last + 1].copy()
    for k in range(len(out)):
        out[k, DT] = (end if first + k == last else rows[first + k, 0]) - (
            rows[first + k - 1, 0] if k else start
        )
        for column in (GYRO, ACCEL):
            put(out[k], column, turn(matrix(base_R_imu), vector(out[k], column)))
    return out


@kernel
def mean_since(rows: Array, start: float) -> tuple[float, float, float, float, float, float]:
    """Of the rate and the specific force, over the rows after a stamp."""
    total, count = np.zeros(6), 0
    while count < len(rows) and rows[len(rows) - 1 - count, 0] > start:
        count += 1
        for i in range(6):
            total[i] += rows[len(rows) - count, GYRO + i]
    return (
        total[0] / count,
        total[1] / count,
        total[2] / count,
        total[3] / count,
        total[4] / count,
        total[5] / count,
    )
