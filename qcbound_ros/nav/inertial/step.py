"""One step of the inertial solution, with its exact Jacobian and its remainder.

See docs/mathematics/remainders.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.inner import inner
from ..events import Vector
from .blocks import Sizes
from .earth import (
    EARTH_RATE,
    earth_rate,
    vertical,
)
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
    with_states,
)
from .geometry import (
    NOTHING,
    UP,
    add,
    as_array,
    exp,
    flat,
    norm,
    orthonormal,
    plus,
    product,
    put,
    scaled,
    transposed,
    turn,
    turn_back,
)
from .model import BODY, FilterBelief
from .motion import EARTH_SHARE, StepInputs, TrueMotion, body_motion, turned_motion, white_per_axis
from .preintegration import (
    INCREMENTS,
    Effects,
    Increments,
    linearise,
    preintegrate,
    slack_of,
)
from .state import ATTITUDE, POSITION, VELOCITY
from .view import (
    View,
    arm_size,
    attitude_turned,
    heading_of,
    offset_size,
    view_of,
    whole_gain,
)

NUDGE_CURVATURE, DELTA_THETA_CURVATURE = 0.42, 0.66
"""Cover the terms of third order when a tilt t meets a small turn z. All lie within the first times
|z| (|t| + |z|)^2. Those that are not linear in z lie within the second times |z|^2 (|t| + |z|)."""
AXIS_CURVATURE = 0.7
"""How far tilt plus heading, t + h, moves when the vertical does, for each radian and |t|^2 + h^2."""


class StepResult(NamedTuple):
    x: Array
    map_R_body: Array
    rows: Array
    """(9, states + 9): position, velocity and attitude error, from the error before and from the noise."""
    increments: Increments
    effects: Effects
    remainder: Sizes
    white: Sizes
    """The remainders that are products with the step's own noise, and so uncorrelated with the past."""
    span: float
    acceleration: Vector
    """The mean, in map axes."""
    noise_turn: float
    enveloped: bool


@inner
def _nudged(
    view: View, delta_theta: Angle, inputs: StepInputs, vertical_shift: float
) -> tuple[Expansion, float]:
    """Tilt plus heading after delta-theta and a move of the vertical; and a further white part's size."""
    attitude, k, further, slack = view.attitude, view.sizer.first, view.sizer.further, inputs.slack
    tilt_gain, tilt_further, reach = flat(attitude.gain), norm(flat(attitude.further)), slack.reach
    heading_by_tilt = scaled(UP, crossed(tilt_gain, delta_theta.size)[2] / 2)
    tilt_by_yaw = (
        crossed(tilt_gain, scaled(UP, delta_theta.size[2])) if view.belief.coordinates == BODY else NOTHING
    )
    uneven_noise = (
        inputs.effects.turn_variance * inputs.increments.sweep + k * slack.white_delta_theta * reach * further
    )
    delta_theta_by_itself = flat(everywhere(k * slack.drift**2 / 4 + uneven_noise))
    by_tilt = NUDGE_CURVATURE * norm(tilt_gain) * tilt_further
    cubic = by_tilt * slack.drift + DELTA_THETA_CURVATURE * k * reach**2 * (tilt_further + further * reach)
    gain, size = norm(attitude.gain) + 2 * k * reach, norm(attitude.size) + 2 * reach
    new_vertical = AXIS_CURVATURE * vertical_shift * gain * size
    remainder = add(
        add(tilt_by_yaw, delta_theta_by_itself), add(heading_by_tilt, everywhere(cubic + new_vertical))
    )
    white = slack.white_delta_theta + k * reach**2 / 4 + by_tilt * slack.jitter
    return padded(summed(attitude.error, delta_theta.error, 1.0), remainder), white


@inner
def _heading_change(view: View, attitude: Expansion, new_up: Vector, white_attitude: float) -> float:
    """The size of the change in the heading error, but for the step's noise."""
    sizer, upwards = view.sizer, (NOTHING, NOTHING, new_up)
    change = summed(mapped(upwards, attitude), heading_of(view.attitude).error, -1.0)
    return factor_size(sizer, padded(change, scaled(UP, white_attitude)))[2]


@inner
def _bias_remainders(sizer: Sizer, bias: Vector, slow: float, white: float) -> tuple[Vector, Vector]:
    """What a bias error turns by with a change in the heading that has these sizes; and the white part."""
    across = crossed(UP, bias)
    shortening = scaled(flat(bias), sizer.first * sizer.further * (slow + white) ** 2 / 2)
    return plus(shortening, across, sizer.first * slow), everywhere(white * norm(across))


