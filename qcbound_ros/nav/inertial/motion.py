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
from .state import POSITION, VELOCITY
from .strapdown import (
    KICK,
    SHIFT,
    TWIST,
    Effects,
    Increments,
    Slack,
)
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
"""For each second of the step, the Earth's terms add at most this share of the kick."""


class Motion(NamedTuple):
    """The true state after the step, in the level axes of its start."""

    position: Expansion
    velocity: Expansion
    gain: Expansion
    """What the velocity over the ground has gained."""
    twist: Angle
    """What the step's errors add to the attitude error."""
    white_position: float
    white_velocity: float
    white_attitude: float


class Inputs(NamedTuple):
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
def white_per_axis(inputs: Inputs) -> float:
    """The size of the twist's white part along any one axis."""
    return math.sqrt(inputs.effects.turn_variance) + inputs.slack.white_twist


@inner
def _earth_pushes(
    view: View, span: float, velocity: Expansion, kick: Expansion, shift: Expansion
) -> tuple[Expansion, Expansion]:
    """What gravity and the Earth's turn add to position and to velocity. The arguments are true vectors."""
    earth, axes, sizer = view.belief.model.earth, view.level_R_map, view.sizer
    middle = summed(padded(level_state(view, POSITION), hidden_in_position(view)), velocity, span / 2)
    place = turn_back(axes, middle.value)
    gradient = product(product(axes, gravity_gradient(place, earth)), transposed(axes))
    distance = norm(factor_size(sizer, middle))
    curvature = (GRADIENT_MISMATCH + CURVATURE_LIMIT * sizer.first * distance / 2) * distance
    pull = padded(mapped(gradient, error_of(middle)), everywhere(curvature))
    pull = Expansion(turn(axes, gravity(place, earth)), pull.rows, pull.rest)
    spin = skew(turn(axes, earth_rate(earth)))
    middle_velocity = summed(summed(velocity, kick, 0.5), pull, span / 2)
    field = summed(pull, mapped(spin, middle_velocity), -2.0)
    none = known(NOTHING, view.width)
    on_position = summed(summed(none, field, span * span / 2), mapped(spin, shift), -span / 3)
    on_velocity = summed(summed(none, field, span), mapped(spin, kick), -span / 2)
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
def _leaning(view: View, lean: float, bias: Vector) -> Vector:
    """The difference between turning a bias error about the body's z axis and about the vertical."""
    gain, whole = view.attitude.gain[2] * lean, norm(bias)
    level = gain * min(bias[2] + 0.5 * lean * whole, whole)
    return level, level, gain * whole


@inner
def turned_motion(view: View, inputs: Inputs) -> Motion:
    increments, effects, slack = inputs
    sizer, span, tilt, lean = view.sizer, increments.span, tilt_of(view.attitude), increments.lean
    heading_gain, gyro_leaning = view.attitude.gain[2], scaled(_leaning(view, lean, slack.gyro_bias), span)
    # The heading error also turns the level force, on which the twist acts.
    swerving = heading_gain * (
        slack.drift * increments.level_impulse + lean * span * norm(slack.gyro_bias) * increments.impulse
    )
    force_rest = plus(everywhere(swerving), _leaning(view, lean, slack.accel_bias), span)
    turned_noise = (
        heading_gain * (increments.level_impulse + lean * increments.impulse)
        + norm(tilt.gain) * increments.impulse
    )
    white_kick = slack.white_kick + slack.jitter * turned_noise

    twist = _heading_turned(view, NOTHING, effects, TWIST, slack.twist, gyro_leaning)
    kick = _heading_turned(view, increments.kick, effects, KICK, slack.kick, force_rest)
    shift = _heading_turned(
        view, increments.shift, effects, SHIFT, everywhere(slack.shift), scaled(force_rest, span)
    )
    kick, shift = turned(sizer, kick, tilt, 1.0), turned(sizer, shift, tilt, 1.0)

    velocity = level_state(view, VELOCITY)
    on_position, on_velocity = _earth_pushes(view, span, velocity, kick, shift)
    position = summed(summed(level_state(view, POSITION), velocity, span), shift, 1.0)
    gain, with_earth = summed(kick, on_velocity, 1.0), 1 + EARTH_SHARE * span
    return Motion(
        position=summed(position, on_position, 1.0),
        velocity=summed(velocity, gain, 1.0),
        gain=gain,
        twist=angle_of(sizer, twist),
        white_position=with_earth * span * white_kick,
        white_velocity=with_earth * white_kick,
        white_attitude=view.attitude.size[2] * lean * slack.jitter
        + norm(tilt.size) * white_per_axis(inputs) / 2,
    )


