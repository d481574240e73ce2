"""Every way in which the filter or its certificate starts again. `restart` alone begins an epoch.

Whatever the cause, these stay: the datum, the faults that hold, and the trust in the fixes, with any step
that nobody has acknowledged. A Gaussian sum that merely spreads its headings again is no restart.
"""

from __future__ import annotations

import math
from enum import Enum, auto

from .track import Track
from .trust import PoseTrust, Trust


class Keep(Enum):
    """What outlives a restart. Each includes those before it."""

    NOTHING = auto()
    MOTION = auto()
    """What the raw sensors have shown of the motion."""
    HISTORY = auto()
    """All but the filter and its innovations. A certificate that was withdrawn stays so."""
    FILTER = auto()
    """Everything, but for what the cause says that it replaces."""


class Cause(Enum):
    """Each has what it keeps, and the name under which the diagnostics count it as a reset."""

    # The navigator calls these. They also end the timeline, so no late reading is fused before them.
    REQUEST = "request", Keep.NOTHING
    """The `reset` service."""
    DATUM = "datum", Keep.NOTHING
    """The map's origin has moved."""
    IMU_GAP = "imu_gap", Keep.NOTHING
    """The IMU was silent for longer than `imu.max_gap`, or its clock jumped ahead."""
    TIME_JUMP = "time_jump", Keep.NOTHING
    """The IMU's clock jumped back."""
    IMU_FAULT = "imu_fault", Keep.NOTHING
    """A fault excludes the IMU, or no longer does."""
    WHEEL_FAULT = "odometry_fault", Keep.NOTHING
    HEADING_FAULT = "heading_convention", Keep.NOTHING
    SIDESLIP = "slip", Keep.NOTHING
    """With these three, a fault excludes an aid that the filter has been fusing."""

    # alignment.py. A Gaussian sum is the twelve filters, one for each heading, that align.
    LOST = "lost", Keep.MOTION
    """The filter has overflowed, or has coasted until its position means nothing."""
    GYRO_BIAS = "gyro_bias", Keep.MOTION
    """On the move, the gyro's bias has outgrown its prior. The new alignment takes the rough velocity."""
    STANDSTILL_BIAS = "standstill_bias", Keep.HISTORY, False
    """At a standstill before the alignment, the gyro reads more than its prior allows.
    That explains the innovations so far, so nothing stays withdrawn for them."""
    ALIGNED = "aligned", Keep.FILTER, False
    """The Gaussian sum has found the heading, or `Navigator.start` has given it."""

    # fix_control.py
    LOCKED_OUT = "realigned", Keep.HISTORY
    """Before the alignment, every fix has been refused for `gnss.reset_after`, and they are no clean step."""
    RESET_TO_FIXES = "gnss", Keep.FILTER
    """The filter follows fixes that it had refused. It forgets its position, and unless they made
    one clean step, its velocity."""
    RESET_TO_POSES = "pose_jump", Keep.FILTER
    """The same for a localiser's poses that made one clean step. After any other, it is LOCKED_OUT."""
    RESTORED = "restored", Keep.FILTER, False
    """A withdrawn certificate returns: the innovation test passes again, or an END_EPOCH fault ends."""

    # given_pose.py
    POSE = "pose", Keep.MOTION
    """The user has given a pose. The new filter takes the old one's tilt, velocity and biases."""

    # tracker.py, when a rival takes over
    REALIGNED = "realigned", Keep.FILTER
    """A new alignment replaces a filter that fails the innovation test, or has lost its heading."""
    POSE_DROPPED = "pose_dropped", Keep.FILTER, False
    """The filter that knows nothing of a given pose replaces the one that began from it."""

    def __init__(self, label: str, keep: Keep, is_counted: bool = True) -> None:
        self.label, self.keep, self.is_counted = label, keep, is_counted


ON_EXCLUSION = {
    "imu": Cause.IMU_FAULT,
    "odometry": Cause.WHEEL_FAULT,
    "heading": Cause.HEADING_FAULT,
    "no_slip": Cause.SIDESLIP,
}
"""For each sensor that the table of faults can exclude."""


def _trust_after(track: Track, cause: Cause) -> Trust:
    """The new filter will take the fixes as they come, so a clean step that is still in dispute is noted."""
    trust = track.trust
    for dispute in () if cause is Cause.POSE else trust.lasting_disputes:
        if step := dispute.step(track.t):
            trust = trust.with_step(step)
    if cause in (Cause.DATUM, Cause.IMU_GAP, Cause.TIME_JUMP):
        trust = trust._replace(checked=(), last_fused=-math.inf)
    if cause.keep is Keep.NOTHING:
        trust = trust._replace(departure=None)
    if cause is Cause.REQUEST:
        trust = trust._replace(step=None)
    if cause in (Cause.REQUEST, Cause.DATUM):
        trust = trust._replace(poses=PoseTrust())
    if cause in (Cause.REQUEST, *ON_EXCLUSION.values()):  # These explain a parting.
        trust = trust._replace(agreement_left=0.0)
    return trust.for_new_filter()


def restart(track: Track, cause: Cause) -> Track:
    """What the cause keeps of the track, in a new epoch."""
    if cause.keep is Keep.NOTHING:
        kept = Track(track.t)
    elif cause.keep is Keep.MOTION:
        kept = Track(track.t, motion=track.motion.without_filter(), events=track.events)
    elif cause.keep is Keep.HISTORY:
        kept = track._replace(aligned=None, gaussian_sum=None, innovations=track.innovations.for_new_filter())
    else:
        kept = track
    if cause.keep is not Keep.FILTER:
        kept = kept._replace(trust=_trust_after(track, cause))
    kept = kept._replace(epoch=track.epoch + 1, epoch_start=track.t, epoch_cause=cause.label)
    return kept.noting(cause.label) if cause.is_counted else kept
