"""Wrong units, scales and signs of the IMU, with the factors that cure them."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from .. import faults
from ..events import Vector
from ..faults import Finding
from ..inertial.earth import STANDARD_GRAVITY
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


def nearest(factor: float, known: Iterable[float], tolerance: float) -> float:
    """The known factor that a measured one is within this share of, or else itself, rounded."""
    best = min(known, key=lambda candidate: abs(factor / candidate - 1))
    return best if abs(factor / best - 1) < tolerance else float(f"{factor:.3g}")


def scale_setting(scale: Vector, factors: ArrayLike) -> str:
    """Such as "[1, 1, -1]", for further factors on samples that have this scale now."""
    return f"[{', '.join(f'{value:.6g}' for value in np.multiply(scale, factors))}]"


def gravity_fault(
    mean: Array, up: Array, period: float, calm: bool, parameters: Parameters
) -> Finding | None:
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
        return _length_fault(force, vertical, period, imu)
    if tilt <= parameters.alignment.max_tilt:
        return None
    axis = int(np.abs(mean).argmax())
    return (faults.UPSIDE_DOWN if tilt > math.pi - _UPRIGHT else faults.MOUNTING).found(
        degrees=math.degrees(tilt),
        axis=("+" if mean[axis] > 0 else "-") + "xyz"[axis],
        accel_scale=scale_setting(imu.accel_scale, -1.0),
    )


def _length_fault(force: float, vertical: bool, period: float, imu: ImuParameters) -> Finding:
    def found(fault: faults.Fault, factor: float, unit: str = "") -> Finding:
        accel, gyro = scale_setting(imu.accel_scale, factor), scale_setting(imu.gyro_scale, factor)
        return fault.found(force=force, unit=unit, accel_scale=accel, gyro_scale=gyro)

    factor = STANDARD_GRAVITY / force if force else math.inf
    if vertical and abs(factor * period - 1) < 0.08 and abs(force - 1.0) > 0.12:
        return found(faults.IMU_INCREMENTS, nearest(1 / period, [max(round(1 / period), 1)], 0.01))
    for unit, size in _FORCE_UNITS.items():
        if abs(size / factor - 1) < 0.12 and (vertical or unit == "g" or factor < 1):
            return found(faults.ACCEL_UNIT, size, unit)
    if factor > 2.3 and not (vertical and factor < 9):
        return faults.GRAVITY_REMOVED.found(force=force)
    return found(faults.ACCEL_SCALE, nearest(factor, RANGE_FACTORS, 0.06))
