"""The way of a fix through a track: when it is fused, when it is refused, and when the filter resets to it.

The intake has already dropped fixes that are malformed, repeated or too late. The rest go through `read_fix`:

    refused   while a dispute is open
    fused     if it passes the gate; or is within MILD of it, after a refusal by an aligned filter
    refused   otherwise, as an outlier

A *dispute* is a run of fixes that seem to have jumped to another place. It opens at a fix that lies too far
off for chance, or beyond the gate after an outage (`_opened_dispute`). It lapses when a fix lies nearer to
the filter than to the fix before, when a step of the clock explains it, or when the filter is discarded.

Or else the filter *resets* to the fixes. The protection levels then cover both places, until the user
acknowledges the jump or the fixes jump back. That happens when

    _AGREEING of them lie far nearer to each other than to the filter, the last     `_with_dispute_judged`
        is within MILD of the gate, and the fixes before the dispute fitted well
    there is a *lock-out*: three or more, over `gnss.reset_after`, were all refused  `_end_lock_out`
    a new alignment replaces the filter                                             `before_realignment`

Before the alignment there is no dispute and no bound, and a lock-out only starts the alignment again.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ..aids.position import PositionReading
from ..certifier.standing import upper_sigmas
from ..inertial.filter import Filter
from ..inertial.measurement import Measurement, chi_square_limit
from ..inertial.state import POSITION, VELOCITY, gnss_constant_fraction
from ..parameters import Parameters
from ..protection import protection_level
from . import alignment
from .fusion import FUSED, GATED, Fusion, TestedReading
from .innovations import OUTAGE
from .jumps import Dispute, FixOffset, FixStep
from .restart import Cause, restart
from .track import Mode, Track

MILD = 10.0
"""Fixes within this many times the gate's limit may only show that the filter has drifted. To refuse them
would lead to a lock-out, so they are followed sooner."""
_AGREEING = 4
"""Fixes that make a jump. Fewer are outliers."""
_EYE = np.eye(3)


def read_fix(track: Track, fix: PositionReading, fusion: Fusion) -> Track:
    silence = track.t - track.fix.t if track.fix else 0.0
    track = _made_ready(_with_latest(track, fix, fusion.parameters), fix, fusion)
    if track.leader is None:
        return track
    return _fused_or_refused(track, track.leader, fix, silence, fusion)


def _with_latest(track: Track, fix: PositionReading, parameters: Parameters) -> Track:
    """Whatever becomes of it, a fix shows motion, and may be of another kind than the one before."""
    previous, height_assumed = track.fix, track.height_assumed
    track = track._replace(motion=track.motion.after_fix(fix, parameters), fix=fix)
    if previous is None:
        return track
    return track.changed(lambda state: fix.prepared(state, previous, height_assumed, parameters))


def _made_ready(track: Track, fix: PositionReading, fusion: Fusion) -> Track:
    """Any start or reset that this fix calls for."""
    parameters = fusion.parameters
    track = alignment.with_wider_gyro_prior(track, fix, fusion)
    if track.leader and track.innovations.locked_out(track.t, parameters.gnss.reset_after):
        track = _end_lock_out(track, track.leader, fix, parameters)
    elif track.aligned:
        track = alignment.with_heading_reviewed(track, parameters)
    if track.mode is Mode.WAITING and track.motion.knows_gravity:
        prior = track.bias_prior._replace(since=track.t)
        return track._replace(gaussian_sum=alignment.seeded(track, fix, fusion), bias_prior=prior)
    if track.dispute and track.aligned:
        return _with_dispute_judged(track, track.aligned, fix, parameters)
    return track


def _fused_or_refused(
    track: Track, leader: Filter, fix: PositionReading, silence: float, fusion: Fusion
) -> Track:
    reading = fix.with_height_for(leader)
    track = track._replace(
        height_assumed=reading.holds_height or (track.height_assumed and len(fix.root) < 3),
        motion=track.motion.before_fix_update(leader, silence),
    )
    tested = fusion.test(track, reading)
    dispute = track.dispute or _opened_dispute(track, tested, fusion.parameters)
    fused = not dispute and (tested.passes_gate or _shows_drift(track, tested))
    before, dof = track.innovations, len(tested.measurement.residual)
    innovations = before.after_fix(track.t, tested.test.nis, dof, fused, fusion.parameters.integrity)
    track = track._replace(dispute=dispute, innovations=innovations, unproven=max(track.unproven - 1, 0))
    if track.aligned and before.withdrawn and not innovations.withdrawn:
        track = restart(track, Cause.RESTORED)
    return fusion.conclude(track, tested, FUSED if fused else GATED)


def _shows_drift(track: Track, tested: TestedReading) -> bool:
    """A second fix in a row that only just misses the gate is no outlier."""
    is_mild = tested.test.nis <= MILD * tested.measurement.gate
    return is_mild and track.mode is Mode.NAVIGATING and track.innovations.refusals > 0


def _end_lock_out(track: Track, leader: Filter, fix: PositionReading, parameters: Parameters) -> Track:
    """Believe the fixes, and forget the position and velocity that refused them."""
    m = fix.measure(leader, parameters)
    if leader.test(m).nis <= m.gate:
        return track
    if track.mode is Mode.ALIGNING:
        return restart(track, Cause.LOCKED_OUT)
    is_jump = agree(track.dispute)
    track = _announced(track, leader, fix, parameters)
    repeated = _is_repeated(track, parameters) or not is_jump
    return track._replace(
        aligned=_moved_to(leader, fix, m, parameters),
        innovations=track.innovations.after_reset(repeated),
    )


def _opened_dispute(track: Track, tested: TestedReading, parameters: Parameters) -> Dispute | None:
    """If this fix lies further off than chance would ever put it, or beyond the wide gate after an outage.

    While the innovation test fails, the model explains nothing, so only a lock-out counts as a jump. Nor does
    a step between two constant errors of `gnss.sigma_floor`, as when RTK fixes its ambiguities.
    """
    innovations, chance = track.innovations, parameters.integrity.false_alarm_probability
    m, test = tested.measurement, tested.test
    if not (track.aligned and m.gate < test.nis < math.inf):
        return None
    constant = gnss_constant_fraction(parameters) * parameters.gnss.sigma_floor**2
    distance = m.residual @ np.linalg.solve(test.S + 2 * constant * np.eye(len(m.residual)), m.residual)
    far = distance > chi_square_limit(len(m.residual), chance or parameters.gnss.gate_probability)
    if (far and not innovations.failing("fix")) or track.t - innovations.last_fix > OUTAGE:
        offset = FixOffset.of(m.residual, test.S)
        return Dispute(
            offset, offset, max(innovations.last_fix, track.epoch_start), innovations.strained("fix")
        )
    return None


def _with_dispute_judged(track: Track, state: Filter, fix: PositionReading, parameters: Parameters) -> Track:
    """Before a fix is fused: the dispute goes on, ends, or is settled for the fixes."""
    assert track.dispute
    m = fix.measure(state, parameters)
    test = state.test(m)
    dispute = track.dispute.after(FixOffset.of(m.residual, test.S)) if math.isfinite(test.nis) else None
    settled = dispute and (
        (dispute.agreeing >= _AGREEING and not dispute.scattered)
        or track.innovations.locked_out(track.t, parameters.gnss.reset_after)
    )
    if not (dispute and settled and test.nis <= MILD * m.gate):
        return track._replace(dispute=dispute)
    # Either the fixes have jumped, or the filter has drifted that far since the last one it fused.
    distance = float(np.linalg.norm(m.residual))
    speed = min(distance / max(track.t - dispute.since, 1e-3), parameters.alignment.max_speed / 2)
    track = _announced(track, state, fix, parameters)
    track = track._replace(
        innovations=track.innovations.after_reset(dispute.scattered or _is_repeated(track, parameters))
    )
    return track.changed(lambda each: _forgetting(each, 10 * distance, speed))


def _moved_to(state: Filter, fix: PositionReading, m: Measurement, parameters: Parameters) -> Filter:
    """At the fix, knowing next to nothing of its position and velocity."""
    shift = m.residual @ fix.local_R_map[: len(m.residual)]
    return _forgetting(state, 100.0 + 30 * fix.sigma, parameters.alignment.max_speed / 2, shift)


def _forgetting(
    state: Filter, position_sigma: float, velocity_sigma: float, shift: Array | float = 0.0
) -> Filter:
    return state.widened(POSITION, position_sigma**2 * _EYE, shift=shift).widened(
        VELOCITY, velocity_sigma**2 * _EYE
    )


def _announced(track: Track, state: Filter, fix: PositionReading, parameters: Parameters) -> Track:
    """The track notes that it leaves the place of `state` for that of the fixes."""
    m = fix.measure(state, parameters)
    latest = FixOffset.of(m.residual, state.test(m).S)
    return _stepped(track, state, latest, float(np.linalg.norm(fix.root, 2)), parameters)


def before_realignment(track: Track, state: Filter, belief: Filter, parameters: Parameters) -> Track:
    """The same for the place of a new alignment, if that follows fixes which `state` has refused."""
    if track.fix is None or track.innovations.refusals <= 1:
        return track
    apart = _between(state, belief, track.fix)
    if apart.vanishes and not track.dispute:
        return track
    return _stepped(track, state, apart, belief.position_sigma(), parameters)


def _stepped(
    track: Track, state: Filter, latest: FixOffset, new_sigma: float, parameters: Parameters
) -> Track:
    (nominal, upper), risk = upper_sigmas(state).position, parameters.bounds.integrity_risk
    slack = protection_level(nominal + new_sigma, upper - nominal, risk, planar=True)
    step = FixStep.of(track.t, track.dispute.first if track.dispute else latest, latest, slack)
    oldest = track.t - parameters.integrity.restore_after - 2 * parameters.filter.max_delay - OUTAGE
    steps = (*(other for other in track.steps if other.t > oldest), step)
    return restart(track, Cause.RESET_TO_FIXES)._replace(steps=steps, dispute=None)


def agree(dispute: Dispute | None) -> bool:
    """Whether the refused fixes lie together. If they scatter, no jump explains them."""
    return dispute is not None and not dispute.scattered and dispute.agreeing >= _AGREEING - 1


def _is_repeated(track: Track, parameters: Parameters) -> bool:
    """Whether the latest step came soon after another, and does not undo it. Then the model is at fault."""
    if len(track.steps) < 2:
        return False
    before, step = track.steps[-2:]
    soon = track.innovations.refused_since - before.t < parameters.integrity.restore_after
    return soon and not before.offset.plus(step.offset).vanishes


def _between(first: Filter, second: Filter, fix: PositionReading) -> FixOffset:
    part, R = slice(POSITION, POSITION + 3), fix.local_R_map
    return FixOffset(
        R @ (second.x[part] - first.x[part]), R @ (first.P[part, part] + second.P[part, part]) @ R.T
    )
