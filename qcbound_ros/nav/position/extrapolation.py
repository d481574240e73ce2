"""Where the antenna is, from three fixes: the parabola through them, and limits on how far it misses.

With no IMU to believe, it is the line through two fixes, and `vehicle.max_acceleration` limits the miss.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.inner import inner
from ..events import Vector
from ..inertial.geometry import Matrix, dot, major_sigma, norm, plus, scaled, vector
from .model import PositionModel
from .motion import END, START, sweep

# Columns of a table of fixes, in order of time. The position is in the map frame. The horizontal sigma is
# the widest, and the vertical one is 0 for a fix with no height. ROOT has the east, north and up rows of the
# covariance's square root.
STAMP, PLACE, HORIZONTAL_SIGMA, VERTICAL_SIGMA, ROOT = 0, 1, 4, 5, 6
NO_FIXES = np.empty((0, 15))

_GAPS = tuple(0.09 * 1.4**n for n in range(14))
"""The least seconds between the first two fixes that are tried."""
_STRETCHES = (1.3, 3.0)
"""How many such gaps the third lies further back. A far one amplifies less noise, if the motion is calm."""
_QUALITY_STEP = 2.0
"""A stated sigma that changes by this factor is another kind of solution, with a new constant error."""
_WORST_OFFSET = -3.5
"""Sigmas of time offset at which the fixes are chosen: there a level peaks."""
_PIECES = 16
"""Into which the range of time offsets is cut."""
_LINEAR_TURN = 0.5
"""Once the gyro's bias can have turned the axes this far since the newest fix, it counts by its limit."""

Pair = tuple[float, float]
Nodes = tuple[int, int, int]
"""Rows of the fixes, the newest first. A line has its second twice."""


class Stated(NamedTuple):
    """What a fix says of its error."""

    horizontal: float
    vertical: float
    root: Matrix


class Reach(NamedTuple):
    """The antenna is within `miss` of `point`, but for a Gaussian error of these sigmas."""

    point: Vector
    miss: float
    horizontal_sigma: float
    vertical_sigma: float
    """Infinite if a fix has no height."""
    bend: float
    """Limit on the second derivatives of `point`, `miss` and the fixes' errors by the time offset."""


@inner
def split(offset: Vector, up: Vector) -> tuple[float, float]:
    """The horizontal and the vertical size."""
    height = dot(offset, up)
    return norm(plus(offset, up, -height)), abs(height)


@inner
def newest(fixes: Array, t: float, row: int) -> int:
    """The newest fix that is not after t, from this row back; -1 if there is none."""
    while row >= 0 and fixes[row, STAMP] > t:
        row -= 1
    return row


@inner
def nodes_from(fixes: Array, first: int, gaps: Pair, oldest: int, blind: bool) -> Nodes:
    """Fixes about `gaps` apart, in the rows from `oldest` to `first`. There must be enough of those."""
    if blind:
        second = max(newest(fixes, fixes[first, STAMP] - gaps[0], first - 1), oldest)
        return first, second, second
    second = max(newest(fixes, fixes[first, STAMP] - gaps[0], first - 1), oldest + 1)
    return first, second, max(newest(fixes, fixes[second, STAMP] - gaps[1], second - 1), oldest)


@inner
def lagrange(times: Vector, t: float) -> tuple[Vector, Vector, Vector]:
    """The weights that give a parabola's value, slope and second derivative at t. Or a line's."""
    a, b, c = t - times[0], t - times[1], t - times[2]
    if times[1] == times[2]:
        return (b / (b - a), a / (a - b), 0.0), (1 / (b - a), 1 / (a - b), 0.0), (0.0, 0.0, 0.0)
    x, y, z = 1 / ((b - a) * (c - a)), 1 / ((a - b) * (c - b)), 1 / ((a - c) * (b - c))
    return (x * b * c, y * a * c, z * a * b), (x * (b + c), y * (a + c), z * (a + b)), (2 * x, 2 * y, 2 * z)


@inner
def column_at(fixes: Array, nodes: Nodes, column: int) -> Vector:
    return fixes[nodes[0], column], fixes[nodes[1], column], fixes[nodes[2], column]


@inner
def weighted_place(fixes: Array, nodes: Nodes, weights: Vector) -> Vector:
    total = scaled(vector(fixes[nodes[0]], PLACE), weights[0])
    for i in (1, 2):
        total = plus(total, vector(fixes[nodes[i]], PLACE), weights[i])
    return total


@inner
def stated(fix: Array) -> Stated:
    root = vector(fix, ROOT), vector(fix, ROOT + 3), vector(fix, ROOT + 6)
    return Stated(fix[HORIZONTAL_SIGMA], fix[VERTICAL_SIGMA], root)


@inner
def widest(east: Vector, north: Vector) -> float:
    """The greatest singular value of these two rows."""
    return major_sigma(dot(east, east), dot(east, north), dot(north, north))


