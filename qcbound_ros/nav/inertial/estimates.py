"""From the filter, which lives at the IMU in coordinates of its own, to what is published."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...bounds.compiled import Array, kernel
from ...bounds.inner import inner
from ...bounds.ledger import Ledger
from ..events import Vector
from ..outputs import Estimate
from ..parameters import ZERO, Parameters
from .algebra import sandwich
from .blocks import SIZED_CHANNELS, Sizes, sized_blocks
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
    as_vector,
    cross,
    matrix,
    norm,
    plus,
    product,
    put,
    quaternion,
    transposed,
    vector,
)
from .model import Belief
from .points import arm_to, body_velocity, point_position, point_velocity
from .state import ABSENT, ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from .strapdown import REST_FORCE
from .view import (
    View,
    bias,
    body_R_base,
    body_to_base,
    hidden_in_position,
    miscalibrated,
    turn_rate,
    view_of,
)

SLOPE_CURVATURE = 2.4
"""Half the largest curvature of a slope, for a direction of travel within 45 deg of the x axis."""
_POSE = np.ix_(*[[*range(POSITION, POSITION + 3), *range(ATTITUDE, ATTITUDE + 3)]] * 2)
_OWN_CHANNELS = -2 - np.arange(SIZED_CHANNELS + 1)
"""For the remainders of publishing. The filter's ledger has none of these."""
_OF_THE_RATE = np.diag([0.0, 0.0, 0.0, 1.0, 1.0, 1.0])


class Published(NamedTuple):
    """The published states, and their errors from the filter's."""

    x: Array
    map_R_base: Array
    jacobian: Array
    rest: Sizes
    slope_rest: float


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
    ledger: Ledger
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
    """The filter's own holds what the scale and cross-axis errors make of the force at rest."""
    layout = view.belief.layout
    scaled_rest = miscalibrated(view.belief, view.width, REST_FORCE, layout.accel_scale, layout.accel_cross)
    return summed(body_to_base(view, bias(view, ACCEL_BIAS)), error_of(scaled_rest), 1.0)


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
    errors = factor_size(view.sizer, with_states(NOTHING, view.width, first))
    return SLOPE_CURVATURE * view.sizer.first * (errors[0] ** 2 + errors[1] ** 2)


@kernel
def published(belief: Belief, arm: Vector) -> Published:
    """`arm` leads from the IMU to the base frame's origin."""
    layout = belief.layout
    view = view_of(belief, layout.size)
    position, velocity = point_position(view, arm), point_velocity(view, arm, ABSENT)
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
    slope_rest = _put_slopes(view, x, jacobian)
    rest = Sizes(
        add(position.rest, hidden_in_position(view)),
        velocity.rest,
        attitude.rest,
        accel.rest,
        gyro.rest,
        view.level_R_map,
    )
    map_R_base = as_array(product(matrix(belief.map_R_body), body_R_base(belief)))
    return Published(x, map_R_base, jacobian, rest, slope_rest)


@kernel
def base_twist(belief: Belief, arm: Vector, gyro: Vector) -> tuple[Array, Array]:
    """Velocity and turn rate in base axes, and the rows of their errors.

    The rate is that of `gyro`, the newest sample, whose own noise is left to the caller.
    """
    view, reading = view_of(belief, belief.layout.size), belief.layout.reading
    velocity, rate = body_to_base(view, body_velocity(view, arm)), body_to_base(view, turn_rate(view))
    twist, rows = np.empty(6), np.empty((6, view.width))
    put(twist, 0, velocity.value)
    put(twist, 3, plus(rate.value, plus(gyro, vector(belief.x, reading), -1.0), 1.0))
    put_rows(rows, 0, velocity)
    put_rows(rows, 3, rate)
    for i in range(3, 6):
        put(rows[i], reading, everywhere(0.0))
    return twist, rows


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
    twist, rows = base_twist(state.bare_belief(), arm_to(ZERO, parameters), as_vector(gyro.tolist()))
    covariance, twist_covariance = sandwich(base.jacobian, state.P), sandwich(rows, state.P)
    now = BaseState(base.x, base.map_R_base, covariance, twist, twist_covariance)
    return as_estimate(t, now, state, period, aligned, parameters)


def as_estimate(
    t: float, now: BaseState, state: Filter, period: float, aligned: bool, parameters: Parameters
) -> Estimate:
    """`state` gives the time offset and the gyro's noise."""
    offset, gyro_variance = state.layout.time_offset, state.model.gyro_noise / (period or 1e-3)
    return Estimate(
        t=t,
        position=now.x[POSITION : POSITION + 3],
        velocity=now.x[VELOCITY : VELOCITY + 3],
        map_R_base=now.map_R_base,
        quaternion=quaternion(now.map_R_base),
        rate=now.twist[3:],
        accel_bias=now.x[ACCEL_BIAS : ACCEL_BIAS + 3],
        gyro_bias=now.x[GYRO_BIAS : GYRO_BIAS + 3],
        covariance=now.covariance,
        pose_covariance=now.covariance[_POSE],
        body_velocity=now.twist[:3],
        twist_covariance=now.twist_covariance + gyro_variance * _OF_THE_RATE,
        aligned=aligned,
        time_offset=parameters.gnss.time_offset + state.time_offset,
        time_offset_sigma=0.0 if offset == ABSENT else math.sqrt(state.P[offset, offset]),
    )


def bounded(state: Filter, gyro: Array, parameters: Parameters) -> Bounded:
    """`gyro` is the newest sample, in base axes."""
    arm, layout = arm_to(ZERO, parameters), state.layout
    base = published(state.belief(), arm)
    # The velocity swings about the IMU at the step's mean rate, but the rate has moved on since.
    lag = norm(cross(as_vector((gyro - state.x[layout.reading : layout.reading + 3]).tolist()), arm))
    rest = base.rest._replace(velocity=plus(base.rest.velocity, everywhere(lag), 1.0))
    fresh = sized_blocks(rest, layout.published, 1)
    if base.slope_rest:
        slopes = [layout.travel_slope, layout.travel_slope + 1]
        fresh[-1, slopes, slopes] = 2 * base.slope_rest**2
    ledger = state.ledger.advanced(base.jacobian[:, : layout.estimated].copy(), fresh, _OWN_CHANNELS, state.P)
    return Bounded(base, ledger, sandwich(base.jacobian, state.covariances.least))
