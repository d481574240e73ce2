"""How a filter's bound stands. These do, or wait for, all the work of its history."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..inertial.filter import Filter
from ..inertial.model import FilterBelief
from ..inertial.sigmas import Quality, Sigmas, quality
from ..outputs import Reason
from ..parameters import Parameters
from ..protection import protection_level
from .history import History


class Standing(NamedTuple):
    bound: FilterBelief | None
    """The belief with upper sizes."""
    reasons: Reason
    """Those that lie in the bound itself."""


def upper_sigmas(state: Filter) -> Quality:
    """With the bounds switched off, the nominal sigmas stand for the upper ones."""
    nominal = state.belief()
    if bound := state.history.bound(nominal) if state.history else nominal:
        return quality(bound)
    return Quality(*(Sigmas(sigmas.nominal, math.inf) for sigmas in quality(nominal)))


def standing(state: Filter, parameters: Parameters) -> Standing:
    bound, bounds = state.history and state.history.bound(state.belief()), parameters.bounds
    if not bound:
        has_members = isinstance(state.history, History) and state.history.look is not None
        return Standing(None, Reason.HEAVY_TAILS if has_members else Reason.SOLVER)
    heading, (nominal, upper) = quality(bound)
    # Of the IMU's error in all three axes together, so it is above the horizontal and the vertical level.
    level = protection_level(
        nominal, upper - nominal, bounds.integrity_risk, True, math.sqrt(bounds.kurtosis)
    )
    reasons = Reason(0) if level <= bounds.max_level else Reason.LOOSE
    return Standing(bound, reasons if heading.upper <= bounds.weak_heading else reasons | Reason.WEAK_HEADING)
