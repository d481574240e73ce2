"""The true position and velocity after a step, in each set of coordinates.

See docs/mathematics/remainders.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...arrays import Array
from ...jit.inner import inner
from ..events import Vector
from .earth import (
    CURVATURE_LIMIT,
    EARTH_RATE,
    GRADIENT_MISMATCH,
    earth_rate,
    gravity,
    gravity_gradient,
)
from .expansion import (
    Angle,
    Expansion,
    angle_of,
    error_of,
    everywhere,
    factor_size,
    known,
    mapped,
    padded,
    summed,
    turned,
    turned_roughly,
)
from .geometry import (
    IDENTITY,
    NOTHING,
    Matrix,
    absolute,
    add,
    flat,
    norm,
    plus,
    product,
    scaled,
    skew,
    transposed,
    turn,
    turn_back,
)
from .preintegration import (
    DELTA_P,
    DELTA_THETA,
    DELTA_V,
    Effects,
    Increments,
    Slack,
)
from .state import POSITION, VELOCITY
from .view import (
    View,
    attitude_turned,
    heading_of,
    hidden_in_position,
    hidden_in_velocity,
    level_state,
    rough_ground_velocity,
    slope_size,
    tilt_of,
    whole_gain,
)

EARTH_SHARE = 3 * EARTH_RATE
"""For each second of the step, the Earth's terms add at most this share of delta-v."""


class TrueMotion(NamedTuple):
    """The true state after the step, in the level axes of its start."""

    position: Expansion
    velocity: Expansion
    gain: Expansion
    """What the velocity over the ground has gained."""
    delta_theta: Angle
    """What the step's errors add to the attitude error."""
    white_position: float
    white_velocity: float
    white_attitude: float


class StepInputs(NamedTuple):
    increments: Increments
    effects: Effects
    slack: Slack


@inner
def _increment(value: Vector, rows: Array, first: int) -> Expansion:
    return Expansion(value, rows[first : first + 3].copy(), NOTHING)


@inner
def _whole(value: Vector, effects: Effects, first: int, slack: Vector) -> Expansion:
    both = summed(
        _increment(value, effects.turnable, first), _increment(NOTHING, effects.calibration, first), 1.0
    )
    return padded(both, slack)


@inner
def _noise_size(effects: Effects, first: int) -> float:
    noise = effects.noise
    return math.sqrt(noise[first, first] + noise[first + 1, first + 1] + noise[first + 2, first + 2])


@inner
def white_per_axis(inputs: StepInputs) -> float:
    """The size of delta-theta's white part along any one axis."""
    return math.sqrt(inputs.effects.turn_variance) + inputs.slack.white_delta_theta


@inner
def _earth_pushes(
    view: View, span: float, velocity: Expansion, delta_v: Expansion, delta_p: Expansion
) -> tuple[Expansion, Expansion]:
    """What gravity and the Earth's turn add to position and to velocity. The arguments are true vectors."""
    earth, axes, sizer = view.belief.model.earth, view.level_R_map, view.sizer
    middle = summed(padded(level_state(view, POSITION), hidden_in_position(view)), velocity, span / 2)
    place = turn_back(axes, middle.value)
    gradient = product(product(axes, gravity_gradient(place, earth)), transposed(axes))
    distance = norm(factor_size(sizer, middle))
    curvature = (GRADIENT_MISMATCH + CURVATURE_LIMIT * sizer.first * distance / 2) * distance
    pull = padded(mapped(gradient, error_of(middle)), everywhere(curvature))
    pull = Expansion(turn(axes, gravity(place, earth)), pull.rows, pull.remainder)
    spin = skew(turn(axes, earth_rate(earth)))
    middle_velocity = summed(summed(velocity, delta_v, 0.5), pull, span / 2)
    field = summed(pull, mapped(spin, middle_velocity), -2.0)
    none = known(NOTHING, view.width)
    on_position = summed(summed(none, field, span * span / 2), mapped(spin, delta_p), -span / 3)
    on_velocity = summed(summed(none, field, span), mapped(spin, delta_v), -span / 2)
    return on_position, on_velocity


