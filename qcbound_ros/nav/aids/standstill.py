"""The updates of zero velocity (ZUPT) and zero rate. `tracking/motion.py` tells when the vehicle stands."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...jit.compiled import kernel
from ..events import Vector
from ..inertial.earth import level_axes
from ..inertial.expansion import Expansion
from ..inertial.filter import Filter
from ..inertial.geometry import turn, turn_back
from ..inertial.measurement import Measurement, SensorModel
from ..inertial.model import BODY, TURNED, FilterBelief
from ..inertial.truth import Chart, Truth, exact_model, true_turn_rate
from ..inertial.view import own_velocity, turn_rate, view_of
from ..parameters import Parameters
from .errors import with_error
from .reading import Aid

_EYE = np.eye(3)


@kernel
def _velocity(belief: FilterBelief) -> Expansion:
    return own_velocity(view_of(belief, belief.layout.size))


@exact_model
def _true_velocity(truth: Truth, chart: Chart) -> Vector:
    turned_back = turn(chart.map_R_body, turn_back(truth.map_R_body, truth.velocity))
    axes = level_axes(chart.position, chart.map_R_body, chart.model.earth)
    return turn(axes, turned_back if chart.coordinates == BODY else truth.velocity)


_VELOCITY = SensorModel(_velocity, _true_velocity)


class ZeroVelocity(NamedTuple):
    """The ZUPT. No velocity is none in any axes, so the attitude error does not enter."""

    t: float
    creep: float = 0.0
    """The forward speed that its proof leaves open."""
    is_parked: bool = False
    """Then only the wander counts as noise. The sway adds up to nothing, and `allowances.py` covers it."""

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        rest, predicted = parameters.rest, state.predicted(_VELOCITY)
        variance = rest.wander**2 * parameters.filter.rate if self.is_parked else math.inf
        noise = min(variance, rest.velocity_sigma**2) * _EYE
        m = Measurement("zero_velocity", -predicted.value, predicted, noise, 0 * noise, rest.gate_probability)
        return with_error(m, state, "creep", -self.creep * _EYE[:, :1])


@kernel
def _rate(belief: FilterBelief) -> Expansion:
    return turn_rate(view_of(belief, belief.layout.size))


_RATE = SensorModel(_rate, exact_model(true_turn_rate))


class ZeroRate(NamedTuple):
    t: float

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        # A heading error turns the other two rows in TURNED coordinates. Zero velocity tells as much of them.
        only_yaw = state.coordinates == TURNED and len(state.covariances.least) > 0
        predicted, rest = state.predicted(_RATE).rows(slice(2 if only_yaw else 0, 3)), parameters.rest
        noise = rest.rate_sigma**2 * np.eye(len(predicted.value))
        return Measurement("zero_rate", -predicted.value, predicted, noise, 0 * noise, rest.gate_probability)


AIDS = (
    Aid("zero_velocity", order=60, reading=ZeroVelocity, tests_model=False),
    Aid("zero_rate", order=70, reading=ZeroRate, sees_turns=True, tests_model=False),
)
