"""The direction of travel in the base frame. Where the vehicle cannot slide, that is the mounting's yaw."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .comparison import Comparison
from .segments import CLEAR, OVERLAP, lead
from .units import CALIBRATION
from .window import RawWindow

_PASSING_SLIP = 0.1
"""rad. The sigma of what a sideslip may add to one manoeuvre."""


class Travel(NamedTuple):
    yaw: float
    """From the base frame's x axis to the way that the vehicle mostly goes, counter-clockwise."""
    error: float
    """Roughly the standard error."""
    speed: float
    """The highest in the segments that go that way."""
    wheel_sign: float
    """That which the wheel speeds mostly have meanwhile; 0 with none."""


def travel(window: RawWindow, base_R_imu: Array) -> Travel | None:
    """None until manoeuvres have shown it. The IMU's forces must be in m/s^2, with the right signs."""
    comparison = Comparison(window, 1.0)
    match, yaws = comparison.travel(base_R_imu)
    scores = match.score(match.gain.clip(1 / CALIBRATION, CALIBRATION))
    if not lead(scores) > CLEAR:
        return None
    fits, segments = scores > 0, comparison.segments
    weights, yaws = scores[fits], yaws[fits]
    axis = np.angle(weights @ np.exp(2j * yaws)) / 2  # Reversing does not move that.
    yaw = axis if weights @ np.cos(yaws - axis) > 0 else axis - math.copysign(math.pi, axis)
    scatter = math.sqrt(np.average(np.sin(yaws - axis) ** 2, weights=weights))
    independent = max(weights.sum() ** 2 / (weights @ weights) / OVERLAP, 1.0)
    ahead = np.cos(yaws - yaw) > 0
    speeds = np.hypot(*segments.rates(window.fixes)[:2]).max(axis=1)[fits]
    rolled = segments.rates(window.wheels).sum(axis=1)[fits] if window.wheels else np.zeros_like(speeds)
    return Travel(
        yaw=float(yaw),
        error=math.hypot(scatter, _PASSING_SLIP) / math.sqrt(independent),
        speed=float(speeds[ahead].max()),
        wheel_sign=float(np.sign(np.nansum(rolled[ahead]))),
    )
