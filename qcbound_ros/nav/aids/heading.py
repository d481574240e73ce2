"""Dual-antenna heading: the baseline has no part across the measured direction."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..events import Heading
from ..inertial.earth import enu_axes
from ..inertial.filter import Filter, Measurement
from ..inertial.geometry import wrapped
from ..inertial.model import POSITION
from ..inertial.points import axes_turn, point_position
from ..inertial.remainders import UPPER
from ..parameters import Parameters
from .position import PositionReading
from .reading import Unusable, is_stated, screened_variance


class HeadingReading(NamedTuple):
    t: float
    yaw: float
    """Of the baseline, anticlockwise from east."""
    variance: float
    stated: bool

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        east, north, up = enu_axes(state.x, state.model)
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        axes = np.array([cos * north - sin * east, cos * east + sin * north, up])
        offset = parameters.heading.baseline_yaw
        baseline = np.array([math.cos(offset), math.sin(offset), 0.0])
        _, H, remainder, enveloped = point_position(*state.belief, baseline, axes)
        H[:, POSITION : POSITION + 3] = 0.0
        remainder += axes_turn(state.x, *state.belief[2:], 1.0, H[:0])
        across, along, _ = axes @ state.map_R_base @ baseline
        # A baseline that points backwards has no part across either. Its angle makes the gate refuse it.
        # With no gate it is fused, and what the angle adds is remainder.
        angle = across if along > 0 else math.atan2(across, along)
        remainder[UPPER, 0] += abs(angle - across)
        residual = np.array([-angle])
        noise, gate = np.array([[self.variance]]), parameters.heading.gate_probability
        return Measurement("heading", residual, H[:1], noise, remainder, enveloped, gate)


def heading_reading(t: float, event: Heading, parameters: Parameters) -> HeadingReading:
    if not math.isfinite(event.angle):
        raise Unusable("not_finite")
    heading = parameters.heading
    yaw = wrapped(math.pi / 2 - event.angle if heading.convention == "compass" else event.angle)
    variance = screened_variance(event.variance, heading.default_sigma, heading.sigma_floor)
    return HeadingReading(t, yaw, variance, is_stated(event.variance))


class CourseCheck:
    """Compares headings with the course between fixes, to catch the wrong convention.

    A vehicle may reverse, and a drone may fly sideways. So a leg counts against the configured convention
    only if it fits the other one, and ten legs in a row in its favour settle the matter.
    """

    _TOLERANCE = math.radians(20)
    _LONGEST_LEG = 20.0

    def __init__(self, parameters: Parameters) -> None:
        self._baseline_yaw = parameters.heading.baseline_yaw
        self._votes: deque[bool] = deque(maxlen=10)
        self._start: tuple[PositionReading, HeadingReading] | None = None
        self.latest: HeadingReading | None = None

    @property
    def contradicted(self) -> bool:
        return len(self._votes) >= 3 and sum(self._votes) >= 0.8 * len(self._votes)

    def end_leg(self) -> None:
        self._start = None

    def add(self, fix: PositionReading) -> None:
        heading = self.latest
        if heading is None or abs(fix.t - heading.t) > 1.5:
            return
        if self._start is not None:
            start, first = self._start
            turned = wrapped(heading.yaw - first.yaw)
            if 0 < fix.t - start.t < self._LONGEST_LEG and abs(turned) < 2 * self._TOLERANCE:
                if fix.distance(start) < max(2.0, 10 * max(fix.sigma, start.sigma)):
                    return
                east, north, _ = fix.local_R_map @ (fix.position - start.position)
                self._vote(first.yaw + turned / 2, math.atan2(north, east) + self._baseline_yaw)
        self._start = fix, heading

    def _vote(self, yaw: float, course: float) -> None:
        if len(self._votes) == self._votes.maxlen and not any(self._votes):
            return
        own, other = (abs(wrapped(angle - course)) for angle in (yaw, math.pi / 2 - yaw))
        if own < self._TOLERANCE <= other:
            self._votes.append(False)
        elif other < self._TOLERANCE <= own:
            self._votes.append(True)
        elif math.pi - own < self._TOLERANCE <= math.pi - other:  # Reversing.
            self._votes.append(False)
