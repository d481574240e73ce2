"""The rival that aligns afresh, beside a filter that fails its test or has lost its heading or its bound."""

from __future__ import annotations

import math

from ..aids.map_pose import MapPoseReading
from ..latch import Latch
from .alignment import GAIN, Place
from .entries import Entry, FilterStep
from .fix_control import settled
from .innovations import InnovationMonitor
from .restart import Cause
from .rival import Contest, Ruling
from .step import step
from .track import Track


class Realignment(Contest):
    cause = Cause.REALIGNED

    def begun(self, track: Track, entry: Entry) -> Track | None:
        if not (isinstance(entry.content, Place) and track.aligned) or self._is_disputed_pose(track, entry):
            return None
        in_trouble = track.innovations.failing("fix") or track.loose_heading.is_set()
        if not (self._has_no_bound(track) or (in_trouble and not track.motion.is_quiet(track.t))):
            return None
        other_aids = {
            aid: window for aid, window in track.innovations.windows.items() if aid not in ("fix", "pose")
        }
        rival = Track(
            track.t,
            motion=track.motion,
            innovations=InnovationMonitor(other_aids),  # So a suspended aid stays so.
            fix=track.fix,
            bias_prior=track.bias_prior,
            trust=track.trust.for_rival(),
        )
        return step(rival, entry, self._fusion)

    @staticmethod
    def _is_disputed_pose(track: Track, entry: Entry) -> bool:
        """A new filter would take it as it comes."""
        return isinstance(entry.content, MapPoseReading) and track.trust.poses.dispute is not None

    def ruling(self, track: Track, rival: Track, entry: Entry) -> Ruling:
        if track.aligned is None or not (track.loose_heading.streak or track.innovations.withdrawn):
            return Ruling.LOSES
        if rival.aligned is None:
            has_restarted = rival.epoch > 0
            is_idle = rival.motion.is_quiet(rival.t) and not self._has_no_bound(track)
            return Ruling.LOSES if has_restarted or is_idle else Ruling.GOES_ON
        if rival.trust.step or rival.trust.agreement_left or rival.innovations.failing("fix"):
            return Ruling.LOSES
        if not isinstance(entry.content, FilterStep) or entry.content.imu_distrusted:
            return Ruling.GOES_ON
        if track.innovations.failing("fix"):
            has_had_its_chance = track.t - track.epoch_start > self._parameters.integrity.restore_after
            return Ruling.TAKES_OVER if has_had_its_chance else Ruling.GOES_ON
        ours = track.heading_sigmas().upper
        theirs = rival.heading_sigmas().upper
        if ours > self._parameters.bounds.weak_heading and GAIN * theirs <= ours:
            return Ruling.TAKES_OVER
        return Ruling.GOES_ON if theirs < ours else Ruling.LOSES

    def _has_no_bound(self, track: Track) -> bool:
        """Then it cannot wait for a manoeuvre to begin: a new alignment may be the only way back."""
        return math.isinf(track.looseness) and self._parameters.bounds.restart_after > 0

    def successor(self, track: Track, rival: Track) -> Track:
        """It keeps what the track knows of the fixes: their steps, and a certificate that is withdrawn."""
        assert track.aligned and rival.aligned
        trust, dispute = track.trust, track.trust.dispute
        if dispute and dispute.length > 1:
            trust = settled(trust, dispute, track.t, self._parameters)
        return track._replace(
            aligned=rival.aligned,
            trust=trust._replace(dispute=rival.trust.dispute, pulls=rival.trust.pulls),
            height_assumed=rival.height_assumed,
            loose_heading=Latch(),
            looseness=rival.looseness,
        )
