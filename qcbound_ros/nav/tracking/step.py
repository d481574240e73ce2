"""`step(track, entry)`: the one function that moves a track on. It reads nothing but IMU samples besides."""

from __future__ import annotations

from collections.abc import Callable

from ...arrays import Array
from ..aids.position import PositionReading
from . import alignment, fix_control, given_pose, pose_trial
from .constraints import constrained
from .entries import Entry, FilterStep, Notice, Pose
from .fusion import Fusion, in_best_coordinates
from .restart import Cause, restart
from .track import Track

ImuSamples = Callable[[float, float], Array]
"""Gives the IMU's table between two stamps."""


def step(track: Track, entry: Entry, samples: ImuSamples, fusion: Fusion) -> Track:
    t, content = entry.t, entry.content
    if isinstance(content, Pose):
        return given_pose.from_pose(track, content, t, samples, fusion)
    if track.unposed:
        posed = step(track._replace(unposed=None), entry, samples, fusion)
        return pose_trial.winner(posed, step(track.unposed, entry, samples, fusion), fusion.parameters)
    track = fusion.coast(track, t, samples(track.t, t))
    if isinstance(content, FilterStep):
        return filter_step(track, content, fusion)
    if isinstance(content, PositionReading):
        return fix_control.read_fix(track, content, fusion)
    if isinstance(content, Notice):
        return content.applied(track, fusion.parameters)
    return fusion.read(track, content)


def filter_step(track: Track, faults: FilterStep, fusion: Fusion) -> Track:
    """The regular work: noticing that the filter is lost, constraints, and the alignment."""
    leader = track.leader
    if leader is None:
        return track
    if alignment.is_lost(leader):
        return restart(track, Cause.LOST)
    if not faults.imu_distrusted:
        track = constrained(track, leader, faults.sideslips, fusion)
    track = in_best_coordinates(track)
    if track.gaussian_sum is None:
        return track
    gaussian_sum, belief = alignment.progress(track, track.gaussian_sum, fusion.parameters)
    track = track._replace(gaussian_sum=gaussian_sum)
    if belief is None or faults.imu_distrusted:
        return track
    if track.aligned is None:
        return alignment.first_aligned(track, belief, fusion.parameters)
    track = fix_control.before_realignment(track, track.aligned, belief, fusion.parameters)
    return alignment.with_certificate(restart(track, Cause.REALIGNED), belief, fusion.parameters)