@inner
def _same_kind(sigma: float, other: float) -> bool:
    return max(sigma, other) < _QUALITY_STEP * min(sigma, other)


@inner
def _constant_change(a: Stated, b: Stated) -> Pair:
    """How far the constant errors of two fixes can differ, for a constant of one sigma."""
    horizontal, vertical = a.horizontal + b.horizontal, a.vertical + b.vertical
    if _same_kind(a.horizontal, b.horizontal):
        horizontal = widest(plus(a.root[0], b.root[0], -1.0), plus(a.root[1], b.root[1], -1.0))
    if _same_kind(a.vertical, b.vertical):
        vertical = norm(plus(a.root[2], b.root[2], -1.0))
    return horizontal, vertical


@inner
def _varying_variance(weights: Vector, sigmas: Vector) -> float:
    """For errors within these sigmas, under any positive correlation that falls with time."""
    x, y, z = weights[0] * sigmas[0], weights[1] * sigmas[1], weights[2] * sigmas[2]
    shared = max(max(x * y, 0.0) + max(y * z, 0.0), x * y + y * z + x * z)
    return max(x * x + y * y + z * z + 2 * shared, (x + z) * (x + z))


@inner
def fix_variances(fixes: Array, nodes: Nodes, weights: Vector, constant_fraction: float) -> Pair:
    """Of a weighted sum of three fixes' errors: horizontally, along any axis, and vertically."""
    first, total = stated(fixes[nodes[0]]), abs(weights[0] + weights[1] + weights[2])
    across, height = total * first.horizontal, total * first.vertical
    for i in (1, 2):
        change = _constant_change(stated(fixes[nodes[i]]), first)
        across, height = across + abs(weights[i]) * change[0], height + abs(weights[i]) * change[1]
    horizontal = _varying_variance(weights, column_at(fixes, nodes, HORIZONTAL_SIGMA))
    vertical = _varying_variance(weights, column_at(fixes, nodes, VERTICAL_SIGMA))
    return horizontal + constant_fraction * across * across, vertical + constant_fraction * height * height


class MissTerms(NamedTuple):
    """How far the true path is from the parabola."""

    measured: float
    imu: float
    unseen: float
    """For fixes that were taken after the newest IMU sample."""


class GaussianTerms(NamedTuple):
    """The variances that add to the fixes' own."""

    imu: float
    lever_arm: float


class BendTerms(NamedTuple):
    point: float
    fixes: float
    miss: float


@inner
def reach(
    fixes: Array,
    nodes: Nodes,
    motion: Array,
    t: float,
    offset: float,
    model: PositionModel,
) -> Reach:
    """At t, if each fix was taken `offset` after its stamp."""
    times = plus(column_at(fixes, nodes, STAMP), (1.0, 1.0, 1.0), offset)
    weights, slopes, curves = lagrange(times, t)
    if nodes[1] == nodes[2]:
        miss = model.max_acceleration * abs((t - times[0]) * (t - times[1])) / 2
        variance, bend = model.arm_sigma**2, model.max_acceleration
    else:
        linear = (t - fixes[-1, STAMP]) * model.gyro_bias_limit < _LINEAR_TURN
        imu = sweep(motion, (t,) + times, (1.0,) + scaled(weights, -1.0), linear, model)  # noqa: RUF005 - Numba has no stars.
        unseen = exposure = 0.0
        for i in range(3):
            age = times[0] - times[i]
            unseen += abs(weights[i]) * model.max_acceleration * max(times[i] - motion[-1, END], 0.0) ** 2
            exposure += abs(weights[i]) + 2 * abs(slopes[i]) * age + abs(curves[i]) * age**2 / 2
        miss = sum(MissTerms(measured=norm(imu.sum), imu=imu.limit, unseen=unseen))
        variance = sum(GaussianTerms(imu=imu.variance, lever_arm=(model.arm_sigma * (1 + imu.swing)) ** 2))
        noise = max(fix_variances(fixes, nodes, curves, model.constant_fraction))
        bends = BendTerms(
            point=norm(weighted_place(fixes, nodes, curves)),
            fixes=model.radius * math.sqrt(noise),
            miss=imu.spread * exposure,
        )
        bend = sum(bends)
    horizontal, vertical = fix_variances(fixes, nodes, weights, model.constant_fraction)
    if not min(column_at(fixes, nodes, VERTICAL_SIGMA)):
        vertical = math.inf
    point = weighted_place(fixes, nodes, weights)
    return Reach(point, miss, math.sqrt(horizontal + variance), math.sqrt(vertical + variance), bend)


@inner
def oldest_usable(fixes: Array, motion: Array, earliest_offset: float) -> int:
    """The first row whose fix the slices cover at any time offset. With no slices, the first of all."""
    if not len(motion):
        return 0
    return newest(fixes, motion[0, START] - earliest_offset, len(fixes) - 1) + 1


@inner
def _size(found: Reach, sigmas: float) -> float:
    """The part of a horizontal level that does not depend on the fixes' errors."""
    return found.miss + sigmas * found.horizontal_sigma


