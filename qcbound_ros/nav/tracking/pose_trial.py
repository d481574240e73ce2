"""A given pose is on trial: the track that knows nothing of it runs beside, and takes over when it has the
better status, is about as good, contradicts the pose, or resets to the fixes.

To drop a true pose costs only its help, so the tests here are far quicker to doubt than the filter's own.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ..inertial.measurement import chi_square_limit
from ..inertial.state import POSITION
from ..outputs import Reason, Status, status_for
from ..parameters import Parameters
from .beliefs import forward_of, turn_to
from .entries import Entry
from .fusion import Fusion
from .restart import Cause
from .rival import Contest, Ruling
from .symptoms import track_reasons
from .track import Doubt, Mode, Track
from .trust import FRESH

_DOUBT = 1e-3
"""The chance of a difference from which a pose is no longer believed."""
_GAIN = 1.5
"""A pose is kept while it makes the heading's or the position's bound this many times smaller."""
_PLACE = slice(POSITION, POSITION + 3)


def has_fresh_fix(track: Track) -> bool:
    return track.t - track.innovations.last_fix <= FRESH and not track.trust.refusals


def is_unlikely(offset: Array, covariance: Array) -> bool:
    return not offset @ np.linalg.pinv(covariance) @ offset <= chi_square_limit(len(offset), _DOUBT)


def admits_heading(track: Track, forward: Array, sigma: float) -> bool:
    """Whether the track's heading may lie as far from this one as it does."""
    if track.aligned:
        states, weights = [track.aligned], np.ones(1)
    elif track.gaussian_sum and track.gaussian_sum.pivot is None:
        states, weights = list(track.gaussian_sum.hypotheses), np.exp(track.gaussian_sum.log_weights)
    else:
        return True
    chance = 0.0
    for state, weight in zip(states, weights / weights.sum(), strict=True):
        both = math.hypot(sigma, state.heading_sigma())
        chance += weight * math.erfc(abs(turn_to(forward, state)) / (math.sqrt(2) * both))
    return chance > _DOUBT


class PoseTrial(Contest):
    """`given_pose.py` begins this rival."""

    cause = Cause.POSE_DROPPED

    def __init__(self, fusion: Fusion, move: Callable[[Track, Entry], Track]) -> None:
        """`move` takes a whole track through an entry, with its own rivals."""
        super().__init__(fusion)
        self._move = move

    def moved(self, rival: Track, entry: Entry) -> Track:
        return self._move(rival, entry)

    def ruling(self, track: Track, rival: Track, entry: Entry) -> Ruling:
        if rival.mode is Mode.WAITING and track.mode is not Mode.WAITING:
            return Ruling.GOES_ON
        # A wide pose can swallow a step of the fixes, which the bound must go on covering.
        has_seen_a_step = rival.trust.step is not track.trust.step
        if has_seen_a_step or _contradiction(track, rival) or _is_needless(track, rival, self._parameters):
            return Ruling.TAKES_OVER
        return Ruling.GOES_ON

    def successor(self, track: Track, rival: Track) -> Track:
        part = _contradiction(track, rival)
        return rival._replace(doubt=Doubt.of(part, rival.t) if part else track.doubt)


def _contradiction(posed: Track, unposed: Track) -> str:
    if not (unposed.events and (state := posed.belief()) and (belief := unposed.belief())):
        return ""
    if unposed.innovations.last_fix > posed.posed_at and has_fresh_fix(unposed):
        offset = state.x[_PLACE] - belief.x[_PLACE]
        covariance = state.P[_PLACE, _PLACE] + belief.P[_PLACE, _PLACE]  # One may have more states.
        if posed.trust.refusals > 1 or is_unlikely(offset, covariance):
            return "pose"
    return "" if admits_heading(unposed, forward_of(state), state.heading_sigma()) else "heading"


def _likely_status(track: Track, parameters: Parameters) -> Status:
    """Of an aligned track, without waiting for its bound."""
    reasons = Reason(track_reasons(track, parameters))
    if track.heading_sigmas().upper > parameters.bounds.weak_heading:
        reasons |= Reason.WEAK_HEADING if track.looseness < math.inf else Reason.LOOSE
    return status_for(reasons)


def _is_needless(posed: Track, unposed: Track, parameters: Parameters) -> bool:
    if (
        posed.aligned is None
    ):  # A wide heading only tips the Gaussian sum's weights, until the Gaussian sum starts again.
        return (
            bool(unposed.aligned) or posed.gaussian_sum is None or posed.gaussian_sum.born != posed.posed_at
        )
    if unposed.aligned is None:
        return False
    theirs, ours = _likely_status(unposed, parameters), _likely_status(posed, parameters)
    if theirs != ours:
        return theirs > ours
    heading = unposed.heading_sigmas().upper <= _GAIN * posed.heading_sigmas().upper
    position = unposed.aligned.position_sigma() <= _GAIN * posed.aligned.position_sigma()
    return heading and position and unposed.innovations.last_fix > posed.posed_at
