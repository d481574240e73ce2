"""How the aligned filter follows fixes that it had refused. Each way leaves a `FixStep`."""

from __future__ import annotations

import math

import numpy as np

from ..aids.position import PositionReading
from ..inertial.filter import Filter, Measurement, Test, chi_square_limit
from ..inertial.state import POSITION, VELOCITY, gnss_constant_fraction
from ..parameters import Parameters
from ..protection import protection_level
from .innovations import OUTAGE
from .jumps import Dispute, FixOffset, FixStep
from .track import Track

MILD = 10.0
"""Fixes within this many times the gate's limit may only show that the filter has drifted. To refuse them
would lead to a lock-out, so they are followed sooner."""
_AGREEING = 4
"""Fixes that make a jump. Fewer are outliers."""
_EYE = np.eye(3)


def opened_dispute(track: Track, m: Measurement, test: Test, parameters: Parameters) -> Dispute | None:
    """If this fix lies further off than chance would ever put it, or beyond the wide gate after an outage.

    While the innovation test fails, the model explains nothing, so only a lock-out counts as a jump. Nor does
    a step between two constant errors of `gnss.sigma_floor`, as when RTK fixes its ambiguities.
    """
    innovations, chance = track.innovations, parameters.integrity.false_alarm_probability
    if not (track.aligned and m.gate < test.nis < math.inf):
        return None
    constant = gnss_constant_fraction(parameters) * parameters.gnss.sigma_floor**2
    distance = m.residual @ np.linalg.solve(test.S + 2 * constant * np.eye(len(m.residual)), m.residual)
    far = distance > chi_square_limit(len(m.residual), chance or parameters.gnss.gate_probability)
    if (far and not innovations.failing("fix")) or track.t - innovations.last_fix > OUTAGE:
        offset = FixOffset.of(m.residual, test.S)
        return Dispute(offset, offset, max(innovations.last_fix, track.origin), innovations.strained("fix"))
    return None


def with_dispute_judged(track: Track, state: Filter, fix: PositionReading, parameters: Parameters) -> Track:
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
    track = announced(track, state, fix, parameters)
    track = track._replace(
        innovations=track.innovations.after_reset(dispute.scattered or is_repeated(track, parameters))
    )
    return track.changed(lambda each: _forgetting(each, 10 * distance, speed))


def moved_to(state: Filter, fix: PositionReading, m: Measurement, parameters: Parameters) -> Filter:
    """At the fix, knowing next to nothing of its position and velocity."""
    x = state.x.copy()
    x[POSITION : POSITION + 3] += m.residual @ fix.local_R_map[: len(m.residual)]
    return _forgetting(state._replace(x=x), 100.0 + 30 * fix.sigma, parameters.alignment.max_speed / 2)


def _forgetting(state: Filter, position_sigma: float, velocity_sigma: float) -> Filter:
    return state.widened(POSITION, position_sigma**2 * _EYE).widened(VELOCITY, velocity_sigma**2 * _EYE)


def announced(track: Track, state: Filter, fix: PositionReading, parameters: Parameters) -> Track:
    """The track notes that it leaves the place of `state` for that of the fixes."""
    m = fix.measure(state, parameters)
    latest = FixOffset.of(m.residual, state.test(m).S)
    return _stepped(track, state, latest, float(np.linalg.norm(fix.root, 2)), parameters)


def replaced(
    track: Track, state: Filter, belief: Filter, fix: PositionReading, parameters: Parameters
) -> Track:
    """The same for the place of a new alignment, between two fixes."""
    latest = _between(state, belief, fix)
    return _stepped(track, state, latest, belief.position_sigmas().nominal, parameters)


def _stepped(
    track: Track, state: Filter, latest: FixOffset, new_sigma: float, parameters: Parameters
) -> Track:
    (nominal, upper), risk = state.position_sigmas(), parameters.bounds.integrity_risk
    slack = protection_level(nominal + new_sigma, upper - nominal, risk, planar=True)
    step = FixStep.of(track.t, track.dispute.first if track.dispute else latest, latest, slack)
    oldest = track.t - parameters.integrity.restore_after - 2 * parameters.filter.max_delay - OUTAGE
    steps = (*(other for other in track.steps if other.t > oldest), step)
    return track._replace(origin=track.t, steps=steps, dispute=None).noting("gnss")


def agree(dispute: Dispute | None) -> bool:
    """Whether the refused fixes lie together. If they scatter, no jump explains them."""
    return dispute is not None and not dispute.scattered and dispute.agreeing >= _AGREEING - 1


def is_repeated(track: Track, parameters: Parameters) -> bool:
    """Whether the latest step came soon after another, and does not undo it. Then the model is at fault."""
    if len(track.steps) < 2:
        return False
    before, step = track.steps[-2:]
    soon = track.innovations.refused_since - before.t < parameters.integrity.restore_after
    return soon and not before.offset.plus(step.offset).vanishes


def are_apart(first: Filter, second: Filter, fix: PositionReading) -> bool:
    """Whether their positions differ by more than their covariances allow."""
    return not _between(first, second, fix).vanishes


def _between(first: Filter, second: Filter, fix: PositionReading) -> FixOffset:
    part, R = slice(POSITION, POSITION + 3), fix.local_R_map
    return FixOffset(
        R @ (second.x[part] - first.x[part]), R @ (first.P[part, part] + second.P[part, part]) @ R.T
    )
