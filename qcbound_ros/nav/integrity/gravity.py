"""What the mean specific force says of the accelerometer's unit and of the mounting, with the cure."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from .. import faults
from ..diagnosis.units import INCREMENTS, SAME_UNIT, G, accel_unit
from ..events import Vector
from ..faults import Finding
from ..inertial.earth import STANDARD_GRAVITY
from ..parameters import ImuParameters, Parameters

_UPRIGHT = math.radians(20)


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
    if not 0.55 < ratio < 2.0 or (calm and vertical and not 1 / SAME_UNIT < ratio < SAME_UNIT):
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
    """With gravity removed, what is left is short and seldom vertical. It can pass for any large unit."""
    unit = accel_unit(max(force, 1e-300), period)
    if unit.name and (vertical or unit == G or unit.factor < 1):
        fault = faults.IMU_INCREMENTS if unit.name == INCREMENTS else faults.ACCEL_UNIT
    elif unit.factor > 2.3 and not (vertical and unit.factor < 9):
        fault = faults.GRAVITY_REMOVED
    else:
        fault = faults.ACCEL_SCALE
    accel, gyro = scale_setting(imu.accel_scale, unit.factor), scale_setting(imu.gyro_scale, unit.factor)
    return fault.found(force=force, unit=unit.name, accel_scale=accel, gyro_scale=gyro)