@inner
def _heading_turned(
    view: View, value: Vector, effects: Effects, first: int, slack: Vector, more: Vector
) -> Expansion:
    """An increment, turned by the heading error. Biases and noise are turned already."""
    calibration = padded(_increment(value, effects.calibration, first), slack)
    calibrated = turned(view.sizer, calibration, heading_of(view.attitude), 1.0)
    return padded(summed(calibrated, _increment(NOTHING, effects.turnable, first), 1.0), more)


@inner
def _tilted_bias(view: View, body_tilt: float, bias: Vector) -> Vector:
    """The difference between turning a bias error about the body's z axis and about the vertical."""
    gain, whole = view.attitude.gain[2] * body_tilt, norm(bias)
    level = gain * min(bias[2] + 0.5 * body_tilt * whole, whole)
    return level, level, gain * whole


@inner
def turned_motion(view: View, inputs: StepInputs) -> TrueMotion:
    increments, effects, slack = inputs
    sizer, span, tilt, body_tilt = view.sizer, increments.span, tilt_of(view.attitude), increments.body_tilt
    heading_gain, tilted_gyro_bias = (
        view.attitude.gain[2],
        scaled(_tilted_bias(view, body_tilt, slack.gyro_bias), span),
    )
    # The heading error also turns the level force, on which delta-theta acts.
    swerving = heading_gain * (
        slack.drift * increments.level_impulse + body_tilt * span * norm(slack.gyro_bias) * increments.impulse
    )
    force_remainder = plus(everywhere(swerving), _tilted_bias(view, body_tilt, slack.accel_bias), span)
    turned_noise = (
        heading_gain * (increments.level_impulse + body_tilt * increments.impulse)
        + norm(tilt.gain) * increments.impulse
    )
    white_delta_v = slack.white_delta_v + slack.jitter * turned_noise

    delta_theta = _heading_turned(view, NOTHING, effects, DELTA_THETA, slack.delta_theta, tilted_gyro_bias)
    delta_v = _heading_turned(view, increments.delta_v, effects, DELTA_V, slack.delta_v, force_remainder)
    delta_p = _heading_turned(
        view, increments.delta_p, effects, DELTA_P, everywhere(slack.delta_p), scaled(force_remainder, span)
    )
    delta_v, delta_p = turned(sizer, delta_v, tilt, 1.0), turned(sizer, delta_p, tilt, 1.0)

    velocity = level_state(view, VELOCITY)
    on_position, on_velocity = _earth_pushes(view, span, velocity, delta_v, delta_p)
    position = summed(summed(level_state(view, POSITION), velocity, span), delta_p, 1.0)
    gain, with_earth = summed(delta_v, on_velocity, 1.0), 1 + EARTH_SHARE * span
    return TrueMotion(
        position=summed(position, on_position, 1.0),
        velocity=summed(velocity, gain, 1.0),
        gain=gain,
        delta_theta=angle_of(sizer, delta_theta),
        white_position=with_earth * span * white_delta_v,
        white_velocity=with_earth * white_delta_v,
        white_attitude=view.attitude.size[2] * body_tilt * slack.jitter
        + norm(tilt.size) * white_per_axis(inputs) / 2,
    )


@inner
def _hidden_change(
    view: View, inputs: StepInputs, earth_turn: Matrix, after: Expansion, hidden: float, white: float
) -> tuple[Vector, float]:
    """Sizes of the change in what is `hidden_in_velocity`, and of its white part.

    Args:
        after: the velocity after the step, had nothing been hidden; `white` is its white remainder's size.
        hidden: the size of what was hidden before.
    """
    increments, effects, slack = inputs
    slope, sizer = slope_size(view), view.sizer
    if slope == 0.0:
        return NOTHING, 0.0
    start, end = transposed(view.level_R_body), transposed(product(earth_turn, increments.level_R_body))
    # What was hidden lies along the body's z axis, which has moved on; and delta-theta has turned it back.
    twisted = sizer.further * slack.drift + (sizer.further * slack.reach) ** 2 / 2
    swung = add(absolute(plus(end[2], start[2], -1.0)), everywhere(twisted + EARTH_RATE * increments.span))
    left_over, white_left_over = scaled(swung, hidden), sizer.further * slack.jitter * hidden
    before = mapped((start[0], NOTHING, NOTHING), level_state(view, VELOCITY))
    change = summed(mapped((end[0], NOTHING, NOTHING), padded(after, left_over)), before, -1.0)
    climb = scaled(absolute(end[2]), sizer.first * slope * factor_size(sizer, change)[0])
    noise = _noise_size(effects, DELTA_V) * (1 + EARTH_SHARE * increments.span)
    noise += slack.jitter * norm(after.value)
    white_climb = slope * (noise + sizer.further * (white + white_left_over))
    return add(climb, left_over), white_climb + white_left_over


