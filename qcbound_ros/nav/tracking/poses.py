"""Beliefs that come from the user, not from the sensors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from transforms3d.quaternions import quat2mat

from ...bounds.compiled import Array
from ..inertial.estimates import published
from ..inertial.filter import Filter
from ..inertial.model import Model
from ..inertial.points import arm_to
from ..inertial.state import POSITION
from ..parameters import ZERO, Parameters
from .beliefs import initial_filter, levelled, turned, with_margin
from .handover import WIDEST_HEADING
from .track import Track

_UNKNOWN_POSITION = 100.0


def known_state(
    position: Array, velocity: Array, map_R_base: Array, sigmas: Array, model: Model, parameters: Parameters
) -> Filter:
    """The filter for this state of the base frame, which is taken not to be turning."""
    at_imu = position - map_R_base @ arm_to(ZERO, parameters)
    return initial_filter(at_imu, velocity, map_R_base, np.diag(np.square(sigmas)), model, parameters)


def posed(
    track: Track,
    position: Sequence[float],
    quaternion: Sequence[float],
    covariance: Array,
    model: Model,
    parameters: Parameters,
) -> Filter:
    """The track's belief, with the base frame at this position and heading in the map.

    Roll and pitch stay as gravity gave them. A position axis of zero variance is not stated, and stays as
    it was: RViz leaves the height so. Only the diagonal of the (6, 6) covariance is read.
    """
    target, (x, y, z, w) = np.array(position, float), quaternion
    variances = np.reshape(covariance, (6, 6)).diagonal()
    if not (np.abs([*target, x, y, z, w, *variances]) < 1e7).all() or (variances < 0).any():
        raise ValueError("the pose and its variances must be finite, and the variances not negative")
    if abs(math.hypot(x, y, z, w) - 1.0) > 0.01:
        raise ValueError("the pose's quaternion is not of unit length")
    if not 0.0 < variances[5] <= WIDEST_HEADING**2:
        raise ValueError(f"the yaw variance must be above 0 and at most {WIDEST_HEADING**2:.2f} rad^2")
    state = track.leader or levelled(target, _UNKNOWN_POSITION, track.still.means[0, 3:], model, parameters)
    state = with_margin(state, parameters)
    up, arm = state.up, arm_to(ZERO, parameters)
    map_R_base = published(state.bare_belief(), arm).map_R_base
    have, want = np.cross(up, map_R_base[:, 0]), np.cross(up, quat2mat((w, x, y, z))[:, 0])
    if np.linalg.norm(want) < 0.1:
        raise ValueError("the pose points straight up or down, so it has no heading")
    state = turned(state, math.atan2(np.cross(have, want) @ up, have @ want), math.sqrt(variances[5]), arm)

    base = published(state.bare_belief(), arm)
    T, noise, moved = np.eye(len(state.x)), np.zeros(len(state.x)), state.x.copy()
    for axis in np.flatnonzero(variances[:3]):
        row = POSITION + axis
        moved[row] += target[axis] - base.x[row]
        T[row] -= base.jacobian[row]
        noise[row] = variances[axis]
    return state.with_covariance(T @ state.P @ T.T + np.diag(noise))._replace(x=moved)
