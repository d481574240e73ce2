"""`step(track, entry)`: how one track takes one entry. It reads nothing else but the IMU's samples."""

from __future__ import annotations

from ..aids.map_pose import MapPoseReading
from ..aids.pose_odometry import PoseStep
from ..aids.position import PositionReading
from . import alignment, fix_control
from .calibration import with_scale_walk
from .constraints import constrained
from .entries import Entry, FilterStep, GivenPose, Notice
from .fusion import Fusion, in_best_coordinates
from .map_poses import read_map_pose
from .odometry_poses import read_pose_step
from .restart import Cause, restart
from .track import Track


def step(track: Track, entry: Entry, fusion: Fusion) -> Track:
    track, content = fusion.coast(track, entry.t), entry.content
    if isinstance(content, FilterStep):
        return filter_step(track, content, fusion)
    if isinstance(content, PositionReading):
        return fix_control.read_fix(track, content, fusion)
    if isinstance(content, MapPoseReading):
        return read_map_pose(track, content, fusion)
    if isinstance(content, PoseStep):
        return read_pose_step(track, content, fusion)
    if isinstance(content, Notice):
        return content.applied(track, fusion.parameters)
    assert not isinstance(content, GivenPose), "a pose begins a rival, so the tracker takes it"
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
    track = with_scale_walk(in_best_coordinates(track), fusion.parameters)
    if track.gaussian_sum:
        return alignment.progress(track, track.gaussian_sum, not faults.imu_distrusted, fusion.parameters)
    if track.aligned and track.aligned.history:
        return track._replace(looseness=faults.looseness.get(track.aligned.history.born, 1.0))
    return track
