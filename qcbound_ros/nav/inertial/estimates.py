"""From the filter, which lives at the IMU in coordinates of its own, to what is published."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...bounds.image import Image
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import Vector
from ..outputs import Estimate
from ..parameters import ZERO, Parameters
from .algebra import sandwich
from .blocks import Sizes, sized_blocks
from .coordinates import put_rows, split_error, travel_turn
from .expansion import (
    Expansion,
    composed,
    error_of,
    everywhere,
    factor_size,
    mapped,
    sized_angle,
    summed,
    with_states,
)
from .filter import Filter
from .geometry import (
    NOTHING,
    add,
    as_array,
    cross,
    matrix,
    norm,
    plus,
    product,
    put,
    quaternion,
    transposed,
    turn,
    vector,
)
from .model import FilterBelief
from .points import arm_to, body_velocity, point_position, point_velocity
from .preintegration import STANDSTILL_FORCE
from .state import ABSENT, ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from .view import (
    View,
    bias,
    body_R_base,
    body_to_base,
    hidden_in_position,
    miscalibrated,
    scale_matrix,
    turn_rate,
    view_of,
)

SLOPE_CURVATURE = 2.4
"""Half the largest curvature of a slope, for a direction of travel within 45 deg of the x axis."""
_POSE = (*range(POSITION, POSITION + 3), *range(ATTITUDE, ATTITUDE + 3))
_POSITION, _VELOCITY, _ACCEL_BIAS, _GYRO_BIAS = (
    slice(first, first + 3) for first in (POSITION, VELOCITY, ACCEL_BIAS, GYRO_BIAS)
)


class Published(NamedTuple):
    """The published states, and their errors from the filter's."""

    x: Array
    map_R_base: Array
    jacobian: Array
    remainder: Sizes
    slope_remainder: float
    twist: Array
    """Velocity and turn rate in base axes, for a newest gyro sample that reads zero."""
    twist_jacobian: Array
    """That sample's own noise is left to the caller."""


class BaseState(NamedTuple):
    """The published states with their nominal covariance; and velocity and turn rate in base axes."""

    x: Array
    map_R_base: Array
    covariance: Array
    twist: Array
    twist_covariance: Array
    """Without the noise of the newest sample."""


class Bounded(NamedTuple):
    """What the bounds of the published states follow from."""

    base: Published
    image: Image
    """The filter's ledger in the published states, with the remainders of publishing."""
    least: Array
    """See `Covariances`."""


@inner
def _base_attitude(view: View) -> Expansion:
    attitude = split_error(view.attitude)
    if view.belief.layout.travel_slope < 0:
        return attitude
    whole = sized_angle(view.sizer, attitude, factor_size(view.sizer, attitude), everywhere(math.pi))
    return composed(whole, travel_turn(view, -1.0))


@inner
def _base_accel_bias(view: View) -> Expansion:
    """The filter's own holds what the scale and cross-axis errors make of the force at standstill."""
    layout = view.belief.layout
    standstill_error = miscalibrated(
        view.belief, view.width, STANDSTILL_FORCE, layout.accel_scale, layout.accel_cross
    )
    return summed(body_to_base(view, bias(view, ACCEL_BIAS)), error_of(standstill_error), 1.0)


class SlopeTerms(NamedTuple):
    yaw_squared: float
    slope_squared: float


@inner
def _put_slopes(view: View, x: Array, jacobian: Array) -> float:
    """Turn the yaw and the body's slope into slopes in base axes. Returns the size of the remainder."""
    first = view.belief.layout.travel_slope
    if first < 0:
        return 0.0
    side, rise = math.tan(x[first]), x[first + 1]
    secant = math.hypot(1.0, side)
    x[first], x[first + 1] = side, rise * secant
    jacobian[first, first] = secant * secant
    jacobian[first + 1, first], jacobian[first + 1, first + 1] = rise * secant * side, secant
    yaw, slope, _ = factor_size(view.sizer, with_states(NOTHING, view.width, first))
    return SLOPE_CURVATURE * view.sizer.first * sum(SlopeTerms(yaw_squared=yaw**2, slope_squared=slope**2))


@inner
def _base_twist(view: View, arm: Vector) -> tuple[Array, Array]:
    """The step's mean reading, and its noise, make way for those of the newest sample."""
    velocity, rate = body_to_base(view, body_velocity(view, arm)), body_to_base(view, turn_rate(view))
    twist, jacobian, reading = np.empty(6), np.empty((6, view.width)), view.belief.layout.reading
    put(twist, 0, velocity.value)
    mean = turn(scale_matrix(view.belief, view.belief.layout.gyro_scale), vector(view.belief.x, reading))
    put(twist, 3, plus(rate.value, mean, -1.0))
    put_rows(jacobian, 0, velocity)
    put_rows(jacobian, 3, rate)
    for i in range(3, 6):
        put(jacobian[i], reading, NOTHING)
    return twist, jacobian


