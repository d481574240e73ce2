"""What wheels tell: the forward speed, and that the vehicle moves neither sideways nor vertically.

With v the base frame's velocity in its own axes, the three rows are (1 + scale) v_x, v_y - slope_y v_x
and v_z - slope_z v_x. The scale and the slopes are states, so a mounting error of a few degrees is learnt.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from ...bounds.compiled import Array, kernel
from ..earth import EARTH_RATE
from ..events import WheelOdometry
from ..filter import Filter, Measurement
from ..geometry import IDENTITY, norm, vector
from ..model import GYRO_BIAS, READING, SLOPES, STATES, VELOCITY, WHEEL_SCALE
from ..parameters import ZERO, Parameters
from ..points import body_velocity
from ..remainders import NOMINAL, UPPER, rows_at, sizes
from .reading import Unusable, arm_to, is_stated, screened_variance

KN = [10.0, 1.0]
_SLIP_TIME = 1.0
"""Slip in a bend lasts about this many seconds, so it counts as white noise that much stronger."""


@kernel
def wheel_velocity(
    x: Array, map_R_base: Array, P: Array, blocks: Array, model: Array, arm: Array
) -> tuple[Array, Array, Array, bool]:
    """The three rows, as the kernels of points.py return them."""
    v, body_H, body_remainder, thetas = body_velocity(x, map_R_base, P, blocks, model, arm)
    value, H, remainder, rows = np.empty(3), body_H.copy(), np.empty((3, 3)), np.zeros((4, STATES))
    for j in range(STATES):
        rows[3, j] = body_H[0, j]
    factors = ((WHEEL_SCALE, 1.0), (SLOPES, -1.0), (SLOPES + 1, -1.0))
    for i in range(3):
        rows[i, factors[i][0]] = 1.0
    size, velocity = sizes(P, blocks, rows), sizes(P, blocks, rows_at(VELOCITY, IDENTITY))
    for i in range(3):
        state, sign = factors[i]
        value[i] = v[i] + sign * x[state] * v[0]
        for j in range(STATES):
            H[i, j] += sign * x[state] * body_H[0, j]
        H[i, state] = sign * v[0]
        for level in range(3):
            # The factor's error multiplies the whole error of v_x: its linear part, and a remainder of at
            # most |theta|^2 |v| / 2 + |theta| (|velocity error| + |Earth's rate| |arm|).
            _, gain, k, triple, _ = thetas[level]
            turned = norm(gain) * norm(vector(x, VELOCITY)) / 2 + k * norm(vector(velocity[level], 0))
            turned = triple * norm(gain) * (turned + EARTH_RATE * norm(vector(arm, 0)))
            product = size[level, i] * (k * size[level, 3] + turned)
            remainder[level, i] = (
                body_remainder[level, i] + abs(x[state]) * body_remainder[level, 0] + product
            )
    return value, H, remainder, thetas[UPPER][4]


def _measurement(
    aid: str, state: Filter, parameters: Parameters, first: int, values: Array, variances: Array, gate: float
) -> Measurement:
    value, H, remainder, enveloped = wheel_velocity(*state.belief, arm_to(ZERO, parameters))
    rows = slice(first, first + len(values))
    remainder, states = remainder[:, rows].copy(), WHEEL_SCALE + (first == 0)
    too_curved = bool((remainder[NOMINAL] ** 2 * KN[1] > variances).any())
    return Measurement(
        aid,
        values - value[rows],
        H[rows],
        np.diag(variances),
        remainder,
        enveloped,
        gate,
        states,
        too_curved,
        KN[0],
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
