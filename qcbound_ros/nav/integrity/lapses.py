"""What the intake tells the filter besides readings. Each takes its place in the timeline."""

from __future__ import annotations

from dataclasses import dataclass

from ..inertial.filter import Filter, Measurement
from ..parameters import Parameters
from ..tracking.track import Track


@dataclass(frozen=True)
class Notice:
    t: float

    def applied(self, track: Track, parameters: Parameters) -> Track:
        raise NotImplementedError

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        raise NotImplementedError


class Standing(Notice):
    """The receiver holds its position, and the vehicle is known to stand."""

    def applied(self, track: Track, parameters: Parameters) -> Track:
        return track._replace(still=track.still._replace(proven_until=max(track.still.proven_until, self.t)))


class SetOff(Notice):
    def applied(self, track: Track, parameters: Parameters) -> Track:
        return track
