"""What the filter fuses at each step with no sensor: a standstill, or else the non-holonomic constraint."""

from __future__ import annotations

import numpy as np

from ..aids.standstill import ZeroRate, ZeroVelocity
from ..aids.wheels import NonHolonomicConstraint
from ..inertial.filter import Filter
from ..inertial.model import BODY
from ..inertial.state import VELOCITY
from ..parameters import Parameters
from .alignment import with_standstill_bias
from .departure import Departure
from .fusion import Fusion
from .track import Mode, Track

_MOST_UNSEEN = 4.0
"""Times `rest.max_speed`. Fixes that could miss a faster start are too coarse to support zero velocity."""


def constrained(track: Track, leader: Filter, sideslips: bool, fusion: Fusion) -> Track:
    track = _with_parking(track, fusion.parameters)
    if track.motion.is_standstill(track.t, fusion.parameters):
        return _at_standstill(track, leader, fusion)
    if fusion.parameters.vehicle.model == "free" or sideslips:
        return track
    return _on_wheels(track, leader, fusion)


def _with_parking(track: Track, parameters: Parameters) -> Track:
    """A parked filter has taken the sway for nothing. It may also have missed the start of the motion."""
    is_parked = track.mode is Mode.NAVIGATING and track.motion.is_parked(track.t, parameters)
    if track.is_parked and not is_parked:
        unseen = parameters.rest.velocity_sigma**2 * np.eye(3)
        track = track.changed(lambda state: state.widened(VELOCITY, unseen))
    return track._replace(is_parked=is_parked)


def _at_standstill(track: Track, leader: Filter, fusion: Fusion) -> Track:
    has_seen_no_gyro = track.gaussian_sum and track.t - track.gaussian_sum.born < 1e-5
    if has_seen_no_gyro:
        return track
    if not track.motion.fits_bias(leader, fusion.parameters):
        return with_standstill_bias(track, leader, fusion)
    start = track.motion.unseen_start(track.t, fusion.parameters)
    if start is None or start.speed <= _MOST_UNSEEN * fusion.parameters.rest.max_speed:
        held_sideways = track.t if track.best_coordinates == BODY else track.held_sideways
        track = track._replace(held_sideways=held_sideways, unseen_start=start or track.unseen_start)
        track = fusion.fuse(track, ZeroVelocity(track.t, track.motion.creep, track.is_parked))
    if track.motion.rules_out_turning(track.t, fusion.parameters):
        track = fusion.fuse(track, ZeroRate(track.t))
    departure = track.trust.departure  # A steady push looks like a standstill too, if the fixes say so.
    if not (track.gaussian_sum and track.fix) or (departure and departure.distance()):
        return track
    state = track.gaussian_sum.best
    return track._replace(trust=track.trust._replace(departure=Departure(state, track.fix, state)))


def _on_wheels(track: Track, leader: Filter, fusion: Fusion) -> Track:
    track = fusion.fuse(track, NonHolonomicConstraint(track.t))
    if not (track.gaussian_sum and leader.is_moving):
        return track
    track = fusion.steered(track)
    if track.gaussian_sum and fusion.parameters.vehicle.model == "car":
        return track._replace(gaussian_sum=track.gaussian_sum.driving_forwards())
    return track
