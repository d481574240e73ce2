"""How a Gaussian sum begins, when it starts again, and when its belief starts a certificate."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ..aids.map_pose import MapPoseReading
from ..aids.position import PositionReading
from ..inertial.filter import Filter
from ..inertial.geometry import NOTHING
from ..inertial.model import PLAIN
from ..inertial.state import GYRO_BIAS, VELOCITY
from ..parameters import Parameters
from .beliefs import (
    HANDOVER_MARGIN,
    carried_to,
    certifying,
    levelled,
    speed_variance,
    turn_to,
    with_heading_turned,
    with_margin,
)
from .fusion import Fusion
from .gaussian_sum import GaussianSum, cautious
from .innovations import InnovationMonitor, fixes_to_fail
from .motion import QUIET_TIME
from .restart import Cause, restart
from .track import BIAS_SIGMAS, Assumption, BiasPrior, Mode, Track
from .trust import FRESH

WIDEST_HEADING = math.radians(20)
"""No certificate starts from a wider heading sigma."""
_LOST_HEADING = math.radians(45)
_STALE = 120.0
"""Seconds after which a Gaussian sum that has learnt nothing starts again."""
_LEAST_FIXES = 6
"""One fix can be made to fit any heading and any model. No certificate starts from fewer than these."""
GAIN = 2.0
"""A heading bound is loose at this many nominal sigmas, and a new alignment must beat it by this factor."""
_LOST_POSITION = 3e4
"""A nominal sigma, in metres, past which the linearisation means nothing."""
_UNCALIBRATED_GYRO = 0.05
"""rad/s. The sigma of the bias of a consumer gyro that nobody has calibrated."""
_SUSPECT_BIAS_SIGMAS = 3.0
"""While aligning, less will do: the vertical axis shows its bias last, so the level ones must warn."""
_ROUGH_SPEED = 2.0
"""m/s. Sigma of the velocity of a filter that has followed the fixes with a wrong gyro bias."""
_SEED_MARGIN = 5.0
"""Sigmas of a pose's yaw."""
_EYE = np.eye(3)
Place = PositionReading | MapPoseReading


def is_lost(state: Filter) -> bool:
    return not (math.isfinite(state.x.sum()) and state.P.trace() < _LOST_POSITION**2)


def made_ready(track: Track, place: Place, fusion: Fusion) -> Track:
    """Any start that the latest fix or pose calls for."""
    track = _with_wider_gyro_prior(track, place, fusion)
    if track.aligned:
        track = _with_heading_reviewed(track, fusion.parameters)
    if track.mode is Mode.WAITING and track.motion.knows_gravity:
        prior = track.bias_prior._replace(since=track.t)
        return track._replace(gaussian_sum=seeded(track, place, fusion), bias_prior=prior)
    return track


def first_filter(track: Track, position: Array, sigma: float, fusion: Fusion) -> Filter:
    """At about this position, with no fix. It knows what wheels have shown of the velocity and tilt."""
    state = levelled(
        position, sigma, track.motion.imu.recent_force, fusion.model, fusion.parameters, parts=()
    )
    rival = track.rivals.get(Assumption.PLACE)
    unplaced = rival and fusion.coast(rival, track.t, observed=False).aligned
    if unplaced and speed_variance(unplaced) < speed_variance(state):
        return carried_to(unplaced, position, sigma)
    return state


def seeded(track: Track, place: Place, fusion: Fusion, rough: Filter | None = None) -> GaussianSum:
    """Ready for this fix or pose. It knows the direction of gravity, and a `rough` velocity."""
    sigma = min(200.0 + 30 * place.sigma, _LOST_POSITION / 3)
    parameters, force = fusion.parameters, track.motion.imu.recent_force
    if isinstance(place, PositionReading):
        state = levelled(place.position, sigma, force, fusion.model, parameters)
        state = place.prepared(state, place, False, parameters)
    else:
        state = first_filter(track, place.position, sigma, fusion)
    if rough:
        part, covariance = slice(VELOCITY, VELOCITY + 3), _ROUGH_SPEED**2 * _EYE
        state = state.widened(VELOCITY, rough.P[part, part].trace() * _EYE + covariance, keep=0.0)
        state.x[part] = rough.x[part]
    if track.bias_prior.gyro_sigma:
        state = state.widened(GYRO_BIAS, track.bias_prior.gyro_sigma**2 * _EYE)
    gaussian_sum = GaussianSum.around(state, track.t, parameters)
    return gaussian_sum if isinstance(place, PositionReading) else _facing(gaussian_sum, place)


