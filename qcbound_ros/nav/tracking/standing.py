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


def _rests_on_envelope(state: Filter) -> bool:
    if uses_envelope(state.belief()):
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


def ledger_reasons(state: Filter, parameters: Parameters) -> int:
    """The reasons that lie in the bound itself."""
    bounds = parameters.bounds
    reasons = 0 if state.heading_sigmas().upper <= bounds.weak_heading else Reason.WEAK_HEADING.value
    if not state.certifies:
        return reasons | Reason.SOLVER.value
    if not _position_level(*state.position_sigmas(), parameters) <= bounds.max_level:
        return reasons | Reason.LOOSE.value
    return reasons | Reason.ENVELOPE.value if _rests_on_envelope(state) else reasons


def renewal(track: Track, state: Filter, parameters: Parameters) -> Filter | None:
    """The aligned filter with an empty ledger, if that is CERTIFIED and its own is not, or is far looser.

    Large bounds make large remainders, so a ledger can stay loose although its filter is good. Where there is
    no bound left at all, one with a weak heading will do.
    """
    if not (parameters.bounds.restart_after and state.certifies and len(state.covariances.cautious)):
        return None
    if track.watch.withdrawn or track.watch.refusals:
        return None
    (nominal, upper), failing = state.position_sigmas(), ledger_reasons(state, parameters)
    worthwhile = _position_level(nominal, upper, parameters) / _RENEWAL_GAIN
    if not failing and _position_level(nominal, nominal, parameters) > worthwhile:
        return None
    fresh = renewed(state, parameters)
    tighter = _position_level(*fresh.position_sigmas(), parameters) <= worthwhile
    tolerated = Reason.WEAK_HEADING.value if failing & Reason.LOOSE.value else 0
    return fresh if (failing or tighter) and not ledger_reasons(fresh, parameters) & ~tolerated else None
