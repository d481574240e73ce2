"""A localiser's pose on a map: a position and a yaw, each with a white, a slow and a lasting error.

`tracking/map_poses.py` says when one is fused, and `map_tie.py` where its map lies in ours.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from transforms3d.euler import euler2mat

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import MapPose, Vector
from ..inertial.earth import enu_axes
from ..inertial.expansion import Expansion, angle_of, known, mapped, padded, summed, turned
from ..inertial.filter import Filter
from ..inertial.geometry import NOTHING, UP, Matrix, add, as_vector, exp, plus, scaled, turn, vector
from ..inertial.measurement import Measurement, SensorModel
from ..inertial.model import FilterBelief
from ..inertial.points import along, arm_to, point_position
from ..inertial.series import rotation
from ..inertial.state import ABSENT, POSE_ERRORS, POSITION, indices_of
from ..inertial.truth import Chart, Truth, exact_model
from ..inertial.view import View, hidden_in_position, view_of
from ..parameters import ZERO, Parameters, PoseParameters
from .errors import with_error, with_error_moved_on, with_latency
from .mounting import on_base, swung
from .reading import Aid, AidSource, Sequence, Unusable, screened_root, screened_variance
from .yaw import across_measurement, forward_axis, rotation_of, true_forward_axis, yaw_of

_BUMP_SIGMA = 0.05
"""Metres by which the floor under a planar pose may rise or fall from one pose to the next."""
_NEW_ERROR = 2.0
"""A stated sigma that changes by more than this factor belongs to another error."""
_YAW = np.eye(1, 4, 3)
_ORIGIN = ("pose_origin", "pose_origin_yaw")


@inner
def _with_yaw_of_map(view: View, a: Expansion, sigma: float) -> Expansion:
    """From level axes to those of the localiser's map, whose yaw is off by a state times this sigma."""
    first, error = view.belief.layout.pose_origin_yaw, known(NOTHING, view.width)
    error.rows[2, first] = sigma
    learnt = along(view, exp(scaled(UP, sigma * view.belief.x[first])), a)
    return turned(view.sizer, learnt, angle_of(view.sizer, error), 1.0)


@kernel
def _from_pivot(belief: FilterBelief, arm: Vector, pivot: Vector, sigma: float, axes: Matrix) -> Expansion:
    view = view_of(belief, belief.layout.size)
    position = padded(point_position(view, arm, ABSENT), hidden_in_position(view))
    offset = summed(position, known(turn(view.level_R_map, pivot), view.width), -1.0)
    return mapped(axes, _with_yaw_of_map(view, offset, sigma))


@kernel
def _forward(belief: FilterBelief, sigma: float, axes: Matrix) -> Expansion:
    view = view_of(belief, belief.layout.size)
    return mapped(axes, _with_yaw_of_map(view, forward_axis(view), sigma))


@exact_model
def _true_from_pivot(
    truth: Truth, chart: Chart, arm: Vector, pivot: Vector, sigma: float, axes: Matrix
) -> Vector:
    offset = add(plus(truth.position, pivot, -1.0), turn(truth.map_R_body, turn(truth.body_R_base, arm)))
    return turn(axes, turn(rotation(scaled(UP, sigma * truth.pose_origin_yaw)), offset))


@exact_model
def _true_forward_on_map(truth: Truth, chart: Chart, sigma: float, axes: Matrix) -> Vector:
    return turn(axes, turn(rotation(scaled(UP, sigma * truth.pose_origin_yaw)), true_forward_axis(truth)))


_FROM_PIVOT, _FORWARD = (
    SensorModel(_from_pivot, _true_from_pivot),
    SensorModel(_forward, _true_forward_on_map),
)


class Placement(NamedTuple):
    """Where a localiser's map lies in ours, and how well that is known."""

    origin: Array = np.zeros(3)
    yaw: float = 0.0
    pivot: Array = np.zeros(3)
    """The point of our map at which the errors of place and yaw are independent."""
    sigmas: Array = np.zeros(4)
    """Of x, y, z and the yaw."""
    is_from_filter: bool = False
    """Then its error holds the filter's own."""
    is_assumed: bool = False
    """Nobody has said where the map lies, so it is taken for ours."""

    @classmethod
    def given(cls, pose: PoseParameters) -> Placement:
        origin = np.array(pose.origin[:3])
        sigmas = np.r_[[pose.origin_sigma] * 3, pose.origin_yaw_sigma]
        return cls(
            origin, pose.origin[3], origin, sigmas, is_assumed=not (pose.on_our_map or any(pose.origin))
        )


