"""A measured yaw of the base frame: its x axis has no part across that direction."""

from __future__ import annotations

import math

import numpy as np
from transforms3d.quaternions import quat2mat

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inlined, inner
from ..events import Quaternion, Vector
from ..inertial.expansion import Expansion, known
from ..inertial.filter import Filter
from ..inertial.geometry import FORWARD, UP, Matrix, exp, scaled, turn
from ..inertial.measurement import Measurement, Prediction, SensorModel
from ..inertial.model import FilterBelief
from ..inertial.points import along, body_to_level
from ..inertial.truth import Chart, Truth, exact_model
from ..inertial.view import View, base_to_body, view_of
from .reading import Unusable

ALONG, ACROSS = 0, 1
STEEPEST = 0.2
"""The least level length of an axis whose yaw means something."""


@inner
def forward_axis(view: View) -> Expansion:
    """In level axes."""
    return body_to_level(view, base_to_body(view, known(FORWARD, view.width)))


@inlined
def true_forward_axis(truth: Truth) -> Vector:
    """In the map's axes."""
    return turn(truth.map_R_body, turn(truth.body_R_base, FORWARD))


@kernel
def _forward(belief: FilterBelief, axes: Matrix) -> Expansion:
    view = view_of(belief, belief.layout.size)
    return along(view, axes, forward_axis(view))


@exact_model
def _true_forward(truth: Truth, chart: Chart, axes: Matrix) -> Vector:
    return turn(axes, true_forward_axis(truth))


_FORWARD = SensorModel(_forward, _true_forward)


def across_measurement(aid: str, axis: Prediction, variance: float, gate: float) -> Measurement:
    """Of a unit axis along the measured direction, across it to the left, and up. Its noise is only a limit.

    An axis that points backwards has no part across either. Its angle makes the gate refuse it.
    With no gate it is fused, and what the angle adds is remainder.
    """
    ahead, across = axis.value[ALONG], axis.value[ACROSS]
    angle, noise = across if ahead > 0 else math.atan2(across, ahead), np.array([[variance]])
    row = axis.rows(slice(ACROSS, ACROSS + 1))
    return Measurement(aid, np.array([-angle]), row, noise, 0 * noise, gate, known_remainder=across - angle)


def yaw_measurement(aid: str, state: Filter, yaw: float, variance: float, gate: float) -> Measurement:
    """The yaw is in the map's axes."""
    return across_measurement(aid, state.predicted(_FORWARD, exp(scaled(UP, -yaw))), variance, gate)


def rotation_of(quaternion: Quaternion) -> Array:
    x, y, z, w = quaternion
    if not 0.9 < math.hypot(x, y, z, w) < 1.1:
        raise Unusable("bad_quaternion")
    return quat2mat((w, x, y, z))  # type: ignore[no-any-return]


def yaw_of(forward: Array) -> float:
    x, y, _ = forward.tolist()
    if math.hypot(x, y) < STEEPEST:
        raise Unusable("no_yaw")
    return math.atan2(y, x)
