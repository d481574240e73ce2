"""The way of a localiser's pose through a track. A jump of the poses is treated as one of the fixes is.

So it opens a dispute, the levels cover both places, and after `gnss.reset_after` the filter follows: see
`fix_control.py`. But where good fixes show that the poses are the wrong ones, they are *overruled*. They then
stay out until they come back, even once the fixes have gone.
"""

from __future__ import annotations

import math

import numpy as np

from ..aids.map_pose import MapPoseReading, MapYawReading
from ..inertial.measurement import chi_square_limit
from ..inertial.state import ABSENT, POSITION
from ..outputs import FixTrust
from ..parameters import Parameters
from . import alignment
from .dispute import Dispute, FixOffset
from .fix_control import dispute_after, having_followed, is_settled, moved_by_step
from .fusion import FUSED, GATED, SUSPENDED, Fusion, TestedReading, was_refused
from .innovations import LONGEST_CREDIT
from .restart import Cause, restart
from .track import Skipped, Track
from .trust import AGREEING, FRESH, PoseTrust

_FINE_FIX = 0.1
"""Metres. Beside fixes with this sigma, the gate sees any error of a map that could pass a level."""
_OVERRULING = 10.0
"""Fixes overrule poses that lie so many of the fixes' sigmas off."""


def read_map_pose(track: Track, pose: MapPoseReading, fusion: Fusion) -> Track:
    if pose.placement.is_assumed and _has_coarse_fixes(track):
        return _without_poses(track)
    parameters, pose = fusion.parameters, pose._replace(shows_origin=_has_good_fixes(track))
    track = _apart_from_placement(fusion.steered(alignment.made_ready(track, pose, fusion)), pose)
    track = fusion.ready_for(track, pose)
    if track.leader is None:
        return track
    tested = fusion.test(track, pose)
    if not math.isfinite(tested.test.nis):  # The next step will find that the filter is lost.
        return fusion.conclude(track, tested, GATED)
    poses = _judged(track, tested, parameters)
    if (dispute := poses.open_dispute) and is_settled(track, dispute, tested, FixTrust.TRUSTED, parameters):
        track = alignment.made_ready(_reset_to_poses(track, dispute, tested, fusion), pose, fusion)
        track, poses = fusion.ready_for(track, pose), PoseTrust()
        tested = fusion.test(track, pose)
    track, outcome = _noted(track._replace(trust=track.trust._replace(poses=poses)), tested, parameters)
    track = fusion.conclude(track, tested, outcome)
    if outcome != FUSED:
        return track
    track = fusion.fuse(track, MapYawReading(pose.t, pose))
    # By the yaw of an earlier pose.
    is_misled = was_refused(track) and track.gaussian_sum and track.fix is None
    return restart(track, Cause.LOCKED_OUT) if is_misled else track


def _apart_from_placement(track: Track, pose: MapPoseReading) -> Track:
    """A filter takes the placement's error as independent of its own. Whatever their correlation, that is
    safe with 4 times the one's covariance, which `map_tie` gives it, and 4/3 of the other's."""
    state = track.aligned
    if state and pose.placement.is_from_filter and state.layout.pose_origin == ABSENT:
        return track._replace(aligned=state.widened(POSITION, state.P / 3))
    return track


def _has_coarse_fixes(track: Track) -> bool:
    """Or had, before this outage. They would not show a map that lies some metres off."""
    return track.trust.standing is not FixTrust.DEGRADED and track.trust.receiver.run_sigma > _FINE_FIX


def _without_poses(track: Track) -> Track:
    if track.trust.poses.last_fused > -math.inf:
        track = restart(track, Cause.LOCKED_OUT)
    trust = track.trust._replace(poses=PoseTrust(lacks_origin=True))
    return track._replace(trust=trust).noting(Skipped("pose", "origin_not_given"))


def _has_good_fixes(track: Track) -> bool:
    return track.trust.standing is FixTrust.TRUSTED and track.t - track.trust.last_fused < FRESH


def _judged(track: Track, tested: TestedReading, parameters: Parameters) -> PoseTrust:
    poses, (_, m, test, _) = track.trust.poses, tested
    offset = FixOffset.of(m.residual, test.S)
    if poses.dispute and tested.passes_gate and offset.squared(poses.dispute.first.value) > 4 * m.gate:
        return PoseTrust(last_fused=poses.last_fused)  # The gate is still narrow, so they have come back.
    if poses.is_overruled and not _has_good_fixes(track):
        return poses
    chance = parameters.integrity.false_alarm_probability or m.gate_probability
    is_a_jump = test.nis > chi_square_limit(3, chance)
    dispute = dispute_after(track, poses.dispute, tested, is_a_jump, FixTrust.TRUSTED, parameters)
    if dispute is None:
        return PoseTrust(last_fused=poses.last_fused)
    is_far = track.fix is not None and math.hypot(*offset.value) > _OVERRULING * track.fix.sigma
    is_overruled = poses.is_overruled or (dispute.is_held and is_far and _has_good_fixes(track))
    return PoseTrust(dispute._replace(readings=dispute.readings[-AGREEING:]), is_overruled, poses.last_fused)


def _noted(track: Track, tested: TestedReading, parameters: Parameters) -> tuple[Track, str]:
    """Beside good fixes the poses are an aid like any other. Without those, the certificate rests on them."""
    trust, fit, integrity = track.trust, tested.fit(track), parameters.integrity
    dispute, silence = trust.poses.dispute, track.t - trust.poses.last_fused
    if dispute and dispute.is_held:
        return track, GATED
    outcome, agreement_left = GATED if dispute else FUSED, trust.agreement_left
    if _has_good_fixes(track):
        innovations = track.innovations.after("pose", fit, integrity)
        outcome = SUSPENDED if innovations.failing("pose") else outcome
    else:
        innovations = track.innovations.after_place("pose", silence, fit, not dispute, integrity)
        if not (dispute or innovations.failing("pose")):
            agreement_left = max(agreement_left - min(silence, LONGEST_CREDIT), 0.0)
    if outcome == FUSED:
        trust = trust._replace(poses=trust.poses._replace(last_fused=track.t))
        if not trust.checked:  # So the first fixes are on probation, if the filter has coasted since.
            trust = trust._replace(usual_sigma=math.sqrt(tested.test.S.diagonal()[:2].max()))
    trust = trust._replace(agreement_left=agreement_left)
    after = track._replace(trust=trust, innovations=innovations, unproven=max(track.unproven - 1, 0))
    is_restored = track.aligned and track.is_withdrawn and not after.is_withdrawn
    return restart(after, Cause.RESTORED) if is_restored else after, outcome


def _reset_to_poses(track: Track, dispute: Dispute, tested: TestedReading, fusion: Fusion) -> Track:
    """A step that has turned the poses too is not clean, and the heading must be found again."""
    assert isinstance(tested.reading, MapPoseReading)
    is_turned = not fusion.test(track, MapYawReading(track.t, tested.reading)).passes_gate
    dispute = dispute._replace(is_clean=dispute.is_clean and bool(track.aligned) and not is_turned)
    trust = having_followed(track.trust, dispute, track.t, bool(track.aligned), fusion.parameters)
    track = track._replace(trust=trust._replace(poses=PoseTrust()))
    if not dispute.is_clean:
        return restart(track, Cause.LOCKED_OUT)
    local_R_map = np.array(tested.measurement.prediction.H[:, POSITION : POSITION + 3])
    return moved_by_step(restart(track, Cause.RESET_TO_POSES), dispute, local_R_map)
