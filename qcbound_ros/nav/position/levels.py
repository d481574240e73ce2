"""The position's protection levels: its own or the ledger's, whichever are the better."""

from __future__ import annotations

import math

from ..outputs import Certificate, PositionIntegrity, Reason, Status
from ..parameters import Parameters
from .chain import Jump
from .extrapolation import NO_FIXES, antenna_levels
from .mast import mast_reach
from .model import LEDGER_SHARE, position_model
from .motion import NO_MOTION
from .witness import Evidence

_WITHDRAWING = (Reason.ALIGNING | Reason.INNOVATIONS | Reason.SOLVER).value
_SHARED = (Reason.IMU_GAP | Reason.RESET | Reason.CLOCK).value
"""Those of the filter's reasons that bear on the position's own levels too."""
_WRONG_OFFSET = (Reason.CLOCK | Reason.INNOVATIONS).value
"""Together these say that the time offset is beyond its sigma, which the fixes' own test cannot see."""


def with_position(
    certificate: Certificate, source: Certificate | None, evidence: Evidence | None
) -> Certificate:
    """The certificate, with its `position_integrity`.

    The ledger's levels come from `source`. That is the certificate itself, unless it rests on a given pose.
    """
    own = own_levels(certificate, evidence) if evidence else PositionIntegrity()
    if source is None or source.status is Status.UNAVAILABLE:
        return certificate._replace(position_integrity=own)
    horizontal, vertical, _ = source.levels_at(LEDGER_SHARE * source.integrity_risk)
    if source is not certificate:
        assert source.estimate and certificate.estimate
        apart = Jump(certificate.estimate.position - source.estimate.position)
        horizontal, vertical = _covering(horizontal, vertical, certificate, (apart,))
    ledger = PositionIntegrity(source.status, source.reasons, horizontal, vertical)
    if evidence and evidence.reasons.value & Reason.RESET.value:  # The filter may have followed unawares.
        levels = _covering(horizontal, vertical, certificate, evidence.jumps)
        ledger = PositionIntegrity(Status.CONDITIONAL, source.reasons | Reason.RESET, *levels)
    was_reset = bool(source.reasons.value & Reason.RESET.value)
    return certificate._replace(position_integrity=_better(own, ledger, was_reset))


def own_levels(certificate: Certificate, evidence: Evidence) -> PositionIntegrity:
    """For the certificate's estimate, at the share of the risk that the ledger's levels leave."""
    reasons = evidence.reasons.value | certificate.reasons.value & _SHARED
    if certificate.reasons.value & _WRONG_OFFSET == _WRONG_OFFSET:
        reasons |= Reason.INNOVATIONS.value
    if certificate.estimate is None or not len(evidence.fixes):
        reasons |= Reason.ALIGNING.value
    if certificate.estimate is None or reasons & _WITHDRAWING:
        return PositionIntegrity(reasons=Reason(reasons))

    horizontal, vertical = _base_levels(certificate, evidence) if len(evidence.motion) else (math.inf,) * 2
    if math.isinf(horizontal) and evidence.may_be_blind:
        horizontal, vertical = _base_levels(certificate, evidence._replace(motion=NO_MOTION))
        reasons |= Reason.IMU_FAULT.value
    if math.isinf(vertical) and math.isfinite(horizontal):
        reasons |= Reason.NO_HEIGHT.value
    horizontal, vertical = _covering(horizontal, vertical, certificate, evidence.jumps)
    if not horizontal <= evidence.max_level or evidence.max_level < vertical < math.inf:
        return PositionIntegrity(reasons=Reason(reasons) | Reason.LOOSE)
    status = Status.CONDITIONAL if reasons else Status.CERTIFIED
    return PositionIntegrity(status, Reason(reasons), horizontal, vertical)


def _covering(
    horizontal: float, vertical: float, certificate: Certificate, jumps: tuple[Jump, ...]
) -> tuple[float, float]:
    """These levels, widened to each other place where the vehicle may be."""
    for jump in jumps:
        across, height = jump.sizes(certificate.local_R_map[2])
        horizontal += across + jump.horizontal_slack
        vertical += height + jump.vertical_slack
    return horizontal, vertical


def _base_levels(certificate: Certificate, evidence: Evidence) -> tuple[float, float]:
    assert certificate.estimate
    fixes, motion, model, t = evidence.fixes, evidence.motion, evidence.model, certificate.t
    east, north, height = certificate.local_R_map[2].tolist()
    up, (x, y, z) = (east, north, height), certificate.estimate.position.tolist()
    beside, lowest, highest = mast_reach(fixes, motion, t, up, model) if any(model.mast) else (0.0, 0.0, 0.0)
    above = (lowest + highest) / 2
    place = x + above * east, y + above * north, z + above * height
    horizontal, vertical = antenna_levels(fixes, motion, t, place, up, model)
    return horizontal + beside, vertical + (highest - lowest) / 2


def _better(own: PositionIntegrity, ledger: PositionIntegrity, was_reset: bool) -> PositionIntegrity:
    """The one with the better status. The other narrows its levels only if it rests on nothing more."""
    first, second = (own, ledger) if own.status >= ledger.status else (ledger, own)
    if second.status is Status.UNAVAILABLE or second.reasons.value & ~first.reasons.value:
        return first
    pick = max if was_reset else min  # The filter may know of a jump that the fixes' own test let pass.
    return first._replace(
        horizontal_protection_level=pick(own.horizontal_protection_level, ledger.horizontal_protection_level),
        vertical_protection_level=pick(own.vertical_protection_level, ledger.vertical_protection_level),
    )


def compile_levels() -> None:
    """A warm-up is too short to gather the fixes that would lead to these kernels."""
    model, up = position_model(Parameters()), (0.0, 0.0, 1.0)
    mast_reach(NO_FIXES, NO_MOTION, 0.0, up, model)
    antenna_levels(NO_FIXES, NO_MOTION, 0.0, up, up, model)
