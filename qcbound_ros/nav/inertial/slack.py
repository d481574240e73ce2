"""What the linear part leaves out of the preintegrated increments.

See docs/mathematics/remainders.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...jit.inner import inner
from ..events import Vector
from .expansion import everywhere, factor_size, mapped, vector_sum, with_states
from .geometry import NOTHING, add, norm
from .preintegration import Effects, Effort, Increments
from .state import ACCEL_BIAS, CROSS_AXES, GYRO_BIAS
from .view import View, base_to_body, miscalibrated, travel_yaw

MAGNUS_TAIL = 1 / 9
"""Covers delta-theta's terms of third order and more, in units of the cube of the path that it took."""


class Slack(NamedTuple):
    """Sizes of the lengths of what the linear part leaves out of the increments.

    Each remainder is its mean, given the error before the step, plus a white part.
    """

    delta_theta: Vector
    delta_v: Vector
    """These two are along the level axes."""
    delta_p: float
    white_delta_theta: float
    white_delta_v: float
    """That of delta-p is the step's length times this."""
    reach: float
    drift: float
    jitter: float
    """Of the whole error of delta-theta at any time of the step, of its mean, and of its white part."""
    accel_bias: Vector
    gyro_bias: Vector
    """Sizes of their errors, in the body's axes."""


class SensorTerms(NamedTuple):
    """What one sensor's slow errors add up to over the step."""

    bias: float
    mounting: float
    calibration: float


class MountingTerms(NamedTuple):
    """Of second order in the mounting's error, on the sum of the readings' lengths."""

    squared: float
    by_calibration: float


class NetMountingTerms(NamedTuple):
    """The same along the level axes, where readings cancel."""

    unturned: Vector
    """If the body did not turn."""
    swept: Vector


class _SensorErrors(NamedTuple):
    bias: Vector
    slow: float
    gross_mounting: float
    net_mounting: Vector


@inner
def _matrix_size(view: View, scale: int, coupling: int) -> float:
    """Of the Frobenius norm of a sensor's M."""
    P, mean_square = view.sizer.P, norm(factor_size(view.sizer, with_states(NOTHING, view.width, scale))) ** 2
    for i in range(coupling, coupling + len(CROSS_AXES) if 0 <= coupling < len(P) else coupling):
        mean_square += P[i, i]
    return math.sqrt(mean_square)


@inner
def _sensor_errors(
    view: View, increments: Increments, effort: Effort, bias: int, scale: int, coupling: int
) -> _SensorErrors:
    """The last three are the first states of the sensor's bias, and of its M."""
    bias_size = factor_size(view.sizer, with_states(NOTHING, view.width, bias))
    mounting, calibration = travel_yaw(view).size[2], _matrix_size(view, scale, coupling)
    slow = SensorTerms(
        bias=increments.span * norm(bias_size),
        mounting=mounting * effort.gross,
        calibration=calibration * effort.gross,
    )
    misdirected = view.sizer.first * mounting * effort.gross
    gross = sum(MountingTerms(squared=misdirected * mounting / 2, by_calibration=misdirected * calibration))
    unturned = NOTHING
    if view.belief.layout.travel_slope >= 0:
        reading = miscalibrated(view.belief, view.width, effort.net, scale, coupling)
        unturned = mapped(view.level_R_body, base_to_body(view, reading)).remainder
    net = NetMountingTerms(unturned=unturned, swept=everywhere(increments.sweep * gross))
    return _SensorErrors(bias_size, sum(slow), gross, vector_sum(net))


class WhiteConingTerms(NamedTuple):
    """The white part of delta-theta's remainder."""

    coning: float
    higher: float


class MeanConingTerms(NamedTuple):
    """Its mean, but for the mounting's."""

    slow: float
    noise: float
    higher: float


class ForceTerms(NamedTuple):
    """The mean of what the error of delta-theta does to delta-v."""

    by_coning: float
    by_mounting: float
    by_square: float
    """These three act on the force."""
    turned_error: float


class WhiteForceTerms(NamedTuple):
    by_coning: float
    turned_error: float


class DeltaPTerms(NamedTuple):
    force: float
    mounting: float


@inner
def slack_of(view: View, increments: Increments, effects: Effects) -> Slack:
    layout, k, further = view.belief.layout, view.sizer.first, view.sizer.further
    span, impulse = increments.span, increments.impulse
    accel = _sensor_errors(
        view, increments, increments.accel, ACCEL_BIAS, layout.accel_scale, layout.accel_cross
    )
    gyro = _sensor_errors(view, increments, increments.gyro, GYRO_BIAS, layout.gyro_scale, layout.gyro_cross)

    noise = math.sqrt(3 * effects.turn_variance)
    higher = MAGNUS_TAIL * k * further * (gyro.slow + effects.noise_path) ** 3
    white_coning = sum(WhiteConingTerms(coning=k * (gyro.slow + noise) ** 2 / 2, higher=higher))
    mean_coning = sum(
        MeanConingTerms(slow=k * gyro.slow**2 / 4, noise=noise**2 * increments.sweep / 4, higher=higher)
    )
    drift = gyro.slow + mean_coning * further / k
    jitter = noise + white_coning * further / k
    reach = drift + jitter

    force = ForceTerms(
        by_coning=mean_coning * impulse,
        by_mounting=gyro.gross_mounting * impulse,
        by_square=k * reach**2 / 2 * impulse,
        turned_error=k * (drift + further * reach**2 / 2) * accel.slow,
    )
    white_force = WhiteForceTerms(by_coning=white_coning * impulse, turned_error=k * jitter * accel.slow)
    return Slack(
        delta_theta=add(gyro.net_mounting, everywhere(mean_coning)),
        delta_v=add(accel.net_mounting, everywhere(sum(force))),
        delta_p=span * sum(DeltaPTerms(force=sum(force), mounting=accel.gross_mounting)),
        white_delta_theta=white_coning,
        white_delta_v=sum(white_force),
        reach=reach,
        drift=drift,
        jitter=jitter,
        accel_bias=accel.bias,
        gyro_bias=gyro.bias,
    )
