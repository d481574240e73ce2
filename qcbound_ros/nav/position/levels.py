"""The position's protection levels: its own or the ledger's, whichever are the better."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ..inertial.geometry import as_vector
from ..outputs import Certificate, PositionIntegrity, Reason, Status
from ..parameters import Parameters
from ..protection import tail_risk
from .extrapolation import NO_FIXES, Pair, split
from .lever_arm import base_levels
from .model import LEDGER_SHARE, position_model
from .monitor import PositionEvidence
from .motion import NO_MOTION

_WITHDRAWING = (Reason.ALIGNING | Reason.INNOVATIONS | Reason.SOLVER).value
_LOOSE = Reason.LOOSE.value
_NO_LEVELS = math.inf, math.inf
_NOTHING_KNOWN = PositionIntegrity()


def with_position(
    certificate: Certificate, source: Certificate | None, evidence: PositionEvidence | None
) -> Certificate:
    """The certificate, with its `position_integrity`.

    The ledger's levels come from `source`. That is the certificate itself, unless it rests on a given pose.
    """
    if source is None or source.status is Status.UNAVAILABLE:
        best = own_levels(certificate, evidence) if evidence else _NOTHING_KNOWN
    else:
        best = _ledger_levels(certificate, source)
        if evidence:
            useless = best[2:] if best.status is Status.CERTIFIED else _NO_LEVELS
            best = _better(own_levels(certificate, evidence, useless), best)
    return certificate._replace(position_integrity=best)


def _ledger_levels(certificate: Certificate, source: Certificate) -> PositionIntegrity:
    horizontal, vertical = source.budget.position_levels(tail_risk(source.integrity_risk, LEDGER_SHARE))
    if source is not certificate:
        assert source.estimate and certificate.estimate
        apart = as_vector(certificate.estimate.position - source.estimate.position)
        across, height = split(apart, as_vector(certificate.local_R_map[2]))
        horizontal, vertical = horizontal + across, vertical + height
    return PositionIntegrity(source.status, source.reasons, horizontal, vertical)


def own_levels(
    certificate: Certificate, evidence: PositionEvidence, useless: Pair = _NO_LEVELS
) -> PositionIntegrity:
    """For the certificate's estimate, at the share of the risk that the ledger's levels leave.

    If both levels would pass the `useless` ones, there may be none.
    """
    estimate, reasons = certificate.estimate, evidence.reasons
    if estimate is None or len(evidence.fixes) < 3:
        reasons |= Reason.ALIGNING.value
    if estimate is None or reasons & _WITHDRAWING:
        return _unavailable(reasons)

    fixes, motion = evidence.fixes, evidence.motion
    question = certificate.t, estimate.position, certificate.local_R_map, useless, evidence.model
    levels = base_levels(fixes, motion, *question) if len(motion) else _NO_LEVELS
    if math.isinf(levels[0]) and evidence.may_be_blind:
        levels = base_levels(fixes, NO_MOTION, *question)
        reasons |= Reason.IMU_FAULT.value
    horizontal, vertical = levels
    if place := evidence.other_place:
        horizontal, vertical = horizontal + place.horizontal, vertical + place.vertical
    if math.isinf(levels[1]) and math.isfinite(levels[0]):
        reasons |= Reason.NO_HEIGHT.value
    if not horizontal <= evidence.max_level or evidence.max_level < vertical < math.inf:
        return _unavailable(reasons | _LOOSE)
    status = Status.CONDITIONAL if reasons else Status.CERTIFIED
    return PositionIntegrity(status, Reason(reasons), horizontal, vertical)


@cache
def _unavailable(reasons: int) -> PositionIntegrity:
    return PositionIntegrity(reasons=Reason(reasons))


def _better(own: PositionIntegrity, ledger: PositionIntegrity) -> PositionIntegrity:
    """The one with the better status. The other narrows its levels only if it rests on nothing more."""
    first, second = (own, ledger) if own.status >= ledger.status else (ledger, own)
    if second.status is Status.UNAVAILABLE or int(second.reasons) & ~int(first.reasons):
        return first
    horizontal = min(own.horizontal_protection_level, ledger.horizontal_protection_level)
    vertical = min(own.vertical_protection_level, ledger.vertical_protection_level)
    return PositionIntegrity(first.status, first.reasons, horizontal, vertical)


def compile_levels() -> None:
    """A warm-up is too short to gather the fixes that would lead to this kernel."""
    base_levels(NO_FIXES, NO_MOTION, 0.0, np.zeros(3), np.eye(3), _NO_LEVELS, position_model(Parameters()))