@inner
def _best_gaps(
    fixes: Array, oldest: int, motion: Array, t: float, offset: float, model: PositionModel
) -> Pair:
    """Near fixes amplify their noise, and far ones the motion."""
    best, least = (_GAPS[0], _GAPS[0]), math.inf
    for stretch in _STRETCHES:
        tried, least_here = (-1, -1, -1), math.inf
        for gap in _GAPS:
            nodes = nodes_from(fixes, len(fixes) - 1, (gap, stretch * gap), oldest, not len(motion))
            if nodes != tried:
                found, tried = reach(fixes, nodes, motion, t, offset, model), nodes
                size = _size(found, model.radius)
                if size < least:
                    best, least = (gap, stretch * gap), size
                if size > 1.1 * least_here:
                    break
                least_here = min(least_here, size)
    return best


@inner
def widest_offset(model: PositionModel) -> float:
    return model.offset_sigma * model.radius


@inner
def _known_parts(found: Reach, place: Vector, up: Vector) -> tuple[float, float]:
    """Of the horizontal and the vertical level."""
    horizontal, vertical = split(plus(place, found.point, -1.0), up)
    return horizontal + found.miss, vertical + found.miss


@inner
def _room(u: float, radius: float) -> float:
    """The sigmas that the ball leaves for the other errors, at a time offset of u sigmas."""
    return math.sqrt(max(radius * radius - u * u, 0.0))


@inner
def _greatest(us: Pair, known: Pair, sigmas: Pair, radius: float) -> float:
    """Limit on known + room * sigma between two offsets, if both change evenly from one to the other."""
    if not sigmas[0] + sigmas[1] < math.inf:
        return math.inf
    least, most_room = min(sigmas), _room(min(max(0.0, us[0]), us[1]), radius)
    first, last = known[0] + most_room * (sigmas[0] - least), known[1] + most_room * (sigmas[1] - least)
    slope = (last - first) / (us[1] - us[0])
    u = min(max(radius * slope / math.hypot(slope, least), us[0]), us[1])
    return first + slope * (u - us[0]) + _room(u, radius) * least


@inner
def _piece_levels(a: Reach, b: Reach, us: Pair, place: Vector, up: Vector, model: PositionModel) -> Pair:
    """The greatest levels between two time offsets, in sigmas, with how far they can bulge there."""
    at_a, at_b = _known_parts(a, place, up), _known_parts(b, place, up)
    bulge = max(a.bend, b.bend) * (model.offset_sigma * (us[1] - us[0])) ** 2 / 8
    horizontal = _greatest(us, (at_a[0], at_b[0]), (a.horizontal_sigma, b.horizontal_sigma), model.radius)
    vertical = _greatest(us, (at_a[1], at_b[1]), (a.vertical_sigma, b.vertical_sigma), model.radius)
    return horizontal + bulge, vertical + bulge


@inner
def antenna_levels(
    fixes: Array, motion: Array, t: float, place: Vector, up: Vector, useless: Pair, model: PositionModel
) -> Pair:
    """How far the antenna can be from `place` at t, horizontally and vertically.

    Both are infinite with too few fixes, and as soon as both have passed the `useless` ones.
    """
    blind, sigma, radius = not len(motion), model.offset_sigma, model.radius
    oldest = oldest_usable(fixes, motion, -widest_offset(model))
    least_first, last = oldest + (1 if blind else 2), len(fixes) - 1
    if last < least_first:
        return math.inf, math.inf
    gaps = _best_gaps(fixes, oldest, motion, t, _WORST_OFFSET * sigma, model)
    latest = nodes_from(fixes, last, gaps, oldest, blind)
    previous = reach(fixes, latest, motion, t, -radius * sigma, model)
    if not sigma:
        return _piece_levels(previous, previous, (-radius, radius), place, up, model)

    horizontal = vertical = 0.0
    for piece in range(_PIECES):
        early, late = us = radius * (2 * piece / _PIECES - 1), radius * (2 * (piece + 1) / _PIECES - 1)
        current = reach(fixes, latest, motion, t, late * sigma, model)
        ends, previous = (previous, current), current
        # At such offsets the newest fixes were taken after t, and the IMU has not yet said what led to them.
        first = newest(fixes, t - late * sigma, last)
        if not blind and least_first <= first and first < last:
            nodes = nodes_from(fixes, first, gaps, oldest, blind)
            older = reach(fixes, nodes, motion, t, early * sigma, model)
            if _size(older, _room(early, radius)) < _size(current, _room(late, radius)):
                ends = older, reach(fixes, nodes, motion, t, late * sigma, model)
        levels = _piece_levels(ends[0], ends[1], us, place, up, model)
        horizontal, vertical = max(horizontal, levels[0]), max(vertical, levels[1])
        if horizontal > useless[0] and vertical > useless[1]:
            return math.inf, math.inf
    return horizontal, vertical