@inner
def body_motion(view: View, inputs: StepInputs, earth_turn: Matrix) -> TrueMotion:
    """Its velocity is the true one, turned back by the attitude error at the end."""
    increments, effects, slack = inputs
    sizer, span, attitude, k = view.sizer, increments.span, view.attitude, view.sizer.first
    own = level_state(view, VELOCITY)
    delta_v = _whole(increments.delta_v, effects, DELTA_V, slack.delta_v)
    delta_p = _whole(increments.delta_p, effects, DELTA_P, everywhere(slack.delta_p))
    delta_theta = angle_of(sizer, _whole(NOTHING, effects, DELTA_THETA, slack.delta_theta))

    # Only the Earth's small terms need these three as true vectors.
    delta_v_error = norm(factor_size(sizer, delta_v)) + _noise_size(effects, DELTA_V) + slack.white_delta_v
    true_velocity = rough_ground_velocity(view)
    true_delta_v = turned_roughly(delta_v, delta_v_error, attitude, 1.0)
    true_delta_p = turned_roughly(
        delta_p, norm(factor_size(sizer, delta_p)) + _noise_size(effects, DELTA_P), attitude, 1.0
    )
    on_position, on_velocity = _earth_pushes(view, span, true_velocity, true_delta_v, true_delta_p)

    hidden = hidden_in_velocity(view, own)
    travel = attitude_turned(view, summed(delta_p, padded(own, hidden), span), 1.0)
    noise_gain = whole_gain(attitude) + 2 * k * slack.reach
    travel = padded(travel, everywhere(noise_gain * _noise_size(effects, DELTA_P)))

    # The attitude error turns with the Earth. So the velocity is turned back first, and on again last.
    back = transposed(earth_turn)
    change = (
        plus(back[0], IDENTITY[0], -1.0),
        plus(back[1], IDENTITY[1], -1.0),
        plus(back[2], IDENTITY[2], -1.0),
    )
    gain = summed(true_delta_v, on_velocity, 1.0)
    true_end = summed(true_velocity, gain, 1.0)
    outside = attitude_turned(view, summed(on_velocity, mapped(change, true_end), 1.0), -1.0)
    earth_noise = EARTH_SHARE * span * _noise_size(effects, DELTA_V)
    inner = padded(summed(summed(own, delta_v, 1.0), outside, 1.0), everywhere(noise_gain * earth_noise))
    inner_error = norm(factor_size(sizer, inner))
    length = norm(inner.value) + inner_error * sizer.further / k + increments.impulse
    by_noise = slack.jitter * (k * slack.reach * length + sizer.further * norm(inner.remainder))
    by_noise += (sizer.further * slack.reach + EARTH_SHARE * span) * slack.white_delta_v
    velocity = mapped(earth_turn, padded(turned(sizer, inner, delta_theta, -1.0), everywhere(by_noise)))
    white = (
        inner_error * white_per_axis(inputs)
        + slack.white_delta_v
        + slack.white_delta_theta * norm(inner.value)
    )
    climb, white_climb = _hidden_change(view, inputs, earth_turn, velocity, norm(hidden), white)
    return TrueMotion(
        position=summed(summed(level_state(view, POSITION), travel, 1.0), on_position, 1.0),
        velocity=padded(velocity, climb),
        gain=gain,
        delta_theta=delta_theta,
        white_position=(1 + EARTH_SHARE * span) * span * slack.white_delta_v,
        white_velocity=white + white_climb,
        white_attitude=norm(flat(attitude.size)) * white_per_axis(inputs),
    )
