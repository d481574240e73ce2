"""The way of a fix through a track: when it is fused, when it is refused, and when the filter resets to it.

The intake has already dropped fixes that are malformed, repeated or too late. `grading.py` gives the rest
their standing: TRUSTED, on PROBATION or DEGRADED.

A fix beyond the gate is refused, and opens a *dispute*. If it lay too far off for chance, the dispute is
*held*: it ends only when the fixes step back. Otherwise any fix within MILD of the gate ends it. From the
second refusal on, the levels cover both places.

After `gnss.reset_after`, or sooner for a small step, the filter *resets* to the fixes:

    one clean step   in position only. The levels cover both places until a step back, or `acknowledge`.
    anything else    in position and velocity. The two have *parted*, and either may be wrong. So there is no
                     bound until they have agreed for a minute.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ..aids.position import PositionReading
from ..inertial.measurement import chi_square_limit
from ..inertial.state import POSITION, VELOCITY, gnss_constant_fraction
from ..outputs import FixTrust
from ..parameters import Parameters
from ..protection import tail_risk
from . import alignment
from .clock import with_drift
from .dispute import Dispute, FixOffset, OtherPlace
from .fusion import FUSED, GATED, Fusion, TestedReading
from .grading import after_fusing, graded
from .innovations import LONGEST_CREDIT, Fit
from .restart import Cause, restart
from .track import Skipped, Track
from .trust import AGREEING, FRESH, Trust

MILD = 10.0
"""Fixes within this many times the gate's limit may only show that the filter has drifted. To refuse them
would lead to a lock-out, so they are followed sooner."""
_PROBATION_GATE = 0.01
"""A good fix lies well within this. A wrong one that passed a wider gate could pull the filter too far."""
_EYE = np.eye(3)


def read_fix(track: Track, fix: PositionReading, fusion: Fusion) -> Track:
    parameters = fusion.parameters
    silence = track.t - track.fix.t if track.fix else 0.0
    track = track._replace(trust=graded(track, fix, min(silence, LONGEST_CREDIT), parameters))
    if track.trust.standing is FixTrust.DEGRADED and track.t - track.trust.poses.last_fused < FRESH:
        return track.noting(Skipped("fix", "degraded_beside_poses"))  # Under a roof it can be anywhere.
    track = _with_latest(track, fix.with_slow_error(track.trust.slow_error), parameters)
    track = with_drift(track, fix, silence, parameters)
    assert track.fix
    track = alignment.made_ready(_with_departure_judged(track, fix, parameters), track.fix, fusion)
    if track.leader is None:
        return track
    track = track._replace(motion=track.motion.before_fix_update(track.leader, silence))
    return _fused_or_refused(track, min(silence, LONGEST_CREDIT), fusion)


def _with_latest(track: Track, fix: PositionReading, parameters: Parameters) -> Track:
    """Whatever becomes of it, a fix shows motion, and may be of another kind than the one before."""
    previous, height_assumed = track.fix, track.height_assumed
    track = track._replace(motion=track.motion.after_fix(fix, parameters), fix=fix)
    return track.changed(lambda state: fix.prepared(state, previous or fix, height_assumed, parameters))


def _with_departure_judged(track: Track, fix: PositionReading, parameters: Parameters) -> Track:
    trust = track.trust
    if trust.departure is None:
        return track
    departure = trust.departure.after_fix(fix)
    if departure and departure.has_left_the_fixes(parameters):
        trust, departure = trust.parted(parameters), None
    return track._replace(trust=trust._replace(departure=departure))


def _fused_or_refused(track: Track, seconds: float, fusion: Fusion) -> Track:
    parameters = fusion.parameters
    track, tested = _tested(track, fusion)
    if not math.isfinite(tested.test.nis):  # The next step will find that the filter is lost.
        return fusion.conclude(track, tested, GATED)
    is_a_jump = not tested.passes_gate and _is_a_jump(track, tested, parameters)
    standing, fix = track.trust.standing, track.fix
    dispute = dispute_after(track, track.trust.dispute, tested, is_a_jump, standing, parameters)
    if fix and dispute and is_settled(track, dispute, tested, standing, parameters):
        track = alignment.made_ready(_reset_to_fixes(track, dispute, parameters), fix, fusion)
        (track, tested), dispute = _tested(track, fusion), None
    track = _noted(track._replace(trust=track.trust._replace(dispute=dispute)), tested, seconds, parameters)
    return fusion.conclude(track, tested, GATED if dispute else FUSED)


def _noted(track: Track, tested: TestedReading, seconds: float, parameters: Parameters) -> Track:
    """The fix counts in the innovation test, and if it is fused, towards the return of the certificate."""
    assert track.fix
    trust, (S, nis, _), innovations = track.trust, tested.test, track.innovations._replace(last_fix=track.t)
    if trust.standing is not FixTrust.PROBATION and not (trust.explains_refusals and trust.refusals > 1):
        innovations = track.innovations.after_fix(
            track.t, Fit(nis, len(S)), not trust.dispute, parameters.integrity
        )
    if not trust.dispute:
        trust = after_fusing(trust, track.t, track.fix, math.sqrt(max(S[0, 0], S[1, 1])))
        if not innovations.failing("fix"):
            trust = trust._replace(agreement_left=max(trust.agreement_left - seconds, 0.0))
    after = track._replace(trust=trust, innovations=innovations, unproven=max(track.unproven - 1, 0))
    is_restored = track.aligned and track.is_withdrawn and not after.is_withdrawn
    return restart(after, Cause.RESTORED) if is_restored else after


def _tested(track: Track, fusion: Fusion) -> tuple[Track, TestedReading]:
    """A slow error can change at a stroke. So an untrusted fix beyond the gate is tried with a new one."""
    assert track.fix and track.leader
    trust, parameters, fix = track.trust, fusion.parameters, track.fix.with_height_for(track.leader)
    track = track._replace(height_assumed=fix.holds_height or (track.height_assumed and len(fix.root) < 3))
    tested = _test(track, fix, fusion)
    if tested.passes_gate or trust.standing is FixTrust.TRUSTED or (trust.dispute and trust.dispute.is_held):
        return track, tested
    afresh = track.changed(lambda state: fix.with_new_error(state, 0.0, parameters))
    again = _test(afresh, fix, fusion)
    if not again.passes_gate:
        return track, tested
    return afresh._replace(trust=trust._replace(probation_left=parameters.gnss.probation)), again


def _test(track: Track, fix: PositionReading, fusion: Fusion) -> TestedReading:
    tested = fusion.test(track, fix)
    if track.trust.standing is not FixTrust.PROBATION or not tested.measurement.gate_probability:
        return tested
    return tested._replace(measurement=tested.measurement._replace(gate_probability=_PROBATION_GATE))


def dispute_after(
    track: Track,
    dispute: Dispute | None,
    tested: TestedReading,
    is_a_jump: bool,
    standing: FixTrust,
    parameters: Parameters,
) -> Dispute | None:
    """None if the fix, or the pose, is to be fused."""
    assert track.leader
    reading, m, test, _ = tested
    if tested.passes_gate and not (dispute and dispute.is_held):
        return None
    offset = FixOffset.of(m.residual, test.S)
    if dispute and dispute.is_held:
        is_back = tested.passes_gate and dispute.is_undone_by(offset)
        return None if is_back else dispute.after(reading, offset)
    if dispute and not is_a_jump:
        shows_drift = track.aligned and standing is FixTrust.TRUSTED and test.nis <= MILD * m.gate
        return None if shows_drift else dispute.after(reading, offset)
    is_sudden = not dispute or 4 * offset.squared(dispute.latest.value) < offset.squared(offset.value)
    return Dispute(
        since=track.t,
        state=track.leader,
        first=offset,
        latest=offset,
        is_held=is_a_jump,
        is_clean=is_a_jump and is_sudden and not track.is_withdrawn,
        fitted_before=not track.innovations.strained(m.aid),
        risk=tail_risk(parameters.bounds.integrity_risk),
        readings=(reading,),
        earlier=dispute.length if dispute else 0,
    )


def _is_a_jump(track: Track, tested: TestedReading, parameters: Parameters) -> bool:
    """Whether a fix beyond the gate lies too far off for chance, or for its probation.

    The filter must rest on good fixes that fit the model. Nor is it a jump if a change of the constant
    error explains it, as when satellites come and go or RTK fixes its ambiguities anew. The level covers it.
    """
    assert track.fix
    trust, (_, m, test, _) = track.trust, tested
    if trust.unchecked is not None or trust.is_unsupported:
        return False
    if trust.standing is FixTrust.PROBATION:
        return True
    change = gnss_constant_fraction(parameters) * max(2 * parameters.gnss.sigma_floor**2, track.fix.sigma**2)
    distance = float(m.residual @ np.linalg.solve(test.S + change * np.eye(len(m.residual)), m.residual))
    chance = parameters.integrity.false_alarm_probability or parameters.gnss.gate_probability
    return distance > chi_square_limit(len(m.residual), chance) and not track.innovations.failing("fix")


def is_settled(
    track: Track, dispute: Dispute, tested: TestedReading, standing: FixTrust, parameters: Parameters
) -> bool:
    """A step that the coasting filter would soon swallow is followed as soon as it is clear."""
    gnss, lasted = parameters.gnss, track.t - dispute.since
    if dispute.length < AGREEING or (standing is FixTrust.PROBATION and lasted < gnss.probation):
        return False
    is_fading = dispute.is_clean and tested.test.nis <= MILD * tested.measurement.gate
    return is_fading or lasted >= gnss.reset_after


def _reset_to_fixes(track: Track, dispute: Dispute, parameters: Parameters) -> Track:
    """The filter leaves its own place for that of the latest fix."""
    fix = track.fix
    assert fix
    trust = settled(track.trust, dispute, track.t, parameters)
    if not (dispute.is_clean or track.aligned):
        return restart(track._replace(trust=trust), Cause.LOCKED_OUT)
    track, axes = restart(track._replace(trust=trust), Cause.RESET_TO_FIXES), fix.local_R_map
    if dispute.is_clean:
        return moved_by_step(track, dispute, axes)
    shift, unknown_place = dispute.latest.value @ axes, (100.0 + 30 * fix.sigma) ** 2 * _EYE
    unknown_speed = (parameters.alignment.max_speed / 2) ** 2 * _EYE
    track = track.changed(lambda state: state.widened(POSITION, unknown_place, shift=shift))
    track = track.changed(lambda state: state.widened(VELOCITY, unknown_speed))
    return track._replace(innovations=track.innovations.after_reset())


def moved_by_step(track: Track, dispute: Dispute, local_R_map: Array) -> Track:
    """What the readings have shown since a clean step is still the filter's own drift."""
    horizontal, vertical = dispute.first.sigmas
    error = local_R_map.T @ np.diag(np.square([horizontal, horizontal, vertical])) @ local_R_map
    return track.changed(
        lambda state: state.widened(POSITION, error, shift=dispute.first.value @ local_R_map)
    )


def settled(trust: Trust, dispute: Dispute, t: float, parameters: Parameters) -> Trust:
    """The trust of a filter that takes the place of the fixes which this one has refused."""
    trust = having_followed(trust, dispute, t, trust.unchecked is None, parameters).for_new_filter()
    return trust._replace(checked=dispute.readings, unchecked=None) if dispute.is_clean else trust


def having_followed(
    trust: Trust, dispute: Dispute, t: float, had_a_place: bool, parameters: Parameters
) -> Trust:
    """With the step that the levels must go on covering; or else parted."""
    before, integrity = trust.step, parameters.integrity
    if step := dispute.step(t):
        trust = trust.with_step(step)
    elif before and OtherPlace.at(t, dispute.first).after(before).offset.vanishes:
        trust = trust._replace(step=None)
    is_repeated = before and trust.step and abs(dispute.since - before.t) < integrity.restore_after
    return trust.parted(parameters) if had_a_place and (is_repeated or not step) else trust