@inner
def _hidden_change(
    view: View, inputs: Inputs, earth_turn: Matrix, after: Expansion, hidden: float, white: float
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
    # What was hidden lies along the body's z axis, which has moved on; and the twist has turned it back.
    twisted = sizer.further * slack.drift + (sizer.further * slack.reach) ** 2 / 2
    swung = add(absolute(plus(end[2], start[2], -1.0)), everywhere(twisted + EARTH_RATE * increments.span))
    left_over, white_left_over = scaled(swung, hidden), sizer.further * slack.jitter * hidden
    before = mapped((start[0], NOTHING, NOTHING), level_state(view, VELOCITY))
    change = summed(mapped((end[0], NOTHING, NOTHING), padded(after, left_over)), before, -1.0)
    climb = scaled(absolute(end[2]), sizer.first * slope * factor_size(sizer, change)[0])
    noise = _noise_size(effects, KICK) * (1 + EARTH_SHARE * increments.span)
    noise += slack.jitter * norm(after.value)
    white_climb = slope * (noise + sizer.further * (white + white_left_over))
    return add(climb, left_over), white_climb + white_left_over


@inner
def body_motion(view: View, inputs: Inputs, earth_turn: Matrix) -> Motion:
    """Its velocity is the true one, turned back by the attitude error at the end."""
    increments, effects, slack = inputs
    sizer, span, attitude, k = view.sizer, increments.span, view.attitude, view.sizer.first
    own = level_state(view, VELOCITY)
    kick = _whole(increments.kick, effects, KICK, slack.kick)
    shift = _whole(increments.shift, effects, SHIFT, everywhere(slack.shift))
    twist = angle_of(sizer, _whole(NOTHING, effects, TWIST, slack.twist))

    # Only the Earth's small terms need these three as true vectors.
    kick_error = norm(factor_size(sizer, kick)) + _noise_size(effects, KICK) + slack.white_kick
    true_velocity = rough_ground_velocity(view)
    true_kick = turned_roughly(kick, kick_error, attitude, 1.0)
    true_shift = turned_roughly(
        shift, norm(factor_size(sizer, shift)) + _noise_size(effects, SHIFT), attitude, 1.0
    )
    on_position, on_velocity = _earth_pushes(view, span, true_velocity, true_kick, true_shift)

    hidden = hidden_in_velocity(view, own)
    travel = attitude_turned(view, summed(shift, padded(own, hidden), span), 1.0)
    noise_gain = whole_gain(attitude) + 2 * k * slack.reach
    travel = padded(travel, everywhere(noise_gain * _noise_size(effects, SHIFT)))

    # The attitude error turns with the Earth. So the velocity is turned back first, and on again last.
    back = transposed(earth_turn)
    change = (
        plus(back[0], IDENTITY[0], -1.0),
        plus(back[1], IDENTITY[1], -1.0),
        plus(back[2], IDENTITY[2], -1.0),
    )
    gain = summed(true_kick, on_velocity, 1.0)
    true_end = summed(true_velocity, gain, 1.0)
    outside = attitude_turned(view, summed(on_velocity, mapped(change, true_end), 1.0), -1.0)
    earth_noise = EARTH_SHARE * span * _noise_size(effects, KICK)
    inner = padded(summed(summed(own, kick, 1.0), outside, 1.0), everywhere(noise_gain * earth_noise))
    inner_error = norm(factor_size(sizer, inner))
    length = norm(inner.value) + inner_error * sizer.further / k + increments.impulse
    by_noise = slack.jitter * (k * slack.reach * length + sizer.further * norm(inner.rest))
    by_noise += (sizer.further * slack.reach + EARTH_SHARE * span) * slack.white_kick
    velocity = mapped(earth_turn, padded(turned(sizer, inner, twist, -1.0), everywhere(by_noise)))
    white = inner_error * white_per_axis(inputs) + slack.white_kick + slack.white_twist * norm(inner.value)
    climb, white_climb = _hidden_change(view, inputs, earth_turn, velocity, norm(hidden), white)
    return Motion(
        position=summed(summed(level_state(view, POSITION), travel, 1.0), on_position, 1.0),
        velocity=padded(velocity, climb),
        gain=gain,
        twist=twist,
        white_position=(1 + EARTH_SHARE * span) * span * slack.white_kick,
        white_velocity=white + white_climb,
        white_attitude=norm(flat(attitude.size)) * white_per_axis(inputs),
    )
