"""What the timeline holds: readings, filter steps, given poses, and notices of what the input has shown.

Faults enter here too, so that going over the past again reads nothing of the present.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..aids.position import PositionReading
from ..aids.reading import AidReading
from ..certifier.follower import Looseness
from ..certifier.history import History
from ..inertial.estimates import published
from ..inertial.filter import Filter
from ..inertial.geometry import NOTHING
from ..inertial.model import TURNED
from ..inertial.state import ATTITUDE, POSITION, VELOCITY
from ..parameters import Parameters
from .dispute import FixOffset, OtherPlace
from .restart import Cause, restart
from .track import Track
from .trust import Hold

_EYE = np.eye(3)
_NONE_KNOWN: Looseness = {}


class FilterStep(NamedTuple):
    """The filter's regular step, with the faults that hold at its stamp."""

    imu_distrusted: bool = False
    """No constraint and no alignment may rest on the IMU."""
    sideslips: bool = False
    """The non-holonomic constraint is left out."""
    looseness: Looseness = _NONE_KNOWN


class GivenPose(NamedTuple):
    """Of the base frame in the map."""

    position: Array
    variances: Array
    """Of the position. An axis with 0 is not stated, and stays as it was: RViz leaves the height so."""
    forward: Array
    """The base frame's x axis."""
    heading_sigma: float


class HeldStandstill(NamedTuple):
    """The receiver holds its position, and the vehicle seems to stand."""

    hold: Hold

    def applied(self, track: Track, parameters: Parameters) -> Track:
        first = track.trust.hold or self.hold
        hold = Hold(first.since, *map(max, first[1:], self.hold[1:]))
        trust = track.trust._replace(hold=hold, is_unsupported=True)
        return track._replace(motion=track.motion.proven(track.t), trust=trust)


class HeldFix(NamedTuple):
    """It has the error of the first of its kind, so only the position's own levels may take it."""

    fix: PositionReading

    def applied(self, track: Track, parameters: Parameters) -> Track:
        trust = track.trust
        return (
            track
            if trust.dispute
            else track._replace(trust=trust.with_fused(self.fix.with_slow_error(trust.slow_error)))
        )


class Acknowledged(NamedTuple):
    """The user has accepted the steps of the fixes that were shown. A late fix may yet bring another."""

    until: float
    but_for: OtherPlace | None = None

    def applied(self, track: Track, parameters: Parameters) -> Track:
        if track.trust.step and track.trust.step.t > self.until:
            return track
        return track._replace(trust=track.trust._replace(step=self.but_for))


class SetOff(NamedTuple):
    """That standstill has ended. It may have ended a moment ago, while zero velocity was still fused."""

    unnoticed_for: float
    """At most, in seconds."""

    def applied(self, track: Track, parameters: Parameters) -> Track:
        speed = parameters.rest.max_speed
        position, velocity = (speed * self.unnoticed_for) ** 2 * _EYE, speed**2 * _EYE
        return track.changed(lambda state: state.widened(POSITION, position).widened(VELOCITY, velocity))


def _turned(state: Filter, covariance: Array) -> Filter:
    """With a further error of the attitude alone. In BODY coordinates that would turn the velocity too."""
    return state.in_coordinates(TURNED).widened(ATTITUDE, covariance).in_coordinates(state.coordinates)


class ClockStep(NamedTuple):
    """The clock may have stepped. Then the filter has moved on for this much too long, or too short."""

    seconds: float
    rate: Array
    """In base axes."""

    def applied(self, track: Track, parameters: Parameters) -> Track:
        if (dispute := track.trust.dispute) and self._explains(dispute.first, dispute.state):
            track = track._replace(trust=track.trust._replace(dispute=None))
        return track.changed(self._widened)

    def _explains(self, offset: FixOffset, state: Filter) -> bool:
        """Whether the fixes may seem to have jumped only because of this."""
        travel = self.seconds * float(np.linalg.norm(state.x[VELOCITY : VELOCITY + 3]))
        return offset.plus(FixOffset(np.zeros(3), travel**2 * _EYE)).vanishes

    def _widened(self, state: Filter) -> Filter:
        """Each error is that time times its rate of change. Adding them apart leaves out how they go
        together, which three times each covariance covers."""
        travel = self.seconds * state.x[VELOCITY : VELOCITY + 3]
        turn = self.seconds * state.map_R_body @ self.rate
        change = self.seconds * float(np.linalg.norm(state.acceleration))
        state = state.widened(POSITION, 3 * np.outer(travel, travel))
        return _turned(state.widened(VELOCITY, 3 * change**2 * _EYE), 3 * np.outer(turn, turn))


class Knock(NamedTuple):
    """The gyro has leapt, so the attitude may be off by this turn in base axes, and about no other axis."""

    turn: Array

    def applied(self, track: Track, parameters: Parameters) -> Track:
        return track.changed(self._widened)

    def _widened(self, state: Filter) -> Filter:
        turn = published(state.bare_belief(), NOTHING).map_R_base @ self.turn
        return _turned(state, np.outer(turn, turn))


class Restored:
    """A fault that withdrew the certificate has ended."""

    def applied(self, track: Track, parameters: Parameters) -> Track:
        return restart(track, Cause.RESTORED)


class Abandoned:
    """The certifier cannot keep up. The filter goes on with no bound, until a new alignment replaces it."""

    def applied(self, track: Track, parameters: Parameters) -> Track:
        if not (track.aligned and track.aligned.history):
            return track
        return track._replace(
            aligned=track.aligned._replace(history=History.abandoned(track.aligned.history.born))
        )


Notice = HeldStandstill | HeldFix | Acknowledged | SetOff | ClockStep | Knock | Restored | Abandoned


class Entry(NamedTuple):
    t: float
    rank: int
    """Orders entries of one stamp, whatever the order of their arrival."""
    content: AidReading | FilterStep | GivenPose | Notice
