"""From the antenna to the base frame, with no heading. Gravity says how much of the arm is vertical."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import Vector
from ..inertial.earth import STANDARD_GRAVITY
from ..inertial.geometry import dot, norm, plus, scaled, vector
from .extrapolation import (
    STAMP,
    VERTICAL_SIGMA,
    Pair,
    antenna_levels,
    column_at,
    fix_variances,
    lagrange,
    newest,
    nodes_from,
    oldest_usable,
    split,
    weighted_place,
    widest_offset,
)
from .model import PositionModel
from .motion import BODY_FORCE, SPEED, START, sweep

_GAPS = 0.9, 1.17
"""Seconds between the fixes that show the acceleration. With metres of noise they show nothing."""
_LEAST_GRAVITY = 0.99 * STANDARD_GRAVITY


class ForceSlackTerms(NamedTuple):
    """How far the latest specific force can be from gravity's plus the acceleration that the fixes show."""

    noise: float
    spread: float
    jitter: float
    drift: float


class ForceTiltTerms(NamedTuple):
    acceleration: float
    turn: float
    """Since the middle of the last slice."""


@inner
def force_tilt(fixes: Array, motion: Array, t: float, up: Vector, model: PositionModel) -> float:
    """Limit on the angle between up and the IMU's latest specific force."""
    shift = widest_offset(model)
    first, oldest = newest(fixes, t - shift, len(fixes) - 1), oldest_usable(fixes, motion, -shift)
    if not len(motion) or first < oldest + 2:
        return math.pi
    nodes = nodes_from(fixes, first, _GAPS, oldest, False)
    times = column_at(fixes, nodes, STAMP)
    curves = lagrange(times, t)[2]
    # With these weights the sweep is a mean of the specific force. At another time offset it is another mean,
    # and all are within `spread` of the latest force. The first time only makes the sweep that wide.
    imu = sweep(motion, (times[2] - shift,) + times, (0.0,) + curves, False, model)  # noqa: RUF005 - Numba has no stars.
    height = column_at(fixes, nodes, VERTICAL_SIGMA)
    variance = max(fix_variances(fixes, nodes, curves, model.constant_fraction))
    force = norm(vector(motion[-1], BODY_FORCE))
    terms = ForceSlackTerms(
        noise=model.limit_sigmas * math.sqrt(variance + imu.variance),
        spread=imu.spread,
        jitter=imu.jitter,
        drift=imu.drift * force,
    )
    slack = sum(terms)
    horizontal, vertical = split(weighted_place(fixes, nodes, curves), up)
    if not (min(height) and vertical + slack < _LEAST_GRAVITY and horizontal + slack < force):
        return math.pi
    turn = motion[-1, SPEED] * (t - motion[-1, START]) / 2
    return sum(ForceTiltTerms(acceleration=math.asin((horizontal + slack) / force), turn=turn))


@inner
def _lever_arm_reach(fixes: Array, motion: Array, t: float, up: Vector, model: PositionModel) -> Vector:
    """The most that the antenna lies beside the base frame, and the least and the most that it lies above."""
    length, tilt = norm(model.lever_arm), force_tilt(fixes, motion, t, up, model)
    if tilt >= math.pi:
        return length, -length, length
    force = vector(motion[-1], BODY_FORCE)
    angle = math.acos(min(max(dot(model.lever_arm, force) / (length * norm(force)), -1.0), 1.0))
    least, most = max(angle - tilt, 0.0), min(angle + tilt, math.pi)
    beside = 1.0 if least <= math.pi / 2 <= most else max(math.sin(least), math.sin(most))
    return scaled((beside, math.cos(most), math.cos(least)), length)


@kernel
def base_levels(
    fixes: Array,
    motion: Array,
    t: float,
    position: Array,
    local_R_map: Array,
    useless: Pair,
    model: PositionModel,
) -> Pair:
    """How far the base frame can be from `position` at t; see `antenna_levels`."""
    up = vector(local_R_map[2], 0)
    beside, lowest, highest = (
        _lever_arm_reach(fixes, motion, t, up, model) if norm(model.lever_arm) else (0.0, 0.0, 0.0)
    )
    place = plus(vector(position, 0), up, (lowest + highest) / 2)
    horizontal, vertical = antenna_levels(fixes, motion, t, place, up, useless, model)
    return horizontal + beside, vertical + (highest - lowest) / 2