def _facing(gaussian_sum: GaussianSum, pose: MapPoseReading) -> GaussianSum:
    """A good yaw needs just one hypothesis. It is so wide that the pose counts only once it is fused."""
    sigma = _SEED_MARGIN * math.hypot(pose.yaw_sigma, pose.placement.sigmas[3])
    if sigma > gaussian_sum.best.heading_sigma():
        return gaussian_sum
    turn = turn_to(np.array([math.cos(pose.yaw), math.sin(pose.yaw), 0.0]), gaussian_sum.best)
    hypothesis = cautious(with_heading_turned(gaussian_sum.best, turn, sigma, NOTHING))
    return gaussian_sum._replace(hypotheses=(hypothesis,), log_weights=(0.0,))


def _with_wider_gyro_prior(track: Track, place: Place, fusion: Fusion) -> Track:
    """If the gyro's bias has outgrown its prior, align afresh. Only the velocity is roughly right."""
    parameters = fusion.parameters
    sigmas = BIAS_SIGMAS if track.aligned and not track.unproven else _SUSPECT_BIAS_SIGMAS
    oversized = track.oversized_bias(parameters, sigmas)
    if not oversized or oversized[0] != "gyro" or (track.trust.dispute and track.trust.dispute.is_held):
        return track
    bias = oversized[1]
    sigma = min(max(bias, min(_UNCALIBRATED_GYRO, 5 * bias)), parameters.rest.max_gyro_bias)
    if sigma <= max(track.bias_prior.gyro_sigma, parameters.imu.gyro_bias_sigma):
        return track
    prior = BiasPrior(track.t, sigma, widened_on_the_move=True)
    fresh = restart(track, Cause.GYRO_BIAS)._replace(fix=track.fix, bias_prior=prior)
    if track.trust.step or track.trust.agreement_left:  # Such fixes may wander, and mimic a bias.
        fresh = fresh._replace(innovations=track.innovations.for_new_filter())
    return fresh._replace(gaussian_sum=seeded(fresh, place, fusion, rough=track.leader))


def with_standstill_bias(track: Track, leader: Filter, fusion: Fusion) -> Track:
    """The vehicle stands, and the gyro reads more than the filter's bias. Before the alignment, that is bias.

    The tilt has been drifting with it, so the filter starts again from gravity.
    """
    rate = float(np.abs(track.motion.imu.steady_rate).max())
    if track.mode is not Mode.ALIGNING or rate > fusion.parameters.rest.max_gyro_bias:
        return track
    bias = max(rate, float(np.abs(leader.x[GYRO_BIAS : GYRO_BIAS + 3]).max()))
    prior = track.bias_prior._replace(gyro_sigma=bias)
    track = track._replace(bias_prior=prior, innovations=InnovationMonitor())
    if track.fix is None:  # The next pose will begin it.
        return restart(track, Cause.STANDSTILL_BIAS) if "pose" in track.latest else track
    gaussian_sum, *_ = seeded(track, track.fix, fusion).updated(track.fix, fusion.parameters)
    return restart(track, Cause.STANDSTILL_BIAS)._replace(gaussian_sum=gaussian_sum)