class MapPoseReading(NamedTuple):
    """In the localiser's map, until it is `placed` in ours."""

    t: float
    position: Array
    yaw: float
    root: Array
    """(3, 3) square root of the position's covariance."""
    yaw_sigma: float
    stated: bool
    is_planar: bool
    placement: Placement = Placement()
    shows_origin: bool = False
    """Only beside good fixes. Without them, the noise in the Jacobian would pass for a view of it."""

    @property
    def values(self) -> tuple[float, ...]:
        return (*self.position.tolist(), self.yaw)

    @property
    def sigma(self) -> float:
        """RMS of the two horizontal sigmas."""
        return float(np.linalg.norm(self.root[:2, :2])) / math.sqrt(2)

    def placed(self, placement: Placement) -> MapPoseReading:
        R = euler2mat(0.0, 0.0, placement.yaw)
        position, yaw = placement.origin + R @ self.position, self.yaw + placement.yaw
        return self._replace(position=position, yaw=yaw, root=R @ self.root @ R.T, placement=placement)

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        """Of the position, along east, north and up."""
        local_R_map = enu_axes(vector(state.x, POSITION), state.model.earth)
        axes, pivot, sigmas = np.array(local_R_map), self.placement.pivot, self.placement.sigmas
        arm = arm_to(ZERO, parameters)
        predicted = state.predicted(_FROM_PIVOT, arm, as_vector(pivot), float(sigmas[3]), local_R_map)
        own = axes @ self.root @ np.eye(3, 4)
        white = own * (1.0, 1.0, _BUMP_SIGMA / self.root[2, 2] if self.is_planar else 1.0, 1.0)
        residual, noise = axes @ (self.position - pivot) - predicted.value, white @ white.T
        m = Measurement("pose", residual, predicted, noise, 0 * noise, parameters.pose.gate_probability)
        return self.with_errors(
            with_error(m, state, "pose_origin", axes * sigmas[:3]), state, own, parameters
        )

    def with_errors(self, m: Measurement, state: Filter, own: Array, parameters: Parameters) -> Measurement:
        m = with_error(with_error(m, state, "pose_error", own), state, "pose_bias", own)
        held = () if self.shows_origin else indices_of(state.layout, _ORIGIN)
        return with_latency(m._replace(held=held), state, "pose_latency", parameters)


class MapYawReading(NamedTuple):
    t: float
    pose: MapPoseReading

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        pose = self.pose
        forward = state.predicted(_FORWARD, float(pose.placement.sigmas[3]), exp(scaled(UP, -pose.yaw)))
        m = across_measurement("pose_yaw", forward, pose.yaw_sigma**2, parameters.pose.gate_probability)
        return pose.with_errors(m, state, pose.yaw_sigma * _YAW, parameters)


def _moved_on(state: Filter, before: MapPoseReading, now: MapPoseReading, parameters: Parameters) -> Filter:
    """An error whose sigma changes is partly a new one, as when a localiser finds its landmarks again."""
    pairs = (before.sigma, now.sigma), (before.yaw_sigma, now.yaw_sigma)
    same = min(1.0, *(_NEW_ERROR * min(pair) / max(pair) for pair in pairs))
    kept = math.exp(-abs(now.t - before.t) / parameters.pose.correlation_time) * same
    return with_error_moved_on(state, "pose_error", 1.0, kept)


def map_pose_reading(t: float, event: MapPose, parameters: Parameters) -> MapPoseReading:
    pose, (x, y, z) = parameters.pose, event.position
    if not math.hypot(x, y) < 1e7:
        raise Unusable("not_finite")
    given, stated = screened_root(event.covariance, abs(z) < 1e5, pose.default_sigma, pose.sigma_floor)
    root, is_planar = np.diag([0.0, 0.0, max(pose.height_sigma, _BUMP_SIGMA)]), len(given) < 3
    root[: len(given), : len(given)] = given
    yaw_sigma = math.sqrt(screened_variance(event.yaw_variance, pose.yaw_default_sigma, pose.yaw_sigma_floor))
    R, arm = on_base(rotation_of(event.quaternion), pose)
    root, yaw_sigma = swung(root, yaw_sigma, arm)
    position = np.array([x + arm[0], y + arm[1], z + arm[2] if abs(z) < 1e5 else 0.0])
    return MapPoseReading(t, position, yaw_of(R[:, 0]), root, yaw_sigma, stated, is_planar)


_SENSOR = AidSource(
    MapPose,
    map_pose_reading,
    "pose.time_offset",
    "pose.default_sigma",
    "pose.enabled",
    once_a_step=True,
    sequence=Sequence,
)
AIDS = (
    Aid(
        "pose",
        order=42,
        reading=MapPoseReading,
        sensor=_SENSOR,
        parts=(*POSE_ERRORS, "pose_origin_yaw"),
        moved_on=_moved_on,
    ),
    Aid(
        "pose_yaw",
        order=43,
        reading=MapYawReading,
        parts=_ORIGIN,
        steers=lambda reading: True,
        sees_turns=True,
    ),
)
_EXAMPLE = MapPoseReading(0.0, np.zeros(3), 0.0, np.eye(3), 1.0, True, False)
EXAMPLES = (_EXAMPLE, MapYawReading(0.0, _EXAMPLE))
