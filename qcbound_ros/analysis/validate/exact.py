"""The filter's error coordinates, exactly, for checks against a known truth.

See docs/mathematics/remainders.md.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...nav.inertial.filter import Filter
from ...nav.inertial.geometry import UP, as_vector, cross, exp
from ...nav.inertial.model import ACCEL, BODY, GYRO, PLAIN, TURNED
from ...nav.inertial.preintegration import STANDSTILL_FORCE
from ...nav.inertial.state import CROSS_AXES, span

_BIASES = ("accel_bias", "gyro_bias")


class Actual(NamedTuple):
    """A true state, in the filter's own layout."""

    x: Array
    map_R_body: Array


def rotation(vector: Array) -> Array:
    return np.array(exp(as_vector(vector)))


def _split(turn: Array, up: Array) -> tuple[Array, float]:
    """The tilt and the heading for which turn = Exp(tilt) Exp(heading up)."""
    axis = np.array(cross(as_vector(up), as_vector(turn @ up)))
    sine = math.hypot(*axis)
    tilt = axis * (math.atan2(sine, up @ turn @ up) / sine if sine else 1.0)
    yaw = rotation(-tilt) @ turn
    twice_sine = up @ (yaw[2, 1] - yaw[1, 2], yaw[0, 2] - yaw[2, 0], yaw[1, 0] - yaw[0, 1])
    return tilt, math.atan2(twice_sine, yaw.trace() - 1.0)


def _hidden(state: Filter, actual: Actual) -> Array:
    """What the position's own error holds besides the plain one."""
    error, layout, hidden = actual.x - state.x, state.layout, np.zeros(3)
    if state.coordinates != PLAIN:
        hidden += error[span(layout, "velocity")] * error[span(layout, "time_offset")].sum()
        if len(arm := error[span(layout, "lever_arm")]):
            hidden += (actual.map_R_body - state.map_R_body) @ arm
    return hidden


def _climb(state: Filter, error: Array) -> Array:
    """What BODY coordinates take from the velocity's error."""
    forward, _, up = state.map_R_body.T
    slope = error[span(state.layout, "travel_slope")][1:].sum()
    return slope * (forward @ error[span(state.layout, "velocity")]) * up


def own_error(state: Filter, actual: Actual) -> Array:
    layout, up, turn = state.layout, state.up, actual.map_R_body @ state.map_R_body.T
    error, velocity, attitude = actual.x - state.x, span(layout, "velocity"), span(layout, "attitude")
    error[span(layout, "position")] += _hidden(state, actual)
    tilt, heading = _split(turn, up)
    if state.coordinates == PLAIN:
        error[attitude] = Rotation.from_matrix(turn).as_rotvec()
    elif state.coordinates == BODY:
        error[attitude] = rotation(-heading * up) @ tilt + heading * up
        error[velocity] = turn.T @ actual.x[velocity] - state.x[velocity]
        error[velocity] -= _climb(state, error)
    else:
        error[attitude] = tilt + heading * up
        for name in _BIASES:
            error[span(layout, name)] = rotation(heading * np.array(UP)) @ error[span(layout, name)]
    return error


def actual_with(state: Filter, error: Array) -> Actual:
    """The inverse of `own_error`."""
    layout, up, x = state.layout, state.up, state.x + error
    velocity, attitude = span(layout, "velocity"), span(layout, "attitude")
    heading = error[attitude] @ up
    yaw, tilt = rotation(heading * up), rotation(error[attitude] - heading * up)
    turn = {PLAIN: rotation(error[attitude]), TURNED: tilt @ yaw, BODY: yaw @ tilt}[state.coordinates]
    x[attitude] = 0.0
    if state.coordinates == BODY:
        x[velocity] = turn @ (x[velocity] + _climb(state, error))
    for name in _BIASES if state.coordinates == TURNED else ():
        part = span(layout, name)
        x[part] = state.x[part] + rotation(-heading * np.array(UP)) @ error[part]
    actual = Actual(x, turn @ state.map_R_body)
    x[span(layout, "position")] -= _hidden(state, actual)
    return actual


def sensor_matrix(state: Filter, x: Array, sensor: str) -> Array:
    """M of "accel" or "gyro", in base axes."""
    M, base_R_imu = np.zeros((3, 3)), np.array(state.model.base_R_imu)
    for axis, value in enumerate(x[span(state.layout, f"{sensor}_scale")]):
        M[axis, axis] = value
    for entry, value in zip(CROSS_AXES, x[span(state.layout, f"{sensor}_cross")], strict=False):
        M[entry] = value
    return base_R_imu @ M @ base_R_imu.T


def actual_after(state: Filter, actual: Actual, samples: Array) -> Actual:
    """Where the filter's own rule takes a true state, through samples that have no noise."""
    exact, gyro, accel = samples.copy(), slice(GYRO, GYRO + 3), slice(ACCEL, ACCEL + 3)
    exact[:, gyro] += samples[:, gyro] @ sensor_matrix(state, actual.x, "gyro").T
    exact[:, accel] += (samples[:, accel] - STANDSTILL_FORCE) @ sensor_matrix(state, actual.x, "accel").T
    unscaled, scale = actual.x.copy(), span(state.layout, "gyro_scale")
    unscaled[scale] = 0.0
    after = state._replace(x=unscaled, map_R_body=actual.map_R_body, coordinates=TURNED).coasted(exact)
    after.x[scale] = actual.x[scale]
    after.x[span(state.layout, "reading")] = state.coasted(samples).x[span(state.layout, "reading")]
    return Actual(after.x, after.map_R_body)
