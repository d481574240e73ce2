"""The rival that needs no fix and no pose. It gives the vehicle's own motion from the first IMU samples."""

from __future__ import annotations

import numpy as np

from ..aids.pose_odometry import PoseStep
from ..aids.wheels import OdometryReading
from .beliefs import levelled, speed_variance
from .entries import Entry, FilterStep, Notice
from .gaussian_sum import cautious
from .rival import Contest, Ruling
from .step import step
from .track import Mode, Track

_ANYWHERE = np.zeros(3)


class Unplaced(Contest):
    """Its place and its heading are arbitrary. It has no bound, and never takes over."""

    def begun(self, track: Track, entry: Entry) -> Track | None:
        if track.mode is not Mode.WAITING or not track.motion.knows_gravity:
            return None
        force = track.motion.imu.recent_force
        state = levelled(_ANYWHERE, 1.0, force, self._fusion.model, self._parameters, parts=())
        return Track(track.t, aligned=cautious(state), motion=track.motion.without_filter())

    def moved(self, rival: Track, entry: Entry) -> Track:
        is_its_own = isinstance(entry.content, FilterStep | OdometryReading | PoseStep | Notice)
        return step(rival, entry, self._fusion) if is_its_own else rival

    def ruling(self, track: Track, rival: Track, entry: Entry) -> Ruling:
        if track.aligned or rival.aligned is None:
            return Ruling.LOSES
        knows_more = track.leader is None or speed_variance(rival.aligned) < speed_variance(track.leader)
        return Ruling.GOES_ON if knows_more else Ruling.LOSES
