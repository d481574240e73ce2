"""What wheels tell: the forward speed, and that the vehicle moves neither sideways nor vertically.

With v the base frame's velocity in its own axes, the three rows are (1 + scale) v_x, v_y - slope_y v_x
and v_z - slope_z v_x. The scale and the slopes are states, so a mounting error of a few degrees is learnt.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ...bounds.compiled import Array, kernel
from ..events import Vector, WheelOdometry
from ..inertial.earth import EARTH_RATE
from ..inertial.filter import Filter, Measurement
from ..inertial.geometry import IDENTITY, cross, dot, matrix, norm, plus, put, turn, vector
from ..inertial.model import ATTITUDE, GYRO_BIAS, READING, SLOPES, STATES, VELOCITY, WHEEL_SCALE
from ..inertial.points import Linearised, base_axes, body_velocity, level_axes_near, put_rate, turned_noise
from ..inertial.remainders import NOMINAL, UPPER, Levels, sizes, total, turn_remainder_terms
from ..parameters import ZERO, Parameters
from .reading import Unusable, arm_to, is_stated, screened_variance

_REMAINDER_TIME = 3000.0
"""The cautious gain takes these rows' remainders to last so many seconds. They are precise and frequent, so
the textbook gain would read a great deal into their slightest change."""
_FAST_LIMIT, _SLOW_LIMIT = 6.0, 100.0
_SLIP_TIME = 1.0
"""Slip in a bend lasts about this many seconds, so it counts as white noise that much stronger."""


@kernel
def _speed_remainder(
    x: Array, P: Array, blocks: Array, arm: float, H: Array, body_remainder: Array, thetas: Levels
) -> Vector:
    """Of (1 + scale) v_x at each level, from the Jacobian and the remainder of v."""
    rows = np.zeros((5, STATES))
    rows[4, WHEEL_SCALE] = 1.0
    for j in range(STATES):
        rows[3, j] = H[0, j]
    for i in range(3):
        rows[i, VELOCITY + i] = 1.0
    size, out = sizes(P, blocks, rows), np.empty(3)
    for level in range(3):
        # The scale's error multiplies the whole error of v_x: its linear part, and a remainder of at most
        # |theta|^2 |v| / 2 + |theta| (|velocity error| + |Earth's rate| |arm|).
        _, gain, k, triple, _ = thetas[level]
        turned = (
            norm(gain) * norm(vector(x, VELOCITY)) / 2 + k * norm(vector(size[level], 0)) + EARTH_RATE * arm
        )
        whole = k * size[level, 3] + triple * norm(gain) * turned
        whole += triple * k * arm * turned_noise(P, thetas[level])
        out[level] = abs(1.0 + x[WHEEL_SCALE]) * body_remainder[level, 0] + size[level, 4] * whole
    return vector(out, 0)


@kernel
def _slip_remainder(
    x: Array, R: Array, P: Array, blocks: Array, model: Array, arm: Vector, axis: int
) -> Vector:
    """Of v_axis - slope v_x at each level.

    That is the map velocity dotted with a normal that the attitude error and the slope's error turn. Those
    two largely cancel, so they are sized together.
    """
    body, slope = base_axes(matrix(R)), SLOPES + axis - 1
    normal, axes = plus(body[axis], body[0], -x[slope]), level_axes_near(body, x, model)
    beta, rows = np.zeros((3, STATES)), np.zeros((8, STATES))
    for i in range(3):
        beta[i, slope] = body[0][i]
        put(rows[i], ATTITUDE, cross(normal, axes[i]))
        rows[i, slope] = -dot(body[0], axes[i])
        put(rows[3 + i], VELOCITY, axes[i])
    rows[6, slope] = 1.0
    put_rate(rows, 7, cross(arm, IDENTITY[0]))
    terms, thetas = turn_remainder_terms(P, blocks, model, axes, normal, beta)
    size, velocity, out = sizes(P, blocks, rows), turn(axes, vector(x, VELOCITY)), np.empty(3)
    for level in range(3):
        angle, gain, k, triple, _ = thetas[level]
        swing, error, slope_error = vector(size[level], 0), vector(size[level], 3), size[level, 6]
        out[level] = k * dot(swing, error)
        out[level] += dot(total(terms[level]), (abs(velocity[0]), abs(velocity[1]), abs(velocity[2])))
        out[level] += triple * norm(gain) * (norm(gain) * norm(normal) / 2 + k * slope_error) * norm(error)
        earth = EARTH_RATE * norm(arm) * (norm(normal) * norm(angle) + slope_error * norm(gain))
        out[level] += k * slope_error * size[level, 7] + earth
        out[level] += norm(arm) * (norm(normal) + triple * k * slope_error) * turned_noise(P, thetas[level])
    return vector(out, 0)


@kernel
def wheel_velocity(
    x: Array, map_R_base: Array, P: Array, blocks: Array, model: Array, arm: Array
) -> Linearised:
    """The three rows, as the kernels of points.py return them."""
    v, body_H, body_remainder, thetas = body_velocity(x, map_R_base, P, blocks, model, arm)
    value, H, remainder, lever = np.empty(3), body_H.copy(), np.empty((3, 3)), vector(arm, 0)
    for i, (state, sign) in enumerate(((WHEEL_SCALE, 1.0), (SLOPES, -1.0), (SLOPES + 1, -1.0))):
        value[i] = v[i] + sign * x[state] * v[0]
        for j in range(STATES):
            H[i, j] += sign * x[state] * body_H[0, j]
        H[i, state] = sign * v[0]
        if i == 0:
            size = _speed_remainder(x, P, blocks, norm(lever), body_H, body_remainder, thetas)
        else:
            size = _slip_remainder(x, map_R_base, P, blocks, model, lever, i)
        remainder[0, i], remainder[1, i], remainder[2, i] = size
    return value, H, remainder, thetas[UPPER][4]


def _measurement(
    aid: str, state: Filter, parameters: Parameters, first: int, values: Array, variances: Array, gate: float
) -> Measurement:
    value, H, remainder, enveloped = wheel_velocity(*state.belief, arm_to(ZERO, parameters))
    rows = slice(first, first + len(values))
    remainder, states = remainder[:, rows].copy(), WHEEL_SCALE + (first == 0)
    too_curved = bool((remainder[NOMINAL] ** 2 > variances).any())
    persistence = _REMAINDER_TIME * parameters.filter.rate
    if first + len(values) > 1:
        # Only the slip rows can keep their own remainder small. So however large it is now, their cautious
        # noise stays within a multiple of the velocity's sigma; a larger one at a speed that is hardly known.
        part = slice(VELOCITY, VELOCITY + 2)
        sigma, speed = math.sqrt(state.P[0, part, part].trace() / 2), math.hypot(*state.x[part])
        limit = sigma * (_FAST_LIMIT + _SLOW_LIMIT * sigma / (speed + 1e-3))
        persistence = min(persistence, (limit / (remainder[NOMINAL, 1 - first] + 1e-12)) ** 2)
    residual, noise = values - value[rows], np.diag(variances)
    return Measurement(
        aid, residual, H[rows], noise, remainder, enveloped, gate, states, too_curved, persistence
    )


def _bend_variance(state: Filter, parameters: Parameters) -> float:
    """Of the sideways velocity that a bend gives the base frame."""
    vehicle, x = parameters.vehicle, state.x
    slip = vehicle.slip_gradient * (x[VELOCITY : VELOCITY + 3] ** 2).sum() if vehicle.model == "car" else 0.0
    yaw_rate = x[READING + 2] - x[GYRO_BIAS + 2]
    return yaw_rate**2 * (vehicle.pivot_sigma**2 + slip**2) * parameters.filter.rate * _SLIP_TIME


class NoSlip(NamedTuple):
    t: float

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        vehicle = parameters.vehicle
        white = vehicle.slip_density**2 * parameters.filter.rate
        variances = np.array([white + _bend_variance(state, parameters), white])
        return _measurement("no_slip", state, parameters, 1, np.zeros(2), variances, vehicle.gate_probability)


class OdometryReading(NamedTuple):
    t: float
    velocity: Array
    """Forward, and then left unless the vehicle model already says that."""
    variances: Array
    stated: bool

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        variances = self.variances.copy()
        variances[1:] += _bend_variance(state, parameters)
        gate = parameters.odometry.gate_probability
        return _measurement("odometry", state, parameters, 0, self.velocity, variances, gate)


def odometry_reading(t: float, event: WheelOdometry, parameters: Parameters) -> OdometryReading:
    if not abs(event.forward) < 1e3:
        raise Unusable("not_finite")
    odometry = parameters.odometry
    velocity = [event.forward]
    variances = [screened_variance(event.forward_variance, odometry.default_sigma, odometry.sigma_floor)]
    if parameters.vehicle.model == "free" and abs(event.left) < 1e3:
        with contextlib.suppress(Unusable):  # A huge variance: the sideways axis is absent.
            variances.append(
                screened_variance(event.left_variance, odometry.default_sigma, odometry.sigma_floor)
            )
            velocity.append(event.left)
    return OdometryReading(
        t, np.array(velocity, float), np.array(variances), is_stated(event.forward_variance)
    )
