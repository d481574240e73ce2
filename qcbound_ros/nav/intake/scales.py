"""Wrong units, scales and signs of the IMU, with the factors that cure them."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ..inertial.earth import STANDARD_GRAVITY
from ..outputs import Problem
from ..parameters import ImuParameters, Parameters

RANGE_FACTORS = (1 / 8, 1 / 4, 1 / 2, 1.0, 2.0, 4.0, 8.0)
"""A driver that assumes another range than the chip's is out by a power of two."""
_FORCE_UNITS = {
    "g": STANDARD_GRAVITY,
    "thousandths of g": STANDARD_GRAVITY / 1000,
    "ft/s^2": 0.3048,
    "mm/s^2": 0.001,
}
_UPRIGHT = math.radians(20)
_GRAVITY_TOLERANCE = 0.15
"""Share by which a calm accelerometer may miss gravity. Less is left to the bias."""


def imu_error(code: str, cause: str, cure: str) -> Problem:
    return Problem(code, 2, "imu", cause, cure)


def nearest(factor: float, known: Iterable[float], tolerance: float) -> float:
    """The known factor that a measured one is within this share of, or else itself, rounded."""
    best = min(known, key=lambda candidate: abs(factor / candidate - 1))
    return best if abs(factor / best - 1) < tolerance else float(f"{factor:.3g}")


def scale_setting(imu: ImuParameters, sensor: str, factors: ArrayLike) -> str:
    """The words "imu.gyro_scale to [1, 1, -1]", for further factors on the samples as they are scaled now."""
    values = np.multiply(getattr(imu, f"{sensor}_scale"), factors)
    return f"imu.{sensor}_scale to [{', '.join(f'{value:.6g}' for value in values)}]"


def rate_unit_problem(imu: ImuParameters) -> Problem:
    return imu_error(
        "gyro_units",
        f"the gyro has read over {imu.max_turn_rate:g} rad/s for a second: it seems to report deg/s",
        f"set {scale_setting(imu, 'gyro', math.pi / 180)}, or make the driver publish rad/s; "
        "if the vehicle really spins so fast, raise imu.max_turn_rate",
    )


def gravity_problem(
    mean: Array, up: Array, period: float, calm: bool, parameters: Parameters
) -> Problem | None:
    """What the mean specific force says of the accelerometer.

    Args:
        mean, up: that force, and the base frame's z axis, both in the IMU's axes.
        period: of the samples.
        calm: the force has been the same for some seconds, in no turn. So it is gravity alone.
    """
    imu, force = parameters.imu, float(np.linalg.norm(mean))
    tilt = math.acos(max(-1.0, min(1.0, float(up @ mean) / force))) if force else math.pi / 2
    ratio, vertical = force / STANDARD_GRAVITY, min(tilt, math.pi - tilt) < _UPRIGHT
    if not 0.55 < ratio < 2.0 or (calm and vertical and abs(ratio - 1) > _GRAVITY_TOLERANCE):
        return _length_problem(force, vertical, period, imu)
    if tilt <= parameters.alignment.max_tilt:
        return None
    axis = int(np.abs(mean).argmax())
    cure = "set imu.mounting_rpy, or publish the IMU's frame on tf_static; z-down data needs a roll of pi"
    if tilt > math.pi - _UPRIGHT:
        cure += f"; if the mounting is right, the sign is wrong: set {scale_setting(imu, 'accel', -1.0)}"
    return imu_error(
        "mounting",
        f"gravity contradicts the mounting by {math.degrees(tilt):.0f} deg: "
        f"the IMU's {'+' if mean[axis] > 0 else '-'}{'xyz'[axis]} axis points up",
        cure,
    )


def _length_problem(force: float, vertical: bool, period: float, imu: ImuParameters) -> Problem:
    reads = f"the specific force averages {force:.3g}, not 9.8 m/s^2"
    factor = STANDARD_GRAVITY / force if force else math.inf
    if vertical and abs(factor * period - 1) < 0.08 and abs(force - 1.0) > 0.12:
        rate = nearest(1 / period, [max(round(1 / period), 1)], 0.01)
        cure = f"set {scale_setting(imu, 'accel', rate)} and {scale_setting(imu, 'gyro', rate)}"
        cause = f"{reads}: the IMU seems to report increments for each sample, which is the wrong unit"
        return imu_error("imu_increments", cause, cure)
    for unit, size in _FORCE_UNITS.items():
        if abs(size / factor - 1) < 0.12 and (vertical or unit == "g" or factor < 1):
            cure = f"set {scale_setting(imu, 'accel', size)}, or make the driver publish m/s^2"
            return imu_error("accel_units", f"{reads}: its unit is wrong, and it seems to be in {unit}", cure)
    if factor > 2.3 and not (vertical and factor < 9):
        cure = "subscribe to the raw IMU topic, or make the driver leave gravity in (REP-145)"
        return imu_error("gravity_removed", f"{reads}: gravity seems to have been removed", cure)
    factor = nearest(factor, RANGE_FACTORS, 0.06)
    cure = (
        f"set {scale_setting(imu, 'accel', factor)}, or make the driver publish m/s^2; "
        f"if the gyro shares the error, set {scale_setting(imu, 'gyro', factor)}"
    )
    return imu_error("accel_units", f"{reads}: its unit or scale is wrong", cure)
