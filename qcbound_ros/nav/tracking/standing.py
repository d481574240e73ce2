"""How far an aligned filter's ledger can be relied on, and its renewal once it has grown loose."""

from __future__ import annotations

import math

import numpy as np

from ..inertial.filter import Filter
from ..inertial.view import uses_envelope
from ..outputs import Reason
from ..parameters import Parameters
from ..protection import protection_level
from .beliefs import renewed
from .track import Track

_ENVELOPE_SHARE = 0.1
"""Blocks that rest on the envelope matter while they add this share to a nominal sigma."""
_RENEWAL_GAIN = 1.5
"""A ledger is renewed for tightness alone only if that makes the position's level so many times smaller."""
_HEADROOM = 1.15
"""A ledger is renewed this much before its limits, so that the status does not lapse between two fixes."""
_LOST = 1e12
"""A covariance with this trace has overflowed, or is too ill-conditioned to start from."""


def _rests_on_envelope(state: Filter, headroom: float) -> bool:
    belief = state.belief()
    if headroom != 1.0:
        belief = belief._replace(model=state.model._replace(kurtosis=state.model.kurtosis * headroom**2))
    if uses_envelope(belief):
        return True
    if not state.ledger.is_marked:
        return False
    n = state.layout.estimated
    added = state.ledger.marked().spread(np.eye(n))
    return bool((added > _ENVELOPE_SHARE * np.sqrt(state.P.diagonal()[:n])).any())


def _position_level(nominal: float, upper: float, parameters: Parameters) -> float:
    """Of the IMU's error in all three axes together, so it is above the horizontal and the vertical level."""
    bounds = parameters.bounds
    return protection_level(nominal, upper - nominal, bounds.integrity_risk, True, math.sqrt(bounds.kurtosis))


def ledger_reasons(state: Filter, parameters: Parameters, headroom: float = 1.0) -> int:
    """The reasons that lie in the bound itself, with `headroom` on the attitude's upper sigmas."""
    bounds, heading = parameters.bounds, headroom * state.heading_sigmas().upper
    reasons = 0 if heading <= bounds.weak_heading else Reason.WEAK_HEADING.value
    if not state.certifies:
        return reasons | Reason.SOLVER.value
    if not _position_level(*state.position_sigmas(), parameters) <= bounds.max_level:
        return reasons | Reason.LOOSE.value
    return reasons | Reason.ENVELOPE.value if _rests_on_envelope(state, headroom) else reasons


def renewal(track: Track, state: Filter, parameters: Parameters) -> Filter | None:
    """The aligned filter with an empty ledger, if that is CERTIFIED and its own is not, or is far looser.

    Large bounds make large remainders, so a ledger can stay loose although its filter is good. Where there is
    no bound left at all, one with a weak heading will do.
    """
    if not (parameters.bounds.restart_after and state.certifies and len(state.covariances.cautious)):
        return None
    if track.watch.withdrawn or track.watch.refusals or not state.covariances.cautious.trace() < _LOST:
        return None
    (nominal, upper), near_limit = state.position_sigmas(), ledger_reasons(state, parameters, _HEADROOM)
    worthwhile = _position_level(nominal, upper, parameters) / _RENEWAL_GAIN
    if not near_limit and _position_level(nominal, nominal, parameters) > worthwhile:
        return None
    fresh, failing = renewed(state, parameters), ledger_reasons(state, parameters)
    tolerated = Reason.WEAK_HEADING.value if failing & Reason.LOOSE.value else 0
    if ledger_reasons(fresh, parameters) & ~tolerated:
        return None
    roomier = near_limit and not ledger_reasons(fresh, parameters, _HEADROOM)
    tighter = _position_level(*fresh.position_sigmas(), parameters) <= worthwhile
    return fresh if failing or roomier or tighter else None
