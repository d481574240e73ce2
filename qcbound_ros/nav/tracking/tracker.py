"""Moves a track and its rivals through one entry. This is the one place where a rival takes over."""

from __future__ import annotations

from ..datum import Datum
from ..inertial.filter import Probe
from ..inertial.state import is_baseline_vouched
from ..parameters import Parameters
from .entries import Entry, GivenPose
from .fusion import Fusion, ImuSamples
from .given_pose import from_pose
from .pose_trial import PoseTrial
from .provisional import Provisional
from .realignment import Realignment
from .restart import restart
from .rival import Contest, Ruling
from .step import step
from .track import Assumption, Track
from .unconstrained import Unconstrained
from .unplaced import Unplaced


class Tracker:
    """It holds no state: the same track and entry always give the same track."""

    def __init__(
        self, parameters: Parameters, datum: Datum, samples: ImuSamples, probe: Probe | None
    ) -> None:
        self.fusion = Fusion(parameters, datum, samples, probe)
        unobserved = Fusion(parameters, datum, samples)
        self._contests: dict[Assumption, Contest] = {Assumption.HEADING: Realignment(unobserved)}
        self._contests[Assumption.PLACE] = Unplaced(unobserved)
        if parameters.vehicle.model != "free":
            self._contests[Assumption.VEHICLE_MODEL] = Unconstrained(unobserved)
        if not is_baseline_vouched(parameters):
            self._contests[Assumption.UNKNOWN_BASELINE] = Provisional(unobserved)
        # This rival has rivals of its own, and so comes last: it takes over with those.
        self._contests[Assumption.POSE] = PoseTrial(self.fusion, self.moved)

    def moved(self, track: Track, entry: Entry) -> Track:
        if isinstance(entry.content, GivenPose):
            return from_pose(track, entry.content, entry.t, self.fusion)
        before, rivals = track.rivals, {}
        track = step(track, entry, self.fusion)
        for assumption, contest in self._contests.items():
            if assumption not in before:
                if rival := contest.begun(track, entry):
                    rivals[assumption] = rival
                continue
            rival = contest.compared(track, contest.moved(before[assumption], entry))
            ruling = contest.ruling(track, rival, entry)
            if ruling is Ruling.GOES_ON:
                rivals[assumption] = rival
            elif ruling is Ruling.TAKES_OVER:
                successor = contest.successor(track._replace(rivals=rivals), rival)
                track = restart(successor._replace(epoch=track.epoch), contest.cause)
                rivals = dict(track.rivals)
        return track._replace(rivals=rivals) if rivals or track.rivals else track
