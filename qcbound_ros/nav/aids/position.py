"""A GNSS fix: the antenna's position, with an error that is part white and part Gauss-Markov."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...bounds.compiled import Array
from ..datum import Datum
from ..events import Fix
from ..inertial.filter import Filter, Measurement
from ..inertial.model import GNSS_ERROR, GNSS_VARIANCE, POSITION, SLOPES
from ..inertial.points import point_position
from ..parameters import Parameters
from .reading import Unusable, arm_to, screened_root

_ASSUMED_HEIGHT_SIGMA = 100.0
"""With no height at all the vertical channel diverges, and takes the rest with it. Past this sigma it is
held to the last known height."""
_UNKNOWN_HEIGHT_SIGMA = 1e4
_QUALITY_STEP = 2.0
"""A stated sigma that changes by this factor is another kind of solution, with a new error."""


class PositionReading(NamedTuple):
    t: float
    position: Array
    local_R_map: Array
    root: Array
    """Square root of the covariance: (3, 3), or (2, 2) for a fix with no height."""
    holds_height: bool = False
    """The last row is an assumption, not a measurement."""

    @property
    def sigma(self) -> float:
        """RMS of the two horizontal sigmas."""
        return math.hypot(self.root[0, 0], self.root[1, 1], self.root[0, 1], self.root[1, 0]) / math.sqrt(2)

    def distance(self, other: PositionReading) -> float:
        """Horizontal."""
        return math.hypot(*self.local_R_map[:2] @ (self.position - other.position))

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        gnss, rows = parameters.gnss, len(self.root)
        arm = arm_to(gnss.lever_arm, parameters)
        value, H, remainder, enveloped = point_position(*state.belief, arm, self.local_R_map)
        residual, H = (self.local_R_map @ self.position - value)[:rows], H[:rows]
        share = gnss.correlated_fraction
        if share:
            correlated = math.sqrt(share) * self.root
            H[:, GNSS_ERROR : GNSS_ERROR + rows] = correlated
            residual -= correlated @ state.x[GNSS_ERROR : GNSS_ERROR + rows]
        noise, states = (1.0 - share) * (self.root @ self.root), SLOPES if share else GNSS_ERROR
        return Measurement("fix", residual, H, noise, remainder, enveloped, gnss.gate_probability, states)

    def with_height_for(self, state: Filter) -> PositionReading:
        """This reading, with an assumed height if it has none and the filter has lost its own."""
        up, P = self.local_R_map[2], state.P[0, POSITION : POSITION + 3, POSITION : POSITION + 3]
        if len(self.root) == 3 or up @ P @ up < _ASSUMED_HEIGHT_SIGMA**2:
            return self
        root = np.diag([0.0, 0.0, _ASSUMED_HEIGHT_SIGMA])
        root[:2, :2] = self.root
        return self._replace(root=root, holds_height=True)

    def prepared(self, state: Filter, previous: PositionReading, height_assumed: bool) -> Filter:
        """The filter, less what it must forget now that the fixes have changed in kind."""
        kept = min(self.sigma, previous.sigma) / max(self.sigma, previous.sigma)
        if kept < 1 / _QUALITY_STEP:
            state = state.widened(GNSS_ERROR, (1 - kept**2) * state.model[GNSS_VARIANCE] * np.eye(3), kept)
        if height_assumed and len(self.root) == 3:
            up = self.local_R_map[2]
            state = state.widened(POSITION, _UNKNOWN_HEIGHT_SIGMA**2 * np.outer(up, up))
        return state


def screen_fix(fix: Fix, parameters: Parameters) -> tuple[Array, bool]:
    """The root of its covariance, and whether that was stated."""
    if fix.status < 0:
        raise Unusable("no_fix")
    if not (math.isfinite(fix.lat) and math.isfinite(fix.lon)):
        raise Unusable("not_finite")
    if abs(fix.lat) > 90.0 or abs(fix.lon) > 360.0:
        raise Unusable("out_of_range")
    gnss = parameters.gnss
    has_height = abs(fix.alt) < 1e5
    root, stated = screened_root(
        fix.covariance, has_height, gnss.default_sigma, gnss.sigma_floor, gnss.sigma_scale
    )
    if fix.lat == 0.0 and fix.lon == 0.0 and not stated:
        raise Unusable("all_zero")
    return root, stated


def position_reading(t: float, fix: Fix, root: Array, height: float, datum: Datum) -> PositionReading:
    """`height` is the fix's own, or else the last known one."""
    return PositionReading(
        t, datum.to_map(fix.lat, fix.lon, height), datum.local_R_map(fix.lat, fix.lon), root
    )
