"""Position and velocity of a point on the vehicle. An arm leads from the IMU to it, in base axes."""

from __future__ import annotations

from ...jit.inner import inner
from ..events import Vector
from ..parameters import Parameters
from .earth import turn_per_metre
from .expansion import (
    Expansion,
    RoughTurnTerms,
    cross_product,
    everywhere,
    factor_size,
    known,
    mapped,
    padded,
    summed,
    with_states,
)
from .geometry import NOTHING, Matrix, add, norm, product, transposed, turn_back, vector
from .model import FilterBelief
from .state import ABSENT, POSITION
from .view import (
    View,
    attitude_turned,
    base_to_body,
    body_R_base,
    estimate_of,
    ground_velocity,
    level_state,
    turn_rate,
    turned_back_velocity,
)


def arm_to(point: Vector, parameters: Parameters) -> Vector:
    """From the IMU to a point of the base frame."""
    x, y, z = parameters.imu.lever_arm
    return float(point[0] - x), float(point[1] - y), float(point[2] - z)


def arm_to_antenna(belief: FilterBelief, parameters: Parameters) -> Vector:
    """With what the filter has learnt of it."""
    learnt = turn_back(body_R_base(belief), estimate_of(belief, belief.layout.lever_arm))
    return add(arm_to(parameters.gnss.lever_arm, parameters), learnt)


@inner
def arm_in_body(view: View, arm: Vector, first: int) -> Expansion:
    """`first` is that of the states that must be added to the arm, in the body's axes; or ABSENT."""
    added = with_states(estimate_of(view.belief, first), view.width, first)
    return summed(base_to_body(view, known(arm, view.width)), added, 1.0)


@inner
def is_zero(arm: Vector, first: int) -> bool:
    return first < 0 and norm(arm) == 0.0


@inner
def body_to_level(view: View, a: Expansion) -> Expansion:
    return attitude_turned(view, mapped(view.level_R_body, a), 1.0)


@inner
def point_position(view: View, arm: Vector, first: int) -> Expansion:
    """In level axes, and with what is `hidden_in_position`: that has turned the arm's error already."""
    position = level_state(view, POSITION)
    if is_zero(arm, first):
        return position
    estimated = summed(
        arm_in_body(view, arm, ABSENT), known(estimate_of(view.belief, first), view.width), 1.0
    )
    arm_error = mapped(view.level_R_body, with_states(NOTHING, view.width, first))
    return summed(summed(position, body_to_level(view, estimated), 1.0), arm_error, 1.0)


@inner
def swing(view: View, arm: Vector, first: int) -> Expansion:
    """The point's velocity less the IMU's, in the body's axes."""
    if is_zero(arm, first):
        return known(NOTHING, view.width)
    return cross_product(view.sizer, turn_rate(view), arm_in_body(view, arm, first))


@inner
def body_velocity(view: View, arm: Vector) -> Expansion:
    """Over the ground, in the body's axes."""
    at_imu = mapped(transposed(view.level_R_body), turned_back_velocity(view))
    return summed(at_imu, swing(view, arm, ABSENT), 1.0)


@inner
def point_velocity(view: View, arm: Vector, first: int) -> Expansion:
    """Over the ground, in level axes."""
    if is_zero(arm, first):
        return ground_velocity(view)
    return summed(ground_velocity(view), body_to_level(view, swing(view, arm, first)), 1.0)


@inner
def along(view: View, out_R_map: Matrix, a: Expansion) -> Expansion:
    """From level axes to any others."""
    return mapped(product(out_R_map, transposed(view.level_R_map)), a)


@inner
def along_local_axes(view: View, out_R_map: Matrix, a: Expansion) -> Expansion:
    """The same, for axes that follow east, north and up at the true position, not the estimated one."""
    sizer, belief = view.sizer, view.belief
    distance = norm(factor_size(sizer, level_state(view, POSITION)))
    angle = turn_per_metre(vector(belief.x, POSITION), belief.model.earth) * distance
    terms = RoughTurnTerms(
        of_value=angle * norm(a.value), of_error=angle * sizer.first * norm(factor_size(sizer, a))
    )
    return padded(along(view, out_R_map, a), everywhere(sum(terms)))
