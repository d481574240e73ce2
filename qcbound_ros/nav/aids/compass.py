"""An AHRS's magnetic heading. It is smooth, and its stated sigma says nothing of iron nearby."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from transforms3d.euler import euler2mat

from ...jit.compiled import kernel
from ..events import MagneticHeading, Vector
from ..inertial.earth import enu_axes
from ..inertial.expansion import Expansion
from ..inertial.filter import Filter
from ..inertial.geometry import UP, Matrix, exp, product, scaled, turn, vector, wrapped
from ..inertial.measurement import Measurement, SensorModel
from ..inertial.model import FilterBelief
from ..inertial.points import along_local_axes
from ..inertial.state import COMPASS_ERRORS, POSITION
from ..inertial.truth import Chart, Truth, exact_model
from ..inertial.view import view_of
from ..parameters import Parameters
from .errors import with_error, with_error_moved_on, with_latency
from .reading import Aid, AidSource, is_stated, screened_variance
from .yaw import across_measurement, forward_axis, rotation_of, true_forward_axis, yaw_of

_DEVIATION_TIME, _DEVIATION_TURN = 5.0, 1.0
"""The deviation is another after so many seconds, as the vehicle passes iron; or radians, as it turns."""
_ONE = np.ones((1, 1))


@kernel
def _forward(belief: FilterBelief, out_R_local: Matrix) -> Expansion:
    view = view_of(belief, belief.layout.size)
    axes = product(out_R_local, enu_axes(vector(belief.x, POSITION), belief.model.earth))
    return along_local_axes(view, axes, forward_axis(view))


@exact_model
def _true_forward(truth: Truth, chart: Chart, out_R_local: Matrix) -> Vector:
    return turn(out_R_local, turn(enu_axes(truth.position, chart.model.earth), true_forward_axis(truth)))


_FORWARD = SensorModel(_forward, _true_forward)


class CompassReading(NamedTuple):
    t: float
    yaw: float
    """Of the base frame, anticlockwise from true east."""
    variance: float
    stated: bool

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        forward = state.predicted(_FORWARD, exp(scaled(UP, -self.yaw)))
        m = across_measurement("compass", forward, self.variance, parameters.compass.gate_probability)
        m = with_error(with_error(m, state, "compass_error", _ONE), state, "compass_bias", _ONE)
        return with_latency(m, state, "compass_latency", parameters)


def _moved_on(state: Filter, before: CompassReading, now: CompassReading, parameters: Parameters) -> Filter:
    apart = abs(now.t - before.t) * (1 / _DEVIATION_TIME + math.hypot(*state.recent_rate) / _DEVIATION_TURN)
    return with_error_moved_on(state, "compass_error", parameters.compass.deviation_sigma, math.exp(-apart))


def compass_reading(t: float, event: MagneticHeading, parameters: Parameters) -> CompassReading:
    compass = parameters.compass
    has_imus_axes = compass.axes == "imu" and not any(compass.mounting_rpy)
    forward = euler2mat(*(parameters.imu if has_imus_axes else compass).mounting_rpy)[0]
    angle = yaw_of(rotation_of(event.quaternion) @ forward)
    yaw = (math.pi / 2 - angle if compass.world == "ned" else angle) - compass.declination
    variance = screened_variance(event.variance, compass.default_sigma, compass.sigma_floor)
    return CompassReading(t, wrapped(yaw), variance, is_stated(event.variance))


_SENSOR = AidSource(
    MagneticHeading,
    compass_reading,
    "compass.time_offset",
    "compass.default_sigma",
    "compass.enabled",
    once_a_step=True,
)
AIDS = (
    Aid(
        "compass",
        order=47,
        reading=CompassReading,
        sensor=_SENSOR,
        parts=COMPASS_ERRORS,
        steers=lambda reading: True,
        sees_turns=True,
        needs_datum=True,
        moved_on=_moved_on,
    ),
)
EXAMPLES = (CompassReading(0.0, 0.0, 1.0, True),)
