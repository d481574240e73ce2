"""Every way in which the filter or its certificate starts again. `restart` alone begins an epoch.

Whatever the cause, what lies outside the track stays: the datum, the faults that hold, and the jumps of the
fixes that nobody has acknowledged. A Gaussian sum that merely spreads its headings again is no restart.
"""

from __future__ import annotations

from enum import Enum, auto

from .innovations import InnovationMonitor
from .track import Track


class Keep(Enum):
    """What outlives a restart. Each includes those before it."""

    NOTHING = auto()
    MOTION = auto()
    """What the raw sensors have shown of the motion, and the latest jumps of the fixes."""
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
    """A lock-out before the alignment: every fix has been refused for `gnss.reset_after`."""
    RESET_TO_FIXES = "gnss", Keep.FILTER
    """The aligned filter follows fixes that it had refused. It forgets its position, its velocity and the
    fixes' innovations."""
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


def restart(track: Track, cause: Cause) -> Track:
    """What the cause keeps of the track, in a new epoch."""
    if cause.keep is Keep.NOTHING:
        kept = Track(track.t)
    elif cause.keep is Keep.MOTION:
        kept = Track(track.t, motion=track.motion.without_filter(), steps=track.steps, events=track.events)
    elif cause.keep is Keep.HISTORY:
        innovations = InnovationMonitor(withdrawn=track.innovations.withdrawn)
        kept = track._replace(aligned=None, gaussian_sum=None, innovations=innovations)
    else:
        kept = track
    kept = kept._replace(epoch=track.epoch + 1, epoch_start=track.t, epoch_cause=cause.label)
    return kept.noting(cause.label) if cause.is_counted else kept
