"""The true position and velocity after a step, in TURNED coordinates.

See docs/mathematics/remainders.md.
"""

from __future__ import annotations

from typing import NamedTuple

from ...jit.inner import inner
from ..events import Vector
from .expansion import (
    Expansion,
    angle_of,
    everywhere,
    padded,
    summed,
    tilt_gain,
    tilt_size,
    turned,
    vector_sum,
)
from .geometry import NOTHING, norm, scaled
from .motion import (
    StepInputs,
    TrueIncrements,
    TrueMotion,
    earth_pushes,
    earth_share,
    increment,
    white_per_axis,
)
from .preintegration import DELTA_P, DELTA_THETA, DELTA_V, Effects, Increments
from .slack import Slack
from .state import POSITION, VELOCITY
from .view import View, heading_of, level_state, tilt_of


class TiltedBiasTerms(NamedTuple):
    """The parts of a bias error whose difference lies in the level plane."""

    vertical: float
    whole: float


@inner
def tilted_bias(view: View, body_tilt: float, bias: Vector) -> Vector:
    """The difference between turning a bias error about the body's z axis and about the vertical."""
    gain, whole = view.attitude.gain[2] * body_tilt, norm(bias)
    level = gain * min(sum(TiltedBiasTerms(vertical=bias[2], whole=0.5 * body_tilt * whole)), whole)
    return level, level, gain * whole


class HeadingForceTerms(NamedTuple):
    swerving: Vector
    """The heading error turns the level force, on which the error of delta-theta acts."""
    gyro_bias: Vector
    accel_bias: Vector
    """Each one's `tilted_bias`. The gyro's acts on the force."""


class HeadingRemainders(NamedTuple):
    """What the heading error adds to each increment, besides turning its known and calibrated parts."""

    delta_theta: Vector
    delta_v: Vector
    delta_p: Vector


@inner
def _heading_remainders(view: View, increments: Increments, slack: Slack) -> HeadingRemainders:
    span, body_tilt, heading_gain = increments.span, increments.body_tilt, view.attitude.gain[2]
    force = HeadingForceTerms(
        swerving=everywhere(heading_gain * slack.drift * increments.level_impulse),
        gyro_bias=everywhere(heading_gain * body_tilt * span * norm(slack.gyro_bias) * increments.impulse),
        accel_bias=scaled(tilted_bias(view, body_tilt, slack.accel_bias), span),
    )
    return HeadingRemainders(
        delta_theta=scaled(tilted_bias(view, body_tilt, slack.gyro_bias), span),
        delta_v=vector_sum(force),
        delta_p=scaled(vector_sum(force), span),
    )


@inner
def _heading_turned(
    view: View, value: Vector, effects: Effects, first: int, slack: Vector, more: Vector
) -> Expansion:
    """An increment, turned by the heading error. Biases and noise are turned already."""
    calibration = padded(increment(value, effects.calibration, first), slack)
    calibrated = turned(view.sizer, calibration, heading_of(view.attitude), 1.0)
    return padded(summed(calibrated, increment(NOTHING, effects.turnable, first), 1.0), more)


class TurnedNoiseTerms(NamedTuple):
    """The white part of the velocity's remainder. The last three are the gyro's noise, on the force."""

    delta_v: float
    by_heading: float
    by_body_tilt: float
    by_tilt: float


class TiltedNoiseTerms(NamedTuple):
    """What the attitude error makes of the gyro's noise, in the attitude."""

    by_heading: float
    by_tilt: float


@inner
def turned_motion(view: View, inputs: StepInputs) -> TrueMotion:
    increments, effects, slack = inputs
    sizer, span, attitude, tilt = view.sizer, increments.span, view.attitude, tilt_of(view.attitude)
    more = _heading_remainders(view, increments, slack)
    delta_theta = _heading_turned(view, NOTHING, effects, DELTA_THETA, slack.delta_theta, more.delta_theta)
    delta_v = _heading_turned(view, increments.delta_v, effects, DELTA_V, slack.delta_v, more.delta_v)
    delta_p = _heading_turned(
        view, increments.delta_p, effects, DELTA_P, everywhere(slack.delta_p), more.delta_p
    )
    delta_v, delta_p = turned(sizer, delta_v, tilt, 1.0), turned(sizer, delta_p, tilt, 1.0)

    velocity = level_state(view, VELOCITY)
    on_position, on_velocity = earth_pushes(view, span, TrueIncrements(velocity, delta_v, delta_p))
    position = summed(summed(level_state(view, POSITION), velocity, span), delta_p, 1.0)
    gain = summed(delta_v, on_velocity, 1.0)

    turned_noise = TurnedNoiseTerms(
        delta_v=slack.white_delta_v,
        by_heading=slack.jitter * attitude.gain[2] * increments.level_impulse,
        by_body_tilt=slack.jitter * attitude.gain[2] * increments.body_tilt * increments.impulse,
        by_tilt=slack.jitter * tilt_gain(attitude) * increments.impulse,
    )
    tilted_noise = TiltedNoiseTerms(
        by_heading=attitude.size[2] * increments.body_tilt * slack.jitter,
        by_tilt=tilt_size(attitude) * white_per_axis(inputs) / 2,
    )
    white_velocity = (1 + earth_share(span)) * sum(turned_noise)
    return TrueMotion(
        position=summed(position, on_position, 1.0),
        velocity=summed(velocity, gain, 1.0),
        gain=gain,
        delta_theta=angle_of(sizer, delta_theta),
        white_position=span * white_velocity,
        white_velocity=white_velocity,
        white_attitude=sum(tilted_noise),
    )
