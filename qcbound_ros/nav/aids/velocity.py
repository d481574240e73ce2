"""GNSS velocity: that of the antenna over the ground, in east-north-up axes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...bounds.compiled import Array
from ..events import Velocity
from ..inertial.earth import enu_axes
from ..inertial.filter import Filter, Measurement
from ..inertial.points import axes_turn, point_velocity
from ..parameters import Parameters
from .reading import Unusable, arm_to, screened_root


class VelocityReading(NamedTuple):
    t: float
    enu: Array
    """Two or three axes."""
    root: Array
    stated: bool

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        gnss, rows = parameters.gnss, len(self.enu)
        arm = arm_to(gnss.lever_arm, parameters)
        value, H, remainder, enveloped = point_velocity(*state.belief, arm, enu_axes(state.x, state.model))
        remainder += axes_turn(state.x, *state.belief[2:], math.hypot(*value), H)
        residual, noise = self.enu - value[:rows], self.root @ self.root
        return Measurement(
            "velocity", residual, H[:rows], noise, remainder, enveloped, gnss.velocity_gate_probability
        )


def velocity_reading(t: float, event: Velocity, parameters: Parameters) -> VelocityReading:
    east, north, up = event.enu
    if not math.hypot(east, north) < 1e4:
        raise Unusable("not_finite")
    gnss = parameters.gnss
    root, stated = screened_root(
        event.covariance, abs(up) < 1e4, gnss.velocity_default_sigma, gnss.velocity_sigma_floor
    )
    return VelocityReading(t, np.array(event.enu[: len(root)], float), root, stated)
