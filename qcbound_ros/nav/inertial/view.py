"""The true attitude, velocity, biases and turn rate, as expansions in the filter's error.

This is where the sets of coordinates differ. Models that are built from these hold in all of them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...jit.inner import inner
from ..events import Vector
from .earth import earth_rate, level_axes
from .expansion import (
    FURTHER_GAIN,
    Angle,
    Expansion,
    Sizer,
    angle_of,
    error_of,
    everywhere,
    factor_size,
    known,
    mapped,
    padded,
    sigma,
    sized_angle,
    summed,
    turned,
    turned_roughly,
    vector_sum,
    with_states,
)
from .geometry import (
    FORWARD,
    IDENTITY,
    LEFT,
    NOTHING,
    UP,
    Matrix,
    absolute,
    cross,
    exp,
    flat,
    matrix,
    norm,
    product,
    scaled,
    transposed,
    turn,
    turn_back,
    vector,
)
from .model import BODY, PLAIN, TURNED, FilterBelief
from .state import ATTITUDE, CROSS_AXES, GYRO_BIAS, POSITION, VELOCITY

_GAUSSIAN_KURTOSIS = 3.0
_LEVEL_PART, _VERTICAL_PART = (FORWARD, LEFT, NOTHING), (NOTHING, NOTHING, UP)


class View(NamedTuple):
    """A belief, with what all its models share. Angles are in level axes."""

    belief: FilterBelief
    sizer: Sizer
    width: int
    level_R_map: Matrix
    level_R_body: Matrix
    attitude: Angle
    """Tilt plus heading."""


@inner
def sizer_for(belief: FilterBelief) -> Sizer:
    first = math.sqrt(belief.model.kurtosis if belief.upper else _GAUSSIAN_KURTOSIS)
    return Sizer(belief.P, belief.blocks, first, max(first, FURTHER_GAIN))


@inner
def view_of(belief: FilterBelief, width: int) -> View:
    sizer, R = sizer_for(belief), matrix(belief.map_R_body)
    axes = level_axes(vector(belief.x, POSITION), R, belief.model.earth)
    error = mapped(axes, with_states(NOTHING, width, ATTITUDE))
    attitude = sized_angle(sizer, error, factor_size(sizer, error), everywhere(math.pi))
    return View(belief, sizer, width, axes, product(axes, R), attitude)


@inner
def _part(angle: Angle, A: Matrix) -> Angle:
    return Angle(mapped(A, angle.error), turn(A, angle.size), turn(A, angle.gain), turn(A, angle.further))


@inner
def tilt_of(attitude: Angle) -> Angle:
    return _part(attitude, _LEVEL_PART)


@inner
def heading_of(attitude: Angle) -> Angle:
    return _part(attitude, _VERTICAL_PART)


@inner
def attitude_turned(view: View, a: Expansion, sign: float) -> Expansion:
    """A vector in level axes, turned by the attitude error; or turned back, if the sign is -1."""
    if view.belief.coordinates == PLAIN:
        return turned(view.sizer, a, view.attitude, sign)
    inner, outer = tilt_of(view.attitude), heading_of(view.attitude)
    if (view.belief.coordinates == TURNED) == (sign > 0):
        inner, outer = outer, inner
    return turned(view.sizer, turned(view.sizer, a, inner, sign), outer, sign)


@inner
def estimate_of(belief: FilterBelief, first: int) -> Vector:
    """Three states; or zeros, if they are ABSENT."""
    return vector(belief.x, first) if first >= 0 else NOTHING


@inner
def level_state(view: View, first: int) -> Expansion:
    """Three states that are in map axes, in level axes."""
    return mapped(view.level_R_map, with_states(vector(view.belief.x, first), view.width, first))


@inner
def offset_size(view: View) -> float:
    """Of the time offset's error; 0 if that is known."""
    belief, row = view.belief, np.zeros(view.width)
    if belief.layout.time_offset < 0:
        return 0.0
    row[belief.layout.time_offset] = 1.0
    return sigma(view.sizer, row)


@inner
def slope_size(view: View) -> float:
    """Of the error in the slope of travel; 0 if that is no state."""
    first = view.belief.layout.travel_slope
    return factor_size(view.sizer, with_states(NOTHING, view.width, first))[1]


@inner
def hidden_in_velocity(view: View, velocity: Expansion) -> Vector:
    """Sizes, in level axes, of what BODY coordinates take from the error of this velocity.

    That is the slope's error times the forward speed's, along the body's z axis. So the non-holonomic
    constraint is linear.
    """
    slope = slope_size(view)
    if slope == 0.0:
        return NOTHING
    forward = factor_size(view.sizer, mapped((turn(view.level_R_body, FORWARD), NOTHING, NOTHING), velocity))[
        0
    ]
    return scaled(absolute(turn(view.level_R_body, UP)), view.sizer.first * slope * forward)


@inner
def own_velocity(view: View) -> Expansion:
    """In level axes: over the ground, or in BODY coordinates turned back by the attitude error."""
    own = level_state(view, VELOCITY)
    return padded(own, hidden_in_velocity(view, own)) if view.belief.coordinates == BODY else own


@inner
def ground_velocity(view: View) -> Expansion:
    """Of the IMU, in level axes."""
    own = own_velocity(view)
    return attitude_turned(view, own, 1.0) if view.belief.coordinates == BODY else own


@inner
def rough_ground_velocity(view: View) -> Expansion:
    own = own_velocity(view)
    if view.belief.coordinates != BODY:
        return own
    return turned_roughly(own, norm(factor_size(view.sizer, own)), view.attitude, 1.0)