def with_certificate(track: Track, belief: Filter, parameters: Parameters) -> Track:
    """A track that has just restarted, with the aligned filter that begins from this belief."""
    if math.isnan(track.bias_prior.since):
        track = track._replace(bias_prior=track.bias_prior._replace(since=track.t))
    if belief.coordinates != PLAIN:  # Before the ledger begins, this costs nothing.
        belief = belief.in_coordinates(track.best_coordinates)
    return track._replace(aligned=certifying(belief, track.t, parameters), gaussian_sum=None, looseness=1.0)


def progress(track: Track, gaussian_sum: GaussianSum, may_finish: bool, parameters: Parameters) -> Track:
    """At each filter step: the Gaussian sum goes on, starts again, or starts the certificate."""
    t, age, margin = track.t, track.t - gaussian_sum.born, math.sqrt(HANDOVER_MARGIN)
    best_sigma = gaussian_sum.best.heading_sigma()
    is_idle = age > QUIET_TIME and track.motion.is_quiet(t)
    if (is_idle and gaussian_sum.usable > t) or best_sigma > _LOST_HEADING:
        return track._replace(gaussian_sum=GaussianSum.around(gaussian_sum.best, t, parameters))
    if age < _STALE and gaussian_sum.usable > t and margin * best_sigma > WIDEST_HEADING:
        return track  # The mixture, which is dear, could only be wider.
    mixture = gaussian_sum.mixture()
    sigma = margin * mixture.heading_sigma()
    if age > _STALE and sigma > margin * _LOST_HEADING:
        return track._replace(gaussian_sum=GaussianSum.around(gaussian_sum.best, t, parameters))
    usable = min(gaussian_sum.usable, t) if sigma <= WIDEST_HEADING else math.inf
    demand = _demand(t - usable, parameters)
    if min(age, track.motion.imu.seconds) > QUIET_TIME:  # No manoeuvre is coming to make it better.
        demand = max(demand, parameters.bounds.weak_heading)
    if usable <= t and sigma <= demand and _fits_the_fixes(track, parameters) and may_finish:
        track = restart(track, Cause.ALIGNED)._replace(unproven=fixes_to_fail(parameters.integrity))
        return with_certificate(track, with_margin(mixture, parameters), parameters)
    if is_idle:
        return track._replace(gaussian_sum=GaussianSum.around(gaussian_sum.best, t, parameters))
    return track._replace(gaussian_sum=gaussian_sum._replace(usable=usable))


def _demand(waited: float, parameters: Parameters) -> float:
    """The widest heading sigma to start from now."""
    alignment = parameters.alignment
    eased = min(waited / alignment.patience, 1.0) ** 2 if alignment.patience else 1.0
    return alignment.heading_sigma + eased * (WIDEST_HEADING - alignment.heading_sigma)


def _fits_the_fixes(track: Track, parameters: Parameters) -> bool:
    """Many localisers are silent until the vehicle moves. While it stands, their one pose must do."""
    innovations, trust = track.innovations, track.trust
    windows = [innovations.windows[aid] for aid in ("fix", "pose") if aid in innovations.windows]
    tested = any(len(window.values) >= _LEAST_FIXES for window in windows)
    if FRESH < track.t - trust.poses.last_fused < math.inf and not trust.checked:
        tested = tested or track.motion.is_standstill(track.t, parameters)
    return tested and not (innovations.failing("fix") or trust.refusals or trust.poses.open_dispute)


def _with_heading_reviewed(track: Track, parameters: Parameters) -> Track:
    """A weak heading is loose only where the motion or an aid shows that it can be better."""
    (nominal, upper), bounds = track.heading_sigmas(), parameters.bounds
    upper = upper if bounds.restart_after else nominal
    steered = track.motion.is_steered(track.t) and bounds.restart_after > 0
    can_be_better = steered or GAIN * nominal < bounds.weak_heading
    loose = upper > _LOST_HEADING or (upper > bounds.weak_heading and can_be_better)
    if not (loose or track.loose_heading.streak):
        return track
    latch = track.loose_heading._replace(time_to_set=bounds.restart_after)
    return track._replace(loose_heading=latch.after(track.t, loose))
