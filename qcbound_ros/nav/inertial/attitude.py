"""The attitude error as tilt plus heading, after a small turn; and the biases that turn with the heading.

See docs/mathematics/remainders.md.
"""

from __future__ import annotations

from typing import NamedTuple

from ...jit.inner import inner
from ..events import Vector
from .expansion import (
    Angle,
    Expansion,
    Sizer,
    crossed,
    everywhere,
    factor_size,
    mapped,
    padded,
    summed,
    tilt_gain,
    vector_sum,
)
from .geometry import NOTHING, UP, flat, norm, scaled
from .model import BODY
from .motion import StepInputs
from .view import View, heading_of

NUDGE_CURVATURE, DELTA_THETA_CURVATURE = 0.42, 0.66
"""Cover the terms of third order when a tilt t meets a small turn z. All lie within the first times
|z| (|t| + |z|)^2. Those that are not linear in z lie within the second times |z|^2 (|t| + |z|)."""
AXIS_CURVATURE = 0.7
"""How far tilt plus heading, t + h, moves when the vertical does, for each radian and |t|^2 + h^2."""


class Growth(NamedTuple):
    """What a step or a correction can add to the gain and to the size of the attitude error."""

    gain: float
    size: float


@inner
def new_vertical(attitude: Angle, growth: Growth, vertical_shift: float) -> float:
    """What tilt plus heading moves by, if the vertical moves by this angle."""
    gain, size = norm(attitude.gain) + growth.gain, norm(attitude.size) + growth.size
    return AXIS_CURVATURE * vertical_shift * gain * size


class SelfTurnTerms(NamedTuple):
    """The vertical part of delta-theta's error turns its level part."""

    drift: float
    uneven_noise: float
    white: float


class CubicTerms(NamedTuple):
    tilt_squared: float
    delta_theta_squared: float
    delta_theta_cubed: float


class AttitudeTerms(NamedTuple):
    heading_by_tilt: Vector
    tilt_by_yaw: Vector
    self_turn: Vector
    cubic: Vector
    new_vertical: Vector


class WhiteAttitudeTerms(NamedTuple):
    delta_theta: float
    self_turn: float
    tilt_squared: float


@inner
def nudged(
    view: View, delta_theta: Angle, inputs: StepInputs, vertical_shift: float
) -> tuple[Expansion, float]:
    """Tilt plus heading after delta-theta and a move of the vertical; and a further white part's size."""
    increments, effects, slack = inputs
    attitude, k, further, reach = view.attitude, view.sizer.first, view.sizer.further, slack.reach
    level_gain, tilt_further = flat(attitude.gain), norm(flat(attitude.further))
    self_turn = SelfTurnTerms(
        drift=k * slack.drift**2 / 4,
        uneven_noise=effects.turn_variance * increments.sweep,
        white=k * slack.white_delta_theta * reach * further,
    )
    tilt_squared = NUDGE_CURVATURE * tilt_gain(attitude) * tilt_further
    delta_theta_squared = DELTA_THETA_CURVATURE * k * reach**2
    cubic = CubicTerms(
        tilt_squared=tilt_squared * slack.drift,
        delta_theta_squared=delta_theta_squared * tilt_further,
        delta_theta_cubed=delta_theta_squared * further * reach,
    )
    yaw = scaled(UP, delta_theta.size[2])
    terms = AttitudeTerms(
        heading_by_tilt=scaled(UP, crossed(level_gain, delta_theta.size)[2] / 2),
        tilt_by_yaw=crossed(level_gain, yaw) if view.belief.coordinates == BODY else NOTHING,
        self_turn=flat(everywhere(sum(self_turn))),
        cubic=everywhere(sum(cubic)),
        new_vertical=everywhere(
            new_vertical(attitude, Growth(gain=2 * k * reach, size=2 * reach), vertical_shift)
        ),
    )
    white = WhiteAttitudeTerms(
        delta_theta=slack.white_delta_theta,
        self_turn=k * reach**2 / 4,
        tilt_squared=tilt_squared * slack.jitter,
    )
    return padded(summed(attitude.error, delta_theta.error, 1.0), vector_sum(terms)), sum(white)


@inner
def heading_change(view: View, attitude: Expansion, new_up: Vector, white_attitude: float) -> float:
    """The size of the change in the heading error, but for the step's noise."""
    sizer, upwards = view.sizer, (NOTHING, NOTHING, new_up)
    change = summed(mapped(upwards, attitude), heading_of(view.attitude).error, -1.0)
    return factor_size(sizer, padded(change, scaled(UP, white_attitude)))[2]


class BiasTurnTerms(NamedTuple):
    across: Vector
    shortening: Vector


class BiasTurn(NamedTuple):
    mean: Vector
    white: Vector


@inner
def bias_turn(sizer: Sizer, bias: Vector, slow: float, white: float) -> BiasTurn:
    """What a bias error turns by, with a change in the heading error that has these two sizes."""
    across = crossed(UP, bias)
    terms = BiasTurnTerms(
        across=scaled(across, sizer.first * slow),
        shortening=scaled(flat(bias), sizer.first * sizer.further * (slow + white) ** 2 / 2),
    )
    return BiasTurn(mean=vector_sum(terms), white=flat(everywhere(white * norm(across))))