@inner
def _hidden_change(view: View, motion: TrueMotion, inputs: StepInputs) -> tuple[Vector, float]:
    """Sizes of the change in what is `hidden_in_position`, and of its white part."""
    increments, effects, slack = inputs
    sizer, arm, offset = view.sizer, arm_size(view), offset_size(view)
    remainder, white = NOTHING, white_per_axis(inputs) * arm
    if arm > 0.0:
        error = with_states(NOTHING, view.width, view.belief.layout.lever_arm)
        after = mapped(increments.level_R_body, error)
        level_gain = norm(flat(motion.delta_theta.gain))
        twisted = crossed((level_gain, level_gain, motion.delta_theta.gain[2]), factor_size(sizer, after))
        curved = sizer.first * slack.reach * (sizer.further * slack.reach / 2 + EARTH_RATE * increments.span)
        curved += whole_gain(view.attitude) * EARTH_RATE * increments.span
        moved = padded(summed(after, mapped(view.level_R_body, error), -1.0), twisted)
        remainder = add(attitude_turned(view, moved, 1.0).remainder, everywhere(curved * arm))
    if offset > 0.0:
        remainder = plus(remainder, factor_size(sizer, motion.gain), sizer.first * offset)
        noise = (
            math.sqrt(effects.delta_v_variance) + 2 * slack.jitter * increments.impulse + slack.white_delta_v
        )
        white += offset * noise * (1 + EARTH_SHARE * increments.span)
    return remainder, white


@inner
def step(belief: FilterBelief, samples: Array) -> StepResult:
    view = view_of(belief, belief.layout.size + INCREMENTS)
    increments, path = preintegrate(view, samples)
    return _step_by(view, increments, linearise(view, samples, path))


@inner
def remainder_for(belief: FilterBelief, moved: StepResult) -> Sizes:
    """The remainder of the same step from the same estimate, if its error had the sizes of this belief."""
    return _step_by(
        view_of(belief, belief.layout.size + INCREMENTS), moved.increments, moved.effects
    ).remainder


@inner
def _step_by(view: View, increments: Increments, effects: Effects) -> StepResult:
    belief = view.belief
    layout, earth = belief.layout, belief.model.earth
    slack, span, root = slack_of(view, increments, effects), increments.span, math.sqrt(effects.turn_variance)
    inputs = StepInputs(increments, effects, slack)
    axes, map_R_level = view.level_R_map, transposed(view.level_R_map)
    earth_turn = exp(scaled(turn(axes, earth_rate(earth)), -span))
    in_body = belief.coordinates == BODY
    motion = body_motion(view, inputs, earth_turn) if in_body else turned_motion(view, inputs)

    position, velocity = mapped(map_R_level, motion.position), mapped(map_R_level, motion.velocity)
    new_up = turn(axes, vertical(position.value, earth))
    vertical_shift = norm(plus(turn_back(earth_turn, new_up), UP, -1.0))
    attitude, white_attitude = _nudged(view, motion.delta_theta, inputs, vertical_shift)
    attitude, white_attitude = mapped(earth_turn, attitude), white_attitude + motion.white_attitude
    accel_bias = gyro_bias = white_accel_bias = white_gyro_bias = NOTHING
    if not in_body:
        slow = _heading_change(view, attitude, new_up, white_attitude)
        accel_bias, white_accel_bias = _bias_remainders(view.sizer, slack.accel_bias, slow, root)
        gyro_bias, white_gyro_bias = _bias_remainders(view.sizer, slack.gyro_bias, slow, root)
    # The gain takes no account of these, since it would then never learn the time offset.
    hidden, white_hidden = _hidden_change(view, motion, inputs) if belief.upper else (NOTHING, 0.0)

    x, rows = belief.x.copy(), np.empty((INCREMENTS, view.width))
    for first, part in (
        (POSITION, position),
        (VELOCITY, velocity),
        (ATTITUDE, mapped(map_R_level, attitude)),
    ):
        put(x, first, part.value)
        for i in range(3):
            for j in range(view.width):
                rows[first + i, j] = part.rows[i, j]
    put(x, layout.reading, increments.mean_reading)
    for i in range(3 if layout.gnss_error >= 0 else 0):
        x[layout.gnss_error + i] *= math.exp(-span / belief.model.gnss_time)
    return StepResult(
        x=x,
        map_R_body=as_array(orthonormal(product(map_R_level, product(earth_turn, increments.level_R_body)))),
        rows=rows,
        increments=increments,
        effects=effects,
        remainder=Sizes(
            add(motion.position.remainder, hidden),
            motion.velocity.remainder,
            attitude.remainder,
            accel_bias,
            gyro_bias,
            axes,
        ),
        white=Sizes(
            position=everywhere(motion.white_position + white_hidden),
            velocity=everywhere(motion.white_velocity),
            attitude=everywhere(white_attitude),
            accel_bias=flat(white_accel_bias),
            gyro_bias=flat(white_gyro_bias),
            axes=axes,
        ),
        span=span,
        acceleration=scaled(turn(map_R_level, motion.gain.value), 1.0 / span),
        noise_turn=0.0 if in_body else view.attitude.gain[2],
        enveloped=view.enveloped,
    )
