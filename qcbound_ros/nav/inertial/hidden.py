"""How the products that the coordinates hide change in a step. `view.py` has the products themselves.

See docs/mathematics/remainders.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...jit.inner import inner
from ..events import Vector
from .earth import EARTH_RATE
from .expansion import (
    Angle,
    Expansion,
    crossed,
    everywhere,
    factor_size,
    mapped,
    padded,
    summed,
    tilt_gain,
    vector_sum,
    whole_gain,
    with_states,
)
from .geometry import NOTHING, Matrix, absolute, norm, plus, product, scaled, transposed
from .motion import StepInputs, TrueMotion, earth_share, noise_size, white_per_axis
from .preintegration import DELTA_V
from .state import VELOCITY
from .view import HiddenPositionTerms, View, arm_size, attitude_turned, level_state, offset_size, slope_size


class HiddenChange(NamedTuple):
    """Sizes of its mean, and of its white part."""

    mean: Vector
    white: float


class ArmChangeTerms(NamedTuple):
    turned: Vector
    """The attitude error turns what the lever arm's error has moved by."""
    delta_theta_squared: Vector
    earth_on_delta_theta: Vector
    earth_on_attitude: Vector


class WhiteHiddenPositionTerms(NamedTuple):
    """All but the first are the time offset's error, times the white part of what the velocity gains."""

    lever_arm: float
    accel_noise: float
    gyro_noise: float
    delta_v: float


@inner
def arm_by_delta_theta(delta_theta: Angle, arm_error: Vector) -> Vector:
    level_gain = tilt_gain(delta_theta)
    return crossed((level_gain, level_gain, delta_theta.gain[2]), arm_error)


@inner
def position_change(view: View, motion: TrueMotion, inputs: StepInputs) -> HiddenChange:
    """Of what is `hidden_in_position`."""
    increments, effects, slack = inputs
    sizer, arm, offset = view.sizer, arm_size(view), offset_size(view)
    of_arm = of_offset = NOTHING
    if arm > 0.0:
        error = with_states(NOTHING, view.width, view.belief.layout.lever_arm)
        after = mapped(increments.level_R_body, error)
        moved = summed(after, mapped(view.level_R_body, error), -1.0)
        moved = padded(moved, arm_by_delta_theta(motion.delta_theta, factor_size(sizer, after)))
        swung, earth_angle = sizer.first * slack.reach * arm, EARTH_RATE * increments.span
        terms = ArmChangeTerms(
            turned=attitude_turned(view, moved, 1.0).remainder,
            delta_theta_squared=everywhere(swung * sizer.further * slack.reach / 2),
            earth_on_delta_theta=everywhere(swung * earth_angle),
            earth_on_attitude=everywhere(whole_gain(view.attitude) * arm * earth_angle),
        )
        of_arm = vector_sum(terms)
    if offset > 0.0:
        of_offset = scaled(factor_size(sizer, motion.gain), sizer.first * offset)
    late = offset * (1 + earth_share(increments.span))
    white = WhiteHiddenPositionTerms(
        lever_arm=white_per_axis(inputs) * arm,
        accel_noise=late * math.sqrt(effects.delta_v_variance),
        gyro_noise=late * 2 * slack.jitter * increments.impulse,
        delta_v=late * slack.white_delta_v,
    )
    return HiddenChange(vector_sum(HiddenPositionTerms(lever_arm=of_arm, time_offset=of_offset)), sum(white))


class SwingTerms(NamedTuple):
    """How far the body's z axis has moved on, and has been turned back by the error of delta-theta."""

    body: Vector
    drift: Vector
    reach_squared: Vector
    earth: Vector


class HiddenVelocityTerms(NamedTuple):
    left_over: Vector
    """What was hidden lies along the body's z axis, which has swung."""
    climb: Vector
    """The slope's error, times the change in the forward speed's."""


class WhiteHiddenVelocityTerms(NamedTuple):
    """All but the first are the slope's error, times the white part of the forward speed."""

    left_over: float
    accel_noise: float
    gyro_noise: float
    velocity: float
    left_over_ahead: float


@inner
def velocity_change(
    view: View, inputs: StepInputs, earth_turn: Matrix, after: Expansion, hidden: float, white: float
) -> HiddenChange:
    """Of what is `hidden_in_velocity`.

    Args:
        after: the velocity after the step, had nothing been hidden; `white` is its white remainder's size.
        hidden: the size of what was hidden before.
    """
    increments, effects, slack = inputs
    slope, sizer, further = slope_size(view), view.sizer, view.sizer.further
    if slope == 0.0:
        return HiddenChange(NOTHING, 0.0)
    start, end = transposed(view.level_R_body), transposed(product(earth_turn, increments.level_R_body))
    swing = SwingTerms(
        body=absolute(plus(end[2], start[2], -1.0)),
        drift=everywhere(further * slack.drift),
        reach_squared=everywhere((further * slack.reach) ** 2 / 2),
        earth=everywhere(EARTH_RATE * increments.span),
    )
    left_over, white_left_over = scaled(vector_sum(swing), hidden), further * slack.jitter * hidden
    before = mapped((start[0], NOTHING, NOTHING), level_state(view, VELOCITY))
    change = summed(mapped((end[0], NOTHING, NOTHING), padded(after, left_over)), before, -1.0)
    terms = HiddenVelocityTerms(
        left_over=left_over,
        climb=scaled(absolute(end[2]), sizer.first * slope * factor_size(sizer, change)[0]),
    )
    white_terms = WhiteHiddenVelocityTerms(
        left_over=white_left_over,
        accel_noise=slope * noise_size(effects, DELTA_V) * (1 + earth_share(increments.span)),
        gyro_noise=slope * slack.jitter * norm(after.value),
        velocity=slope * further * white,
        left_over_ahead=slope * further * white_left_over,
    )
    return HiddenChange(vector_sum(terms), sum(white_terms))
