"""The way of a step of the pose odometry through a track.

A reset of its frame is one step that no vehicle could make. The gate refuses that step, and the sum of the
turns begins again, as it does after any step that is missing.
"""

from __future__ import annotations

import math

import numpy as np

from ..aids.pose_odometry import PoseStep, SummedYaw
from ..aids.yaw import STEEPEST
from ..inertial.filter import Filter
from ..inertial.geometry import exp, scaled
from ..inertial.view import body_R_base
from ..outputs import Innovation
from .fix_control import MILD
from .fusion import Fusion, was_refused
from .track import OdometrySum, Track

_ROUNDING = 1e-4
_ANY_YAW = np.ones((1, 1))


def read_pose_step(track: Track, step: PoseStep, fusion: Fusion) -> Track:
    track = fusion.read(track, step)
    if track.aligned and not was_refused(track):
        track = _with_turn(track, track.aligned, step, fusion)
    if not was_refused(track):
        return track
    leapt = any(isinstance(event, Innovation) and event.test_ratio > MILD for event in track.events)
    return track._replace(odometry_sum=None, odometry_reset=track.odometry_reset.after(track.t, leapt))


def _with_turn(track: Track, state: Filter, step: PoseStep, fusion: Fusion) -> Track:
    """The step turns about the base frame's own axes. The filter's tilt says what that does to the yaw."""
    map_R_base = state.map_R_body @ body_R_base(state.bare_belief())
    now, then = complex(*map_R_base[:2, 0]), complex(*(map_R_base @ exp(scaled(step.turn, -1.0)))[:2, 0])
    if min(abs(now), abs(then)) < STEEPEST:
        return track._replace(odometry_sum=None)
    before, drift = track.odometry_sum, state.layout.pose_odometry_drift
    if before and before.epoch == track.epoch and abs(step.t - step.seconds - before.t) < _ROUNDING:
        yaw = before.yaw + float(np.angle(now / then))
        state = state.widened(drift, step.heading_variance(fusion.parameters) * _ANY_YAW)
    else:
        yaw, state = math.atan2(now.imag, now.real), state.widened(drift, _ANY_YAW, keep=0.0)
    track = track._replace(aligned=state, odometry_sum=OdometrySum(step.t, yaw, track.epoch))
    return fusion.fuse(track, SummedYaw(step.t, yaw))