@kernel
def published(belief: FilterBelief, arm: Vector) -> Published:
    """`arm` leads from the IMU to the base frame's origin."""
    layout = belief.layout
    view = view_of(belief, layout.size)
    position, velocity = point_position(view, arm, ABSENT), point_velocity(view, arm, ABSENT)
    attitude, map_R_level = _base_attitude(view), transposed(view.level_R_map)
    accel, gyro = _base_accel_bias(view), body_to_base(view, bias(view, GYRO_BIAS))
    x, jacobian = belief.x[: layout.published].copy(), np.eye(layout.published, layout.size)
    for first, part in (
        (POSITION, mapped(map_R_level, position)),
        (VELOCITY, mapped(map_R_level, velocity)),
        (ATTITUDE, mapped(map_R_level, attitude)),
        (ACCEL_BIAS, accel),
        (GYRO_BIAS, gyro),
    ):
        put(x, first, part.value)
        put_rows(jacobian, first, part)
    slope_remainder = _put_slopes(view, x, jacobian)
    remainder = Sizes(
        add(position.remainder, hidden_in_position(view)),
        velocity.remainder,
        attitude.remainder,
        accel.remainder,
        gyro.remainder,
        view.level_R_map,
    )
    map_R_base = as_array(product(matrix(belief.map_R_body), body_R_base(belief)))
    twist, twist_jacobian = _base_twist(view, arm)
    return Published(x, map_R_base, jacobian, remainder, slope_remainder, twist, twist_jacobian)


def estimate(
    t: float, state: Filter, gyro: Array, period: float, aligned: bool, parameters: Parameters
) -> Estimate:
    """`gyro` is the newest sample, in base axes, and `period` the interval between samples."""
    base = published(state.bare_belief(), arm_to(ZERO, parameters))
    return estimate_from(base, t, state, gyro, period, aligned, parameters)


def estimate_from(
    base: Published,
    t: float,
    state: Filter,
    gyro: Array,
    period: float,
    aligned: bool,
    parameters: Parameters,
) -> Estimate:
    """The same, for a caller that has the published states already."""
    P, twist = state.P, _with_sample(state.bare_belief(), base.twist, gyro)
    now = BaseState(
        base.x, base.map_R_base, sandwich(base.jacobian, P), twist, sandwich(base.twist_jacobian, P)
    )
    return as_estimate(t, now, state, period, aligned, parameters)


@kernel
def _with_sample(belief: FilterBelief, twist: Array, gyro: Array) -> Array:
    out = np.empty(6)
    put(out, 0, vector(twist, 0))
    put(out, 3, add(vector(twist, 3), turn(scale_matrix(belief, belief.layout.gyro_scale), vector(gyro, 0))))
    return out


@kernel
def _for_odometry(
    map_R_base: Array, covariance: Array, twist_covariance: Array, gyro_variance: float
) -> tuple[Array, Array, Array]:
    """The quaternion, the covariance of the pose, and that of the twist with the newest sample's noise."""
    pose, twist = np.empty((6, 6)), np.empty((6, 6))
    for i in range(6):
        for j in range(6):
            pose[i, j], twist[i, j] = covariance[_POSE[i], _POSE[j]], twist_covariance[i, j]
    for i in range(3, 6):
        twist[i, i] += gyro_variance
    return quaternion(map_R_base), pose, twist


def as_estimate(
    t: float, now: BaseState, state: Filter, period: float, aligned: bool, parameters: Parameters
) -> Estimate:
    """`state` gives the time offset and the gyro's noise."""
    x, map_R_base, covariance, twist, twist_covariance = now
    offset, gyro_variance = state.layout.time_offset, state.model.gyro_noise / (period or 1e-3)
    attitude, of_pose, of_twist = _for_odometry(map_R_base, covariance, twist_covariance, gyro_variance)
    return Estimate(
        t=t,
        position=x[_POSITION],
        velocity=x[_VELOCITY],
        map_R_base=map_R_base,
        quaternion=attitude,
        rate=twist[3:],
        accel_bias=x[_ACCEL_BIAS],
        gyro_bias=x[_GYRO_BIAS],
        covariance=covariance,
        pose_covariance=of_pose,
        body_velocity=twist[:3],
        twist_covariance=of_twist,
        aligned=aligned,
        time_offset=parameters.gnss.time_offset + state.time_offset,
        time_offset_sigma=0.0 if offset == ABSENT else math.sqrt(state.P[offset, offset]),
    )


@kernel
def _own_blocks(base: Published, slopes: int, gyro: Array, mean_gyro: Array, arm: Vector) -> Array:
    """For the remainders of publishing. `slopes` is the first of those two states."""
    # The velocity swings about the IMU at the step's mean rate, but the rate has moved on since.
    lag = norm(cross(plus(vector(gyro, 0), vector(mean_gyro, 0), -1.0), arm))
    position, velocity, attitude, accel_bias, gyro_bias, axes = base.remainder
    remainder = Sizes(position, add(velocity, everywhere(lag)), attitude, accel_bias, gyro_bias, axes)
    blocks = sized_blocks(remainder, len(base.x), 1)
    if base.slope_remainder:
        blocks[-1, slopes, slopes] = blocks[-1, slopes + 1, slopes + 1] = 2 * base.slope_remainder**2
    return blocks


def bounded(state: Filter, bound: FilterBelief, gyro: Array, parameters: Parameters) -> Bounded:
    """`bound` is the filter's belief with upper sizes. `gyro` is the newest sample, in base axes."""
    arm, layout = arm_to(ZERO, parameters), state.layout
    base = published(bound, arm)
    own = _own_blocks(base, layout.travel_slope, gyro, state.x[layout.reading :], arm)
    image = Image(bound.blocks, base.jacobian, own)
    return Bounded(base, image, sandwich(base.jacobian, state.covariances.least))
