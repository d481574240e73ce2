"""How far an aligned filter's ledger can be relied on, and its renewal once it has grown loose."""

from __future__ import annotations

import numpy as np

from ...bounds.compiled import kernel
from ..inertial.filter import Filter
from ..inertial.model import Belief
from ..inertial.view import view_of
from ..outputs import Reason
from ..parameters import Parameters
from ..protection import protection_level
from .beliefs import renewed
from .track import Track

_ENVELOPE_SHARE = 0.1
"""Blocks that rest on the envelope matter while they add this share to a nominal sigma."""
LOOSE = 2.0
"""An upper sigma of this many nominal ones is loose."""
_RENEWAL_GAIN = 1.5


@kernel
def _uses_envelope(belief: Belief) -> bool:
    return view_of(belief, belief.layout.size).enveloped


def _rests_on_envelope(state: Filter) -> bool:
    if _uses_envelope(state.belief()):
        return True
    if not state.ledger.is_marked:
        return False
    n = state.layout.estimated
    added = state.ledger.marked().spread(np.eye(n))
    return bool((added > _ENVELOPE_SHARE * np.sqrt(state.P.diagonal()[:n])).any())


def ledger_reasons(state: Filter, parameters: Parameters) -> int:
    """The reasons that lie in the bound itself."""
    bounds = parameters.bounds
    reasons = 0 if state.heading_sigmas().upper <= bounds.weak_heading else Reason.WEAK_HEADING.value
    if not state.certifies:
        return reasons | Reason.SOLVER.value
    nominal, upper = state.position_sigmas()
    if not protection_level(nominal, upper - nominal, bounds.integrity_risk, planar=True) <= bounds.max_level:
        return reasons | Reason.LOOSE.value
    return reasons | Reason.ENVELOPE.value if _rests_on_envelope(state) else reasons


def renewal(track: Track, state: Filter, parameters: Parameters) -> Filter | None:
    """The aligned filter with an empty ledger, if that is CERTIFIED and its own is not, or is far looser.

    Large bounds make large remainders, so a ledger can stay loose although its filter is good.
    """
    if not (parameters.bounds.restart_after and state.certifies and len(state.covariances.cautious)):
        return None
    if track.watch.withdrawn or track.watch.refusals:
        return None
    sigmas, failing = (state.heading_sigmas(), state.position_sigmas()), ledger_reasons(state, parameters)
    if not failing and all(upper <= LOOSE * nominal for nominal, upper in sigmas):
        return None
    fresh = renewed(state, parameters)
    fresh_sigmas = fresh.heading_sigmas(), fresh.position_sigmas()
    tighter = any(
        old.upper > _RENEWAL_GAIN * new.upper for old, new in zip(sigmas, fresh_sigmas, strict=True)
    )
    return fresh if (failing or tighter) and not ledger_reasons(fresh, parameters) else None
