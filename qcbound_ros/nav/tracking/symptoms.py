"""What a track shows by itself against its own certificate."""

from __future__ import annotations

import math
from collections.abc import Iterator

from .. import faults
from ..faults import Fault, Finding, reasons_of
from ..inertial.filter import Filter
from ..inertial.state import ABSENT
from ..outputs import FixTrust, Reason
from ..parameters import Parameters
from .track import Mode, Track
from .trust import AGREEING, Trust

_LEAP_SECONDS = 18.0
LONGEST_LATENCY = 1.0
"""Seconds. Stamps are late, never early; but a larger offset is that of another clock."""
_LEAST_LEAD = 0.01
"""Seconds."""


def symptoms(track: Track, parameters: Parameters) -> Iterator[Finding]:
    if track.mode is Mode.WAITING and track.fix is None:
        yield faults.WAITING_FOR_FIX.found()
    elif track.mode is not Mode.NAVIGATING:
        yield faults.ALIGNING.found()
    if oversized := track.oversized_bias(parameters):
        sensor, bias = oversized
        yield (faults.GYRO_BIAS if sensor == "gyro" else faults.ACCEL_BIAS).found(bias=bias)
    if seconds := track.oversized_offset(parameters):
        yield time_offset_found(faults.TIME_OFFSET_LEARNT, seconds, parameters)
    elif track.aligned and (lead := _clear_lead(track.aligned)) > _LEAST_LEAD:
        fault = faults.IMU_LATE if lead > parameters.gnss.time_offset_sigma else faults.IMU_A_LITTLE_LATE
        yield time_offset_found(fault, track.aligned.time_offset, parameters)
    if track.wrong_baseline and track.wrong_baseline.agreement.is_set():
        yield faults.WRONG_BASELINE.found(yaw=track.wrong_baseline.yaw)
    elif track.shown is not track:
        yield faults.BASELINE_UNCONFIRMED.found()
    if track.innovations.withdrawn:
        yield faults.INNOVATIONS.found()
    yield from fix_symptoms(track.trust)
    yield from _pose_symptoms(track)
    if track.height_assumed:
        yield faults.NO_HEIGHT.found()


def _pose_symptoms(track: Track) -> Iterator[Finding]:
    poses = track.trust.poses
    if poses.dispute and poses.dispute.length >= AGREEING - 1:
        fault = faults.POSES_OVERRULED if poses.is_overruled else faults.POSE_JUMP
        yield fault.found(distance=math.hypot(*poses.dispute.latest.value))
    if poses.lacks_origin:
        yield faults.POSE_ORIGIN.found()
    if track.odometry_reset.is_set(track.t):
        yield faults.POSE_ODOMETRY_RESET.found()


def _clear_lead(state: Filter) -> float:
    """By how many seconds the fixes' stamps are surely earlier than the IMU's."""
    offset = state.layout.time_offset
    return 0.0 if offset == ABSENT else state.time_offset - 3 * math.sqrt(state.P[offset, offset])


def fix_symptoms(trust: Trust) -> Iterator[Finding]:
    if trust.step:
        yield faults.RESET.found(distance=math.hypot(*trust.step.offset.value))
    if trust.dispute and trust.dispute.is_clean and trust.dispute.length >= AGREEING - 1:
        yield faults.FIX_JUMP.found(distance=math.hypot(*trust.dispute.first.value))
    if trust.is_contested or trust.agreement_left:
        yield faults.PARTED.found()
    if trust.standing is FixTrust.DEGRADED:
        yield faults.FIXES_DEGRADED.found(sigma=trust.slow_error.horizontal)
    elif trust.standing is FixTrust.PROBATION:
        yield faults.FIXES_ON_PROBATION.found()


def time_offset_found(fault: Fault, seconds: float, parameters: Parameters) -> Finding:
    """`seconds` must be added to the fixes' stamps."""
    is_leap = abs(abs(seconds) - _LEAP_SECONDS) < 0.5
    return fault.found(
        seconds=abs(seconds),
        side="early" if seconds > 0 else "late",
        remark=", like the leap seconds between GPS time and UTC" if is_leap else "",
        cure=faults.IMU_OFFSET_CURE.format(offset=parameters.imu.time_offset - seconds)
        if 0.0 < seconds < LONGEST_LATENCY
        else faults.FIX_OFFSET_CURE.format(offset=parameters.gnss.time_offset + seconds),
    )


def track_reasons(track: Track, parameters: Parameters) -> int:
    """Those of its symptoms, and that of a filter on trial. `certify` adds those of the bound itself."""
    rests_on_pose = track.unposed and not track.unposed.aligned
    unproven = Reason.UNPROVEN.value if track.aligned and (track.unproven or rests_on_pose) else 0
    return reasons_of(symptoms(track, parameters)) | unproven


def fix_reasons(track: Track, parameters: Parameters) -> int:
    """Those that bear on the position's own levels too."""
    scattered = Reason.INNOVATIONS.value if track.innovations.blames_fixes else 0
    is_off = Reason.CLOCK.value if track.oversized_offset(parameters) else 0
    return reasons_of(fix_symptoms(track.trust)) | scattered | is_off
