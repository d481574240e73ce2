"""The true position and velocity after a step, in BODY coordinates.

No size includes the step's own noise, so most terms here are for that. See docs/mathematics/remainders.md.
"""

from __future__ import annotations

from typing import NamedTuple

from ...jit.inner import inner
from ..events import Vector
from .expansion import (
    Expansion,
    Sizer,
    angle_of,
    everywhere,
    factor_size,
    mapped,
    padded,
    summed,
    tilt_size,
    turned,
    turned_roughly,
    whole_gain,
)
from .geometry import IDENTITY, NOTHING, Matrix, norm, plus, transposed
from .hidden import velocity_change
from .motion import (
    StepInputs,
    TrueIncrements,
    TrueMotion,
    earth_pushes,
    earth_share,
    increment,
    noise_size,
    white_per_axis,
)
from .preintegration import DELTA_P, DELTA_THETA, DELTA_V, Effects
from .state import POSITION, VELOCITY
from .view import View, attitude_turned, hidden_in_velocity, level_state, rough_ground_velocity


@inner
def _whole(value: Vector, effects: Effects, first: int, slack: Vector) -> Expansion:
    both = summed(
        increment(value, effects.turnable, first), increment(NOTHING, effects.calibration, first), 1.0
    )
    return padded(both, slack)


class IncrementErrorTerms(NamedTuple):
    """The length of an increment's error."""

    slow: float
    noise: float
    white: float


class NoiseGainTerms(NamedTuple):
    """The gain of all that turns the accelerometer's noise."""

    attitude: float
    delta_theta: float


class TurnedNoise(NamedTuple):
    """What that makes of the noise of delta-p, and of the Earth's share of delta-v's."""

    delta_p: float
    earth: float


@inner
def _turned_noise(view: View, inputs: StepInputs) -> TurnedNoise:
    increments, effects, slack = inputs
    gain = sum(
        NoiseGainTerms(attitude=whole_gain(view.attitude), delta_theta=2 * view.sizer.first * slack.reach)
    )
    return TurnedNoise(
        delta_p=gain * noise_size(effects, DELTA_P),
        earth=gain * earth_share(increments.span) * noise_size(effects, DELTA_V),
    )


class GyroNoiseTerms(NamedTuple):
    """The mean of what the gyro's noise does to the velocity. The first three are its square on those."""

    speed: float
    velocity_error: float
    impulse: float
    remainder: float
    white_delta_v: float
    earth: float


@inner
def gyro_noise_remainder(sizer: Sizer, inputs: StepInputs, velocity: Expansion, error: float) -> float:
    """For the velocity that delta-theta turns back, whose error has a length of this size."""
    increments, _, slack = inputs
    square = sizer.first * slack.jitter * slack.reach
    terms = GyroNoiseTerms(
        speed=square * norm(velocity.value),
        velocity_error=square * error * sizer.further / sizer.first,
        impulse=square * increments.impulse,
        remainder=sizer.further * slack.jitter * norm(velocity.remainder),
        white_delta_v=sizer.further * slack.reach * slack.white_delta_v,
        earth=earth_share(increments.span) * slack.white_delta_v,
    )
    return sum(terms)


class WhiteVelocityTerms(NamedTuple):
    velocity_error: float
    speed: float
    """The white part of delta-theta turns the first, and its white remainder the second."""
    delta_v: float


@inner
def body_motion(view: View, inputs: StepInputs, earth_turn: Matrix) -> TrueMotion:
    """Its velocity is the true one, turned back by the attitude error at the end."""
    increments, effects, slack = inputs
    sizer, span, attitude = view.sizer, increments.span, view.attitude
    own, turned_noise = level_state(view, VELOCITY), _turned_noise(view, inputs)
    delta_v = _whole(increments.delta_v, effects, DELTA_V, slack.delta_v)
    delta_p = _whole(increments.delta_p, effects, DELTA_P, everywhere(slack.delta_p))
    delta_theta = angle_of(sizer, _whole(NOTHING, effects, DELTA_THETA, slack.delta_theta))

    # Only the Earth's small terms need these as true vectors.
    delta_v_error = IncrementErrorTerms(
        slow=norm(factor_size(sizer, delta_v)), noise=noise_size(effects, DELTA_V), white=slack.white_delta_v
    )
    delta_p_error = IncrementErrorTerms(
        slow=norm(factor_size(sizer, delta_p)), noise=noise_size(effects, DELTA_P), white=0.0
    )
    true = TrueIncrements(
        velocity=rough_ground_velocity(view),
        delta_v=turned_roughly(delta_v, sum(delta_v_error), attitude, 1.0),
        delta_p=turned_roughly(delta_p, sum(delta_p_error), attitude, 1.0),
    )
    on_position, on_velocity = earth_pushes(view, span, true)

    hidden = hidden_in_velocity(view, own)
    travel = attitude_turned(view, summed(delta_p, padded(own, hidden), span), 1.0)
    travel = padded(travel, everywhere(turned_noise.delta_p))

    # The attitude error turns with the Earth. So the velocity is turned back first, and on again last.
    back = transposed(earth_turn)
    change = (
        plus(back[0], IDENTITY[0], -1.0),
        plus(back[1], IDENTITY[1], -1.0),
        plus(back[2], IDENTITY[2], -1.0),
    )
    gain = summed(true.delta_v, on_velocity, 1.0)
    true_end = summed(true.velocity, gain, 1.0)
    outside = attitude_turned(view, summed(on_velocity, mapped(change, true_end), 1.0), -1.0)
    unturned = padded(summed(summed(own, delta_v, 1.0), outside, 1.0), everywhere(turned_noise.earth))
    error = norm(factor_size(sizer, unturned))
    by_noise = everywhere(gyro_noise_remainder(sizer, inputs, unturned, error))
    velocity = mapped(earth_turn, padded(turned(sizer, unturned, delta_theta, -1.0), by_noise))
    white = WhiteVelocityTerms(
        velocity_error=error * white_per_axis(inputs),
        speed=slack.white_delta_theta * norm(unturned.value),
        delta_v=slack.white_delta_v,
    )
    hidden_change = velocity_change(view, inputs, earth_turn, velocity, norm(hidden), sum(white))
    return TrueMotion(
        position=summed(summed(level_state(view, POSITION), travel, 1.0), on_position, 1.0),
        velocity=padded(velocity, hidden_change.mean),
        gain=gain,
        delta_theta=delta_theta,
        white_position=(1 + earth_share(span)) * span * slack.white_delta_v,
        white_velocity=sum(white) + hidden_change.white,
        white_attitude=tilt_size(attitude) * white_per_axis(inputs),
    )
