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
from .attitude import BiasTurn, bias_turn, heading_change, nudged
from .blocks import Sizes
from .body_motion import body_motion
from .earth import earth_rate, vertical
from .expansion import everywhere, mapped
from .geometry import (
    NOTHING,
    UP,
    add,
    as_array,
    exp,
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
from .hidden import HiddenChange, position_change
from .model import BODY, FilterBelief
from .motion import StepInputs
from .preintegration import INCREMENTS, Effects, Increments, linearise, preintegrate
from .slack import slack_of
from .state import ATTITUDE, POSITION, VELOCITY
from .turned_motion import turned_motion
from .view import view_of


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


@inner
def step(belief: FilterBelief, samples: Array) -> StepResult:
    view = view_of(belief, belief.layout.size + INCREMENTS)
    increments, path = preintegrate(view, samples)
    effects = linearise(view, samples, path)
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
    attitude, white_attitude = nudged(view, motion.delta_theta, inputs, vertical_shift)
    attitude, white_attitude = mapped(earth_turn, attitude), white_attitude + motion.white_attitude
    accel_bias = gyro_bias = BiasTurn(NOTHING, NOTHING)
    if not in_body:
        slow = heading_change(view, attitude, new_up, white_attitude)
        accel_bias = bias_turn(view.sizer, slack.accel_bias, slow, root)
        gyro_bias = bias_turn(view.sizer, slack.gyro_bias, slow, root)
    # The gain takes no account of these, since it would then never learn the time offset.
    hidden = position_change(view, motion, inputs) if belief.upper else HiddenChange(NOTHING, 0.0)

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
            position=add(motion.position.remainder, hidden.mean),
            velocity=motion.velocity.remainder,
            attitude=attitude.remainder,
            accel_bias=accel_bias.mean,
            gyro_bias=gyro_bias.mean,
            axes=axes,
        ),
        white=Sizes(
            position=everywhere(motion.white_position + hidden.white),
            velocity=everywhere(motion.white_velocity),
            attitude=everywhere(white_attitude),
            accel_bias=accel_bias.white,
            gyro_bias=gyro_bias.white,
            axes=axes,
        ),
        span=span,
        acceleration=scaled(turn(map_R_level, motion.gain.value), 1.0 / span),
        noise_turn=0.0 if in_body else view.attitude.gain[2],
    )
