"""GNSS velocity: that of the antenna over the ground, in east-north-up axes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..events import Vector, Velocity
from ..inertial.earth import enu_axes
from ..inertial.expansion import Expansion
from ..inertial.filter import Filter
from ..inertial.geometry import turn, vector
from ..inertial.measurement import Measurement, SensorModel
from ..inertial.model import FilterBelief
from ..inertial.points import along_local_axes, arm_to, point_velocity
from ..inertial.state import POSITION, VELOCITY_ERRORS
from ..inertial.truth import Chart, Truth, exact_model, true_antenna_arm, true_velocity
from ..inertial.view import view_of
from ..parameters import Parameters
from .errors import with_error, with_latency
from .reading import Aid, AidSource, Unusable, is_exact, screened_root


@kernel
def _antenna_velocity(belief: FilterBelief, arm: Vector) -> Expansion:
    view = view_of(belief, belief.layout.size)
    axes = enu_axes(vector(belief.x, POSITION), belief.model.earth)
    return along_local_axes(view, axes, point_velocity(view, arm, belief.layout.lever_arm))


@exact_model
def _true_antenna_velocity(truth: Truth, chart: Chart, arm: Vector) -> Vector:
    velocity = turn(truth.map_R_body, true_velocity(truth, chart, true_antenna_arm(truth, arm)))
    return turn(enu_axes(truth.position, chart.model.earth), velocity)


_ANTENNA_VELOCITY = SensorModel(_antenna_velocity, _true_antenna_velocity)


class VelocityReading(NamedTuple):
    t: float
    enu: Array
    """Two or three axes."""
    root: Array
    stated: bool

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        gnss, noise = parameters.gnss, self.root @ self.root
        predicted = state.predicted(_ANTENNA_VELOCITY, arm_to(gnss.lever_arm, parameters))
        predicted = predicted.rows(slice(len(self.enu)))
        least = noise * is_exact(self.stated, np.linalg.eigvalsh(noise)[0], gnss.velocity_sigma_floor)
        residual = self.enu - predicted.value
        m = Measurement("velocity", residual, predicted, noise, least, gnss.velocity_gate_probability)
        m = with_error(m, state, "velocity_bias", self.root @ np.eye(len(self.root), 3))
        return with_latency(m, state, "velocity_latency", parameters)


def velocity_reading(t: float, event: Velocity, parameters: Parameters) -> VelocityReading:
    east, north, up = event.enu
    if not math.hypot(east, north) < 1e4:
        raise Unusable("not_finite")
    gnss = parameters.gnss
    root, stated = screened_root(
        event.covariance, abs(up) < 1e4, gnss.velocity_default_sigma, gnss.velocity_sigma_floor
    )
    return VelocityReading(t, np.array(event.enu[: len(root)], float), root, stated)


_SENSOR = AidSource(
    Velocity,
    velocity_reading,
    "gnss.velocity_time_offset",
    "gnss.velocity_default_sigma",
    "gnss.use_velocity",
)
AIDS = (
    Aid(
        "velocity", order=20, reading=VelocityReading, sensor=_SENSOR, parts=VELOCITY_ERRORS, needs_datum=True
    ),
)
