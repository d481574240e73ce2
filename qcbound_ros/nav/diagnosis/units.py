"""The units in which drivers are known to send an IMU's samples."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..inertial.earth import STANDARD_GRAVITY

CALIBRATION = 1.07
"""The factor by which a sensor in the right unit can be off."""
SAME_UNIT = CALIBRATION**2
"""The same for a measured factor, which manoeuvres blur as much again."""


class Unit(NamedTuple):
    factor: float
    """Turns a sample into SI units."""
    name: str = ""
    """Empty for a factor that has none."""


SI, G, DEGREES = Unit(1.0), Unit(STANDARD_GRAVITY, "g"), Unit(math.pi / 180, "deg/s")
INCREMENTS = "increments for each sample"
_RANGES = [Unit(2.0**power) for power in (-3, -2, -1, 1, 2, 3)]
"""A driver that assumes another range than the chip's is out by a power of two."""


def accel_unit(force: float, period: float) -> Unit:
    """The unit in which gravity has this length. That is measured well, so a range must fit it closely."""
    factor = STANDARD_GRAVITY / force
    others = [Unit(G.factor / 1000, "thousandths of g"), Unit(0.3048, "ft/s^2"), Unit(1e-3, "mm/s^2")]
    known = _near(factor, [SI, G, _increments(period), *others, Unit(1 / G.factor)], SAME_UNIT)
    return known or _near(factor, _RANGES, CALIBRATION) or _rounded(factor)


def gyro_unit(factor: float, period: float) -> Unit:
    """The unit that a measured factor stands for."""
    radians = [_increments(period), *_RANGES]
    degrees = [Unit(unit.factor * DEGREES.factor) for unit in radians]
    known = [SI, DEGREES, *radians, *degrees, Unit(DEGREES.factor / 1000), Unit(1 / DEGREES.factor)]
    return _near(factor, known, SAME_UNIT) or _rounded(factor)


def _increments(period: float) -> Unit:
    """The period is measured, and a fast IMU's rate is a whole number."""
    return Unit(round(1 / period, 0 if period < 0.02 else 1) or 1 / period, INCREMENTS)


def _near(factor: float, known: list[Unit], tolerance: float) -> Unit | None:
    """The first that is near enough, so the commoner units come first."""
    return next((unit for unit in known if 1 / tolerance < factor / unit.factor < tolerance), None)


def _rounded(factor: float) -> Unit:
    return Unit(float(f"{factor:.3g}"))
