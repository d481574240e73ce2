"""Beliefs that come from the user, not from the sensors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from transforms3d.quaternions import quat2mat

from ...arrays import Array
from ..certifier.standing import upper_sigmas
from ..events import Vector
from ..inertial.earth import vertical
from ..inertial.estimates import published
from ..inertial.filter import Filter
from ..inertial.geometry import as_vector
from ..inertial.model import FilterModel
from ..inertial.points import arm_to
from ..inertial.state import POSITION
from ..parameters import ZERO, Parameters
from . import pose_trial as trial
from .alignment import WIDEST_HEADING, first_filter, with_certificate
from .beliefs import forward_of, initial_filter, turn_to, with_heading_turned, with_margin
from .entries import GivenPose
from .fusion import Fusion
from .gaussian_sum import GaussianSum
from .restart import Cause, restart
from .track import Assumption, BiasPrior, Doubt, Track

_UNKNOWN_POSITION = 100.0
_HUGE = 1e7
"""A position's variance from this on states nothing."""


def known_state(
    position: Array,
    velocity: Array,
    map_R_base: Array,
    sigmas: Array,
    model: FilterModel,
    parameters: Parameters,
) -> Filter:
    """The filter for this state of the base frame, which is taken not to be turning."""
    at_imu = position - map_R_base @ arm_to(ZERO, parameters)
    return initial_filter(at_imu, velocity, map_R_base, np.diag(np.square(sigmas)), model, parameters)


def checked_pose(
    position: Sequence[float], quaternion: Sequence[float], covariance: Array, model: FilterModel
) -> GivenPose:
    """Only the diagonal of the (6, 6) covariance is read."""
    target, (x, y, z, w) = np.array(position, float), quaternion
    variances = np.reshape(covariance, (6, 6)).diagonal().astype(float)
    if not ((np.abs([*target, x, y, z, w]) < _HUGE).all() and (variances >= 0).all()):
        raise ValueError("the pose must be finite, and its variances numbers that are not negative")
    if abs(math.hypot(x, y, z, w) - 1.0) > 0.01:
        raise ValueError("the pose's quaternion is not of unit length")
    if not variances[5]:
        raise ValueError("the yaw variance must be above 0; RViz sends 0.0685 rad^2")
    forward = quat2mat((w, x, y, z))[:, 0]
    if np.linalg.norm(np.cross(vertical(as_vector(target), model.earth), forward)) < 0.1:
        raise ValueError("the pose points straight up or down, so it has no heading")
    stated = np.where(variances[:3] < _HUGE, variances[:3], 0.0)
    return GivenPose(target, stated, forward, math.sqrt(variances[5]))


def from_pose(track: Track, pose: GivenPose, t: float, fusion: Fusion) -> Track:
    """The track from this pose at t, with the track that knows nothing of it beside; see `pose_trial`.

    While fixes are being fused, a part of the pose that the filter contradicts is left out. With none, the
    user is believed, and the filter that disagrees is not kept as the judge.
    """
    unposed, arm = track.unposed or track, arm_to(ZERO, fusion.parameters)
    own = fusion.coast(unposed, t)
    now = own if own.aligned or track is unposed else fusion.coast(track, t)
    wrong_position = _is_elsewhere(pose, own, arm)
    wrong_heading = bool(own.aligned) and not trial.admits_heading(own, pose.forward, pose.heading_sigma)
    kept = restart(now._replace(t=t, epoch=track.epoch), Cause.POSE)
    kept = kept._replace(bias_prior=BiasPrior(gyro_sigma=now.bias_prior.gyro_sigma))
    if not trial.has_fresh_fix(own):
        unposed = kept._replace(events=()) if wrong_position or wrong_heading else unposed
    elif wrong_position or wrong_heading:
        part = "pose" if wrong_position and wrong_heading else "heading" if wrong_heading else "position"
        kept = kept._replace(doubt=Doubt.of(part, t))
        pose = pose._replace(variances=np.zeros(3)) if wrong_position else pose
        pose, wrong_heading = pose._replace(heading_sigma=math.inf) if wrong_heading else pose, False
    if own.aligned and not wrong_heading:
        own_sigma = upper_sigmas(own.aligned).heading.upper
        if own_sigma < pose.heading_sigma:
            pose = pose._replace(forward=forward_of(own.aligned), heading_sigma=own_sigma)
    prior = now.bias_prior
    kept = kept._replace(
        fix=now.fix,
        bias_prior=BiasPrior(t if math.isnan(prior.since) else prior.since, prior.gyro_sigma),
        height_assumed=now.height_assumed and not pose.variances[2],
        rivals={Assumption.POSE: unposed},
        posed_at=t,
    )
    state = now.leader or first_filter(now._replace(t=t), pose.position, _UNKNOWN_POSITION, fusion)
    return _started(kept, state, pose, fusion)


def _is_elsewhere(pose: GivenPose, track: Track, arm: Vector) -> bool:
    axes, belief = POSITION + np.flatnonzero(pose.variances), track.belief()
    if belief is None or not len(axes):
        return False
    base, stated = published(belief.bare_belief(), arm), pose.variances > 0
    covariance = base.jacobian[axes] @ belief.P @ base.jacobian[axes].T + np.diag(pose.variances[stated])
    return trial.is_unlikely(pose.position[stated] - base.x[axes], covariance)


def _started(track: Track, state: Filter, pose: GivenPose, fusion: Fusion) -> Track:
    """Roll and pitch stay as gravity gave them. A heading too wide to certify starts a Gaussian sum."""
    parameters = fusion.parameters
    state, arm = with_margin(state, parameters), arm_to(ZERO, parameters)
    turn, sigma = turn_to(pose.forward, state), min(pose.heading_sigma, WIDEST_HEADING)
    state = with_heading_turned(state, turn, sigma, arm)
    if pose.heading_sigma <= WIDEST_HEADING:
        return with_certificate(track, _placed(state, pose, arm), parameters)
    gaussian_sum = GaussianSum.around(state, track.t, parameters).weighted(pose.heading_sigma)
    return track._replace(gaussian_sum=gaussian_sum.changed(lambda each: _placed(each, pose, arm)))


def _placed(state: Filter, pose: GivenPose, arm: Vector) -> Filter:
    base = published(state.bare_belief(), arm)
    T, noise, moved = np.eye(len(state.x)), np.zeros(len(state.x)), state.x.copy()
    for axis in np.flatnonzero(pose.variances):
        row = POSITION + axis
        moved[row] += pose.position[axis] - base.x[row]
        T[row] -= base.jacobian[row]
        noise[row] = pose.variances[axis]
    return state.with_covariance(T @ state.P @ T.T + np.diag(noise))._replace(x=moved)
