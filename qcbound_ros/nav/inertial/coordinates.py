"""Changes of the error's coordinates and of the filter's frame. Each adds its remainder once."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import Vector
from .algebra import identity
from .blocks import Sizes
from .expansion import (
    Angle,
    Expansion,
    angle_of,
    composed,
    error_of,
    known,
    mapped,
    padded,
    summed,
    turned,
    with_states,
)
from .geometry import NOTHING, flat, norm, scaled, transposed
from .model import BODY, TURNED, FilterBelief
from .state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, VELOCITY
from .view import (
    View,
    base_to_body,
    bias,
    estimate_of,
    ground_velocity,
    heading_of,
    hidden_in_position,
    hidden_in_velocity,
    travel_yaw,
    turned_back_velocity,
    view_of,
)

SPLIT_LEVEL, SPLIT_VERTICAL = 2 / math.pi, 0.13
"""A rotation vector and tilt plus heading differ by this times |heading| |tilt|, and |heading| |tilt|^2."""
SPLIT_STRETCH = math.sqrt(2.0)
"""And so neither's vertical part is more than this times the other's."""


class Change(NamedTuple):
    transition: Array
    remainder: Sizes


@inner
def split_error(attitude: Angle) -> Expansion:
    """The rotation vector from tilt plus heading, or the reverse."""
    product = attitude.gain[2] * norm(flat(attitude.size))
    level, vertical = SPLIT_LEVEL * product, SPLIT_VERTICAL * product * norm(flat(attitude.further))
    return padded(attitude.error, (level, level, vertical))


@inner
def put_rows(T: Array, first: int, a: Expansion) -> None:
    for i in range(3):
        for j in range(T.shape[1]):
            T[first + i, j] = a.rows[i, j]


@inner
def _change(
    view: View,
    position_remainder: Vector,
    velocity: Expansion,
    attitude: Expansion,
    accel: Expansion,
    gyro: Expansion,
) -> Change:
    T, map_R_level = identity(view.width), transposed(view.level_R_map)
    put_rows(T, VELOCITY, mapped(map_R_level, velocity))
    put_rows(T, ATTITUDE, mapped(map_R_level, attitude))
    put_rows(T, ACCEL_BIAS, accel)
    put_rows(T, GYRO_BIAS, gyro)
    remainder = Sizes(
        position_remainder,
        velocity.remainder,
        attitude.remainder,
        accel.remainder,
        gyro.remainder,
        view.level_R_map,
    )
    return Change(T, remainder)


@kernel
def change_coordinates(belief: FilterBelief, target: int) -> Change:
    """To or from PLAIN."""
    view = view_of(belief, belief.layout.size)
    velocity = turned_back_velocity(view) if target == BODY else ground_velocity(view)
    if target == BODY:
        velocity = padded(velocity, hidden_in_velocity(view, velocity))
    accel, gyro = error_of(bias(view, ACCEL_BIAS)), error_of(bias(view, GYRO_BIAS))
    if target == TURNED:
        error, size, gain, further = heading_of(view.attitude)
        stretch = SPLIT_STRETCH
        heading = Angle(error, scaled(size, stretch), scaled(gain, stretch), scaled(further, stretch))
        accel, gyro = turned(view.sizer, accel, heading, 1.0), turned(view.sizer, gyro, heading, 1.0)
    return _change(view, hidden_in_position(view), velocity, split_error(view.attitude), accel, gyro)


@inner
def travel_turn(view: View, sign: float) -> Angle:
    """The error of the body's yaw, as a turn in level axes."""
    yaw = summed(known(NOTHING, view.width), travel_yaw(view).error, sign)
    return angle_of(view.sizer, mapped(view.level_R_body, yaw))


@kernel
def enter_travel_frame(belief: FilterBelief) -> Change:
    """For a PLAIN belief about the base frame, whose layout has just gained the slopes, estimated at 0."""
    view = view_of(belief, belief.layout.size)
    attitude = composed(view.attitude, travel_turn(view, 1.0))
    accel, gyro = base_to_body(view, bias(view, ACCEL_BIAS)), base_to_body(view, bias(view, GYRO_BIAS))
    change = _change(view, NOTHING, ground_velocity(view), attitude, accel, gyro)
    if belief.layout.lever_arm >= 0:
        put_rows(change.transition, belief.layout.lever_arm, _turned_arm(view))
    return change


@inner
def _turned_arm(view: View) -> Expansion:
    first = view.belief.layout.lever_arm
    return base_to_body(view, with_states(estimate_of(view.belief, first), view.width, first))


@kernel
def turned_arm_remainder(belief: FilterBelief) -> Vector:
    """What `enter_travel_frame` leaves out of the antenna's arm."""
    return _turned_arm(view_of(belief, belief.layout.size)).remainder
