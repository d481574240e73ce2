"""How far an aligned filter's ledger can be relied on, and its renewal once it has grown loose."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..inertial.filter import Filter
from ..inertial.sigmas import Sigmas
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


def _has_rested_on_envelope(state: Filter) -> bool:
    if not state.ledger.is_marked:
        return False
    n = state.layout.estimated
    added = state.ledger.marked().spread(np.eye(n))
    return bool((added > _ENVELOPE_SHARE * np.sqrt(state.P.diagonal()[:n])).any())


def _position_level(nominal: float, upper: float, parameters: Parameters) -> float:
    """Of the IMU's error in all three axes together, so it is above the horizontal and the vertical level."""
    bounds = parameters.bounds
    return protection_level(nominal, upper - nominal, bounds.integrity_risk, True, math.sqrt(bounds.kurtosis))


class _LedgerQuality(NamedTuple):
    reasons: int
    """Those that lie in the bound itself."""
    near_limit: int
    """The same, with _HEADROOM on the attitude's upper sigmas."""
    position: Sigmas
    level: float
    """That of the position."""


def _quality_of(state: Filter, parameters: Parameters) -> _LedgerQuality:
    bounds, quality = parameters.bounds, state.quality(_HEADROOM)
    level = _position_level(*quality.position, parameters)
    if not state.certifies:
        reasons = near_limit = Reason.SOLVER.value
    elif not level <= bounds.max_level:
        reasons = near_limit = Reason.LOOSE.value
    elif quality.enveloped or _has_rested_on_envelope(state):
        reasons = near_limit = Reason.ENVELOPE.value
    else:
        reasons, near_limit = 0, Reason.ENVELOPE.value if quality.nearly_enveloped else 0
    if not quality.heading.upper <= bounds.weak_heading:
        reasons |= Reason.WEAK_HEADING.value
    if not _HEADROOM * quality.heading.upper <= bounds.weak_heading:
        near_limit |= Reason.WEAK_HEADING.value
    return _LedgerQuality(reasons, near_limit, quality.position, level)


def ledger_reasons(state: Filter, parameters: Parameters) -> int:
    """The reasons that lie in the bound itself."""
    return _quality_of(state, parameters).reasons


def renewal(track: Track, state: Filter, parameters: Parameters) -> Filter | None:
    """The aligned filter with an empty ledger, if that is CERTIFIED and its own is not, or is far looser.

    Large bounds make large remainders, so a ledger can stay loose although its filter is good. Where there is
    no bound left at all, one with a weak heading will do.
    """
    if not (parameters.bounds.restart_after and state.certifies and len(state.covariances.cautious)):
        return None
    if (
        track.innovations.withdrawn
        or track.innovations.refusals
        or not state.covariances.cautious.trace() < _LOST
    ):
        return None
    own = _quality_of(state, parameters)
    worthwhile, nominal = own.level / _RENEWAL_GAIN, own.position.nominal
    if not own.near_limit and _position_level(nominal, nominal, parameters) > worthwhile:
        return None
    fresh = renewed(state, parameters)
    offered = _quality_of(fresh, parameters)
    tolerated = Reason.WEAK_HEADING.value if own.reasons & Reason.LOOSE.value else 0
    if offered.reasons & ~tolerated:
        return None
    roomier = own.near_limit and not offered.near_limit
    return fresh if own.reasons or roomier or offered.level <= worthwhile else None
