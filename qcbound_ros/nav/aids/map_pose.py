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
from ..events import MapPose, Vector
from ..inertial.earth import enu_axes
from ..inertial.expansion import Expansion, padded
from ..inertial.filter import Filter
from ..inertial.geometry import Matrix, add, turn, vector
from ..inertial.measurement import Measurement, SensorModel
from ..inertial.model import FilterBelief
from ..inertial.points import along, arm_to, point_position
from ..inertial.state import ABSENT, POSE_ERRORS, POSITION, span
from ..inertial.truth import Chart, Truth, exact_model
from ..inertial.view import hidden_in_position, view_of
from ..parameters import ZERO, Parameters, PoseParameters
from .errors import with_error, with_error_moved_on, with_latency
from .mounting import on_base, swung
from .reading import Aid, AidSource, Sequence, Unusable, screened_root, screened_variance
from .yaw import rotation_of, yaw_measurement, yaw_of

_FLOOR_SIGMA, _BUMP_SIGMA = 1.0, 0.05
"""Metres by which the floor under a planar pose may rise and fall: slowly, and from one pose to the next."""
_YAW = np.eye(1, 4, 3)


@kernel
def _base_position(belief: FilterBelief, arm: Vector, axes: Matrix) -> Expansion:
    view = view_of(belief, belief.layout.size)
    return along(view, axes, padded(point_position(view, arm, ABSENT), hidden_in_position(view)))


@exact_model
def _true_base_position(truth: Truth, chart: Chart, arm: Vector, axes: Matrix) -> Vector:
    return turn(axes, add(truth.position, turn(truth.map_R_body, turn(truth.body_R_base, arm))))


_BASE_POSITION = SensorModel(_base_position, _true_base_position)


class Placement(NamedTuple):
    """Where a localiser's map lies in ours, and how well that is known."""

    origin: Array = np.zeros(3)
    yaw: float = 0.0
    pivot: Array = np.zeros(3)
    """The point of our map at which the errors of place and yaw are independent."""
    sigmas: Array = np.zeros(4)
    """Of x, y, z and the yaw."""

    @classmethod
    def given(cls, pose: PoseParameters) -> Placement:
        origin = np.array(pose.origin[:3])
        return cls(origin, pose.origin[3], origin, np.r_[[pose.origin_sigma] * 3, pose.origin_yaw_sigma])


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
        axes, (_, _, pivot, sigmas) = np.array(local_R_map), self.placement
        predicted = state.predicted(_BASE_POSITION, arm_to(ZERO, parameters), local_R_map)
        x, y, _ = predicted.value @ axes - pivot
        of_origin = np.column_stack((np.eye(3), (-y, x, 0.0))) * sigmas
        of_origin[2, 2] = math.hypot(sigmas[2], self.is_planar * parameters.pose.height_sigma)
        own = axes @ self.root @ np.eye(3, 4)
        white = own * (1.0, 1.0, _BUMP_SIGMA / _FLOOR_SIGMA if self.is_planar else 1.0, 1.0)
        residual, noise = axes @ self.position - predicted.value, white @ white.T
        m = Measurement("pose", residual, predicted, noise, 0 * noise, parameters.pose.gate_probability)
        return self.with_errors(m, state, own, axes @ of_origin, parameters)

    def with_errors(
        self, m: Measurement, state: Filter, own: Array, of_origin: Array, parameters: Parameters
    ) -> Measurement:
        m = with_error(with_error(m, state, "pose_error", own), state, "pose_bias", own)
        m = with_error(m, state, "pose_origin", of_origin)
        origin = span(state.layout, "pose_origin")
        held = () if self.shows_origin else tuple(range(origin.start, origin.stop))
        return with_latency(m._replace(held=held), state, "pose_latency", parameters)


class MapYawReading(NamedTuple):
    t: float
    pose: MapPoseReading

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        pose = self.pose
        m = yaw_measurement("pose_yaw", state, pose.yaw, pose.yaw_sigma**2, parameters.pose.gate_probability)
        return pose.with_errors(m, state, pose.yaw_sigma * _YAW, pose.placement.sigmas * _YAW, parameters)


def _moved_on(state: Filter, before: MapPoseReading, now: MapPoseReading, parameters: Parameters) -> Filter:
    """An error whose sigma changes is partly a new one, as when a localiser finds its landmarks again."""
    smaller, larger = sorted((before.sigma, now.sigma))
    kept = math.exp(-abs(now.t - before.t) / parameters.pose.correlation_time) * smaller / larger
    return with_error_moved_on(state, "pose_error", 1.0, kept)


def map_pose_reading(t: float, event: MapPose, parameters: Parameters) -> MapPoseReading:
    pose, (x, y, z) = parameters.pose, event.position
    if not math.hypot(x, y) < 1e7:
        raise Unusable("not_finite")
    given, stated = screened_root(event.covariance, abs(z) < 1e5, pose.default_sigma, pose.sigma_floor)
    root, is_planar = np.diag([0.0, 0.0, _FLOOR_SIGMA]), len(given) < 3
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
    Aid("pose", order=42, reading=MapPoseReading, sensor=_SENSOR, parts=POSE_ERRORS, moved_on=_moved_on),
    Aid("pose_yaw", order=43, reading=MapYawReading, steers=lambda reading: True, sees_turns=True),
)
EXAMPLES = (MapPoseReading(0.0, np.zeros(3), 0.0, np.eye(3), 1.0, True, False),)
