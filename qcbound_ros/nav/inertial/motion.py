"""What the true motion of a step has in common in all coordinates: its inputs, and the Earth's part.

See docs/mathematics/remainders.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...arrays import Array
from ...jit.inner import inner
from ..events import Vector
from .earth import CURVATURE_LIMIT, EARTH_RATE, GRADIENT_MISMATCH, earth_rate, gravity, gravity_gradient
from .expansion import Angle, Expansion, error_of, everywhere, factor_size, known, mapped, padded, summed
from .geometry import NOTHING, norm, product, skew, transposed, turn, turn_back
from .preintegration import Effects, Increments
from .slack import Slack
from .state import POSITION
from .view import View, hidden_in_position, level_state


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


class TrueIncrements(NamedTuple):
    """As vectors over the ground."""

    velocity: Expansion
    """At the start."""
    delta_v: Expansion
    delta_p: Expansion


@inner
def increment(value: Vector, rows: Array, first: int) -> Expansion:
    return Expansion(value, rows[first : first + 3].copy(), NOTHING)


@inner
def noise_size(effects: Effects, first: int) -> float:
    noise = effects.noise
    return math.sqrt(noise[first, first] + noise[first + 1, first + 1] + noise[first + 2, first + 2])


@inner
def white_per_axis(inputs: StepInputs) -> float:
    """The size of delta-theta's white part along any one axis."""
    return math.sqrt(inputs.effects.turn_variance) + inputs.slack.white_delta_theta


@inner
def earth_share(span: float) -> float:
    """The Earth's terms add at most this share of delta-v."""
    return 3 * EARTH_RATE * span


class GravityTerms(NamedTuple):
    """What a point mass's gradient leaves out."""

    mismatch: float
    curvature: float


@inner
def earth_pushes(view: View, span: float, true: TrueIncrements) -> tuple[Expansion, Expansion]:
    """What gravity and the Earth's turn add to position and to velocity."""
    velocity, delta_v, delta_p = true
    earth, axes, sizer = view.belief.model.earth, view.level_R_map, view.sizer
    middle = summed(padded(level_state(view, POSITION), hidden_in_position(view)), velocity, span / 2)
    place = turn_back(axes, middle.value)
    gradient = product(product(axes, gravity_gradient(place, earth)), transposed(axes))
    distance = norm(factor_size(sizer, middle))
    terms = GravityTerms(
        mismatch=GRADIENT_MISMATCH * distance, curvature=CURVATURE_LIMIT * sizer.first * distance**2 / 2
    )
    pull = padded(mapped(gradient, error_of(middle)), everywhere(sum(terms)))
    pull = Expansion(turn(axes, gravity(place, earth)), pull.rows, pull.remainder)
    spin = skew(turn(axes, earth_rate(earth)))
    middle_velocity = summed(summed(velocity, delta_v, 0.5), pull, span / 2)
    field = summed(pull, mapped(spin, middle_velocity), -2.0)
    none = known(NOTHING, view.width)
    on_position = summed(summed(none, field, span * span / 2), mapped(spin, delta_p), -span / 3)
    on_velocity = summed(summed(none, field, span), mapped(spin, delta_v), -span / 2)
    return on_position, on_velocity