@inner
def arm_size(view: View) -> float:
    """Of the length of the error in the antenna's lever arm."""
    return norm(factor_size(view.sizer, with_states(NOTHING, view.width, view.belief.layout.lever_arm)))


class HiddenPositionTerms(NamedTuple):
    lever_arm: Vector
    """Its error, turned by the attitude's."""
    time_offset: Vector
    """Its error, times the velocity's."""


@inner
def hidden_in_position(view: View) -> Vector:
    """Sizes, in level axes, of what the filter's own position error holds besides the plain one.

    A fix holds both products too, and so is linear in them.
    """
    sizer, offset = view.sizer, offset_size(view)
    arm_error = mapped(view.level_R_body, with_states(NOTHING, view.width, view.belief.layout.lever_arm))
    velocity_error = factor_size(sizer, rough_ground_velocity(view)) if offset != 0.0 else NOTHING
    terms = HiddenPositionTerms(
        lever_arm=attitude_turned(view, arm_error, 1.0).remainder,
        time_offset=scaled(velocity_error, sizer.first * offset),
    )
    return vector_sum(terms)


@inner
def turned_back_velocity(view: View) -> Expansion:
    """The IMU's velocity in the body's axes, resolved along the level axes of the estimate."""
    own = own_velocity(view)
    return own if view.belief.coordinates == BODY else attitude_turned(view, own, -1.0)


@inner
def bias(view: View, first: int) -> Expansion:
    """A sensor's, in the body's axes."""
    own = with_states(vector(view.belief.x, first), view.width, first)
    if view.belief.coordinates != TURNED:
        return own
    error = turned(view.sizer, error_of(own), heading_of(view.attitude), -1.0)
    return Expansion(own.value, error.rows, error.remainder)


@inner
def body_R_base(belief: FilterBelief) -> Matrix:
    first = belief.layout.travel_slope
    return exp(scaled(UP, -belief.x[first])) if first >= 0 else IDENTITY


@inner
def travel_yaw(view: View) -> Angle:
    """The error of the body's yaw in the base frame."""
    yaw, first = known(NOTHING, view.width), view.belief.layout.travel_slope
    if first >= 0:
        yaw.rows[2, first] = 1.0
    return angle_of(view.sizer, yaw)


@inner
def base_to_body(view: View, a: Expansion) -> Expansion:
    if view.belief.layout.travel_slope < 0:
        return a
    return turned(view.sizer, mapped(body_R_base(view.belief), a), travel_yaw(view), -1.0)


@inner
def body_to_base(view: View, a: Expansion) -> Expansion:
    if view.belief.layout.travel_slope < 0:
        return a
    return mapped(transposed(body_R_base(view.belief)), turned(view.sizer, a, travel_yaw(view), 1.0))


@inner
def scale_matrix(belief: FilterBelief, scale: int) -> Matrix:
    """I + M as far as it has been learnt, in base axes. `scale` is the first state of M's diagonal."""
    (x, y, z), base_R_imu = estimate_of(belief, scale), belief.model.base_R_imu
    diagonal = (1.0 + x, 0.0, 0.0), (0.0, 1.0 + y, 0.0), (0.0, 0.0, 1.0 + z)
    return product(product(base_R_imu, diagonal), transposed(base_R_imu))


@inner
def miscalibrated(belief: FilterBelief, width: int, reading: Vector, scale: int, coupling: int) -> Expansion:
    """(I + M) reading, in base axes. `scale` and `coupling` are the first states of M, in the IMU's axes."""
    base_R_imu = belief.model.base_R_imu
    raw = turn_back(base_R_imu, reading)
    x, y, z = estimate_of(belief, scale)
    out = known(((1.0 + x) * raw[0], (1.0 + y) * raw[1], (1.0 + z) * raw[2]), width)
    for i in range(3 if scale >= 0 else 0):
        out.rows[i, scale + i] = raw[i]
    for k in range(len(CROSS_AXES) if coupling >= 0 else 0):
        row, column = CROSS_AXES[k]
        out.rows[row, coupling + k] = raw[column]
    return mapped(base_R_imu, out)


@inner
def linear_reading(belief: FilterBelief, width: int, reading: Vector, scale: int, coupling: int) -> Expansion:
    """The same in the body's axes, to first order: its remainder is left to the caller."""
    out = mapped(body_R_base(belief), miscalibrated(belief, width, reading, scale, coupling))
    for i in range(3 if belief.layout.travel_slope >= 0 else 0):
        out.rows[i, belief.layout.travel_slope] = cross(out.value, UP)[i]
    return out


@inner
def turned_rate_noise(view: View, noise: Expansion) -> Vector:
    """In TURNED coordinates the heading error has turned the level part of the mean rate's noise."""
    level_noise = math.hypot(sigma(view.sizer, noise.rows[0]), sigma(view.sizer, noise.rows[1]))
    return flat(everywhere(view.belief.noise_turn * level_noise))


@inner
def turn_rate(view: View) -> Expansion:
    """The mean of the last step against the ground, in the body's axes."""
    belief, layout, width = view.belief, view.belief.layout, view.width
    reading = miscalibrated(
        belief, width, vector(belief.x, layout.reading), layout.gyro_scale, layout.gyro_cross
    )
    noise = with_states(NOTHING, width, layout.reading)
    if belief.noise_turn > 0.0:
        noise = padded(noise, turned_rate_noise(view, noise))
    spin = known(turn(view.level_R_map, earth_rate(belief.model.earth)), width)
    spin = mapped(transposed(view.level_R_body), turned_roughly(spin, 0.0, view.attitude, -1.0))
    rate = summed(summed(base_to_body(view, reading), noise, 1.0), bias(view, GYRO_BIAS), -1.0)
    return summed(rate, spin, -1.0)
