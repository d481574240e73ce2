"""Lidar or visual odometry. Its frame drifts, so only the step from one pose to the next is fused.

A step gives the mean velocity in the base frame's own axes, which no error of the heading enters. Its turns
add up to a yaw, whose drift is a state. `tracking/odometry_poses.py` keeps that sum.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..events import OdometryPose, Vector
from ..inertial.expansion import Expansion, cross_product, stretched, summed, with_states
from ..inertial.filter import Filter
from ..inertial.geometry import cross, exp, log, plus, scaled, turn, turn_back
from ..inertial.measurement import Measurement, SensorModel
from ..inertial.model import FilterBelief
from ..inertial.points import arm_to, body_velocity
from ..inertial.state import POSE_ODOMETRY_CALIBRATION, POSE_ODOMETRY_ERRORS, VELOCITY, indices_of
from ..inertial.truth import Chart, Truth, exact_model, true_velocity
from ..inertial.view import body_to_base, estimate_of, view_of
from ..parameters import ZERO, Parameters
from .errors import with_error, with_latency
from .mounting import on_base
from .reading import Aid, AidSource, Sequence, Unusable
from .yaw import rotation_of, yaw_measurement

_LONGEST_STEP = 2.0
"""Seconds. Over more, the mean velocity says little of the present one."""
_CREEPING = 0.1
"""m/s. A frame drifts while the vehicle stands too, as if it went this fast."""
_RADIAN = 1.0, 10.0
"""A turn makes the position and the heading drift, as if each radian were so many metres."""
_CLEAR_SPEED = 10.0
"""Sigmas. A slower estimate may be its own error, and shows nothing of the scale or the mounting."""


@kernel
def _base_velocity(belief: FilterBelief, arm: Vector) -> Expansion:
    """As a sensor sees it that is turned a little, and overstates distances."""
    view, layout = view_of(belief, belief.layout.size), belief.layout
    velocity, scale = body_to_base(view, body_velocity(view, arm)), layout.pose_odometry_scale
    first = layout.pose_odometry_mounting
    across = cross_product(view.sizer, velocity, with_states(estimate_of(belief, first), view.width, first))
    if scale >= 0:
        velocity = stretched(view.sizer, velocity, 1.0 + belief.x[scale], scale)
    return summed(velocity, across, 1.0)


@exact_model
def _true_base_velocity(truth: Truth, chart: Chart, arm: Vector) -> Vector:
    velocity = turn_back(truth.body_R_base, true_velocity(truth, chart, turn(truth.body_R_base, arm)))
    return plus(cross(velocity, truth.pose_odometry_mounting), velocity, 1.0 + truth.pose_odometry_scale)


_BASE_VELOCITY = SensorModel(_base_velocity, _true_base_velocity)


class PoseStep(NamedTuple):
    """It ends at t."""

    t: float
    seconds: float
    velocity: Array
    """In the base frame's axes half way. A planar source gives no third entry."""
    turn: Vector
    """A rotation vector in those axes."""
    stated: bool = True

    def _path(self, speed: float, radian: float) -> float:
        return (speed + _CREEPING) * self.seconds + radian * math.hypot(*self.turn)

    def heading_variance(self, parameters: Parameters) -> float:
        return parameters.pose_odometry.heading_drift**2 * self._path(math.hypot(*self.velocity), _RADIAN[1])

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        """Its weight goes by the predicted speed. One that went by the step's own would bias the scale."""
        odometry, rows = parameters.pose_odometry, len(self.velocity)
        predicted = state.predicted(_BASE_VELOCITY, arm_to(ZERO, parameters)).rows(slice(rows))
        speed, doubt = math.hypot(*predicted.value), state.P.diagonal()[VELOCITY : VELOCITY + 2].max()
        variance = odometry.position_drift**2 * self._path(speed, _RADIAN[0]) + 2 * odometry.jitter**2
        noise = variance / self.seconds**2 * np.eye(rows)
        residual, gate = self.velocity - predicted.value, odometry.gate_probability
        m = Measurement("pose_odometry", residual, predicted, noise, 0 * noise, gate)
        if speed**2 <= _CLEAR_SPEED**2 * doubt:
            m = m._replace(held=indices_of(state.layout, POSE_ODOMETRY_CALIBRATION))
        return with_latency(m, state, "pose_odometry_latency", parameters, lead=-self.seconds / 2)


class SummedYaw(NamedTuple):
    """That of the base frame in the map when the sum began, plus the turns since."""

    t: float
    yaw: float

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        """The drift that has been learnt leaves the yaw first: it has no limit, and the row is a sine."""
        odometry, learnt = parameters.pose_odometry, float(state.x[state.layout.pose_odometry_drift])
        yaw, gate = self.yaw - learnt, odometry.gate_probability
        m = yaw_measurement("pose_odometry_yaw", state, yaw, odometry.jitter**2, gate)
        m = with_error(m, state, "pose_odometry_drift", np.ones((1, 1)))._replace(residual=m.residual)
        return with_latency(m, state, "pose_odometry_latency", parameters)


class _Pose(NamedTuple):
    t: float
    position: Array
    R: Array
    height: float
    """As it was sent. A planar source never changes it."""

    @property
    def values(self) -> tuple[float, ...]:
        return (*self.position.tolist(), *self.R.flat)


def _screened(t: float, event: OdometryPose, parameters: Parameters) -> _Pose:
    x, y, z = event.position
    if not math.hypot(x, y) < 1e7:
        raise Unusable("not_finite")
    R, arm = on_base(rotation_of(event.quaternion), parameters.pose_odometry)
    z = z if abs(z) < 1e7 else 0.0
    return _Pose(t, np.array([x, y, z]) + arm, R, z)


class _Steps(Sequence):
    def __init__(self) -> None:
        super().__init__()
        self._before: _Pose | None = None

    def interrupt(self) -> None:
        """A source that was lost goes on from any pose, and perhaps from one that the gate would pass."""
        self._before = None

    def next(self, pose: _Pose) -> PoseStep:
        before = self._before
        if before and -_LONGEST_STEP < pose.t - before.t <= 0.0:
            raise Unusable("out_of_order")
        self._before = super().next(pose)  # A repeat may be of the old instant, so it begins no step.
        if before is None or not 0.0 < (seconds := pose.t - before.t) <= _LONGEST_STEP:
            raise Unusable("no_pose_before")
        angle = log(before.R.T @ pose.R)
        velocity = (pose.position - before.position) @ before.R @ exp(scaled(angle, 0.5)) / seconds
        is_planar = pose.height == before.height
        return PoseStep(pose.t, seconds, velocity[: 2 if is_planar else 3], angle)


_SENSOR = AidSource(
    OdometryPose,
    _screened,
    "pose_odometry.time_offset",
    "pose_odometry.position_drift",
    "pose_odometry.enabled",
    once_a_step=True,
    sequence=_Steps,
)
AIDS = (
    Aid(
        "pose_odometry",
        order=44,
        reading=PoseStep,
        sensor=_SENSOR,
        parts=(*POSE_ODOMETRY_CALIBRATION, *POSE_ODOMETRY_ERRORS),
        holds_sideways=lambda reading: True,
        steers=lambda reading: math.hypot(*reading.velocity) > _CREEPING,
    ),
    Aid("pose_odometry_yaw", order=45, reading=SummedYaw, parts=POSE_ODOMETRY_ERRORS, sees_turns=True),
)
EXAMPLES = (PoseStep(0.0, 1.0, np.ones(3), ZERO), SummedYaw(0.0, 0.0))
