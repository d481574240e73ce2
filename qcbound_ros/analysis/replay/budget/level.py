"""One bound's horizontal protection level, in parts that add up to it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....nav.allowances import allowances
from ....nav.certificate import Snapshot
from ....nav.inertial.estimates import published
from ....nav.inertial.geometry import major_sigma
from ....nav.inertial.points import arm_to
from ....nav.inertial.state import POSITION
from ....nav.outputs import Certificate
from ....nav.parameters import ZERO
from ....nav.protection import Share, tail_risk
from .journal import journal_of

REMAINDERS, GIVEN_POSE = "remainders", "given_pose"
_NEGLIGIBLE = 1e-9
"""Of the level. A smaller part is rounding."""


class Part(NamedTuple):
    metres: float
    level_without: float
    """Were this source gone, with the same gains, remainders and allowances."""


class LevelBudget(NamedTuple):
    t: float | None
    """None for a mean over several bounds."""
    level: float
    parts: dict[str, Part]
    """By source, the largest first."""


def level_budget(snapshot: Snapshot, bound: Certificate) -> LevelBudget:
    """The snapshot's filter must have a journal, and its bound must be available."""
    level, added = bound.horizontal_protection_level, _allowed(snapshot, bound)
    nominal, spread = bound.budget.horizontal
    linear = _level(bound, nominal, 0.0)
    added[REMAINDERS] = _level(bound, nominal, spread) - linear
    parts = {source: Part(metres, level - metres) for source, metres in added.items()}

    covariances = east_and_north(snapshot, bound)
    whole = sum(covariances.values(), np.zeros((2, 2)))
    widest = np.linalg.eigh(whole)[1][:, -1]
    for source, P in covariances.items():
        (east, shared), (_, north) = (whole - P).tolist()
        without = _level(bound, major_sigma(east, shared, north), spread) + bound.budget.horizontal_reach
        parts[source] = Part(linear * float(widest @ P @ widest) / nominal**2, without)
    return LevelBudget(bound.t, level, _ranked(parts, level))


def mean_budget(budgets: Sequence[LevelBudget]) -> LevelBudget:
    level = fmean(budget.level for budget in budgets)
    parts = {}
    for name in {name: None for budget in budgets for name in budget.parts}:
        each = [budget.parts.get(name, Part(0.0, budget.level)) for budget in budgets]
        parts[name] = Part(*map(fmean, zip(*each, strict=True)))
    return LevelBudget(None, level, _ranked(parts, level))


def _ranked(parts: dict[str, Part], level: float) -> dict[str, Part]:
    ranked = sorted(parts.items(), key=lambda item: -item[1].metres)
    return {name: part for name, part in ranked if part.metres > _NEGLIGIBLE * level}


def _level(bound: Certificate, nominal: float, spread: float) -> float:
    """With no allowances."""
    budget = bound.budget._replace(horizontal=Share(nominal, spread), horizontal_reach=0.0)
    return budget.levels(tail_risk(bound.integrity_risk)).horizontal


def east_and_north(snapshot: Snapshot, bound: Certificate) -> dict[str, Array]:
    """Each source's (2, 2) covariance of the base frame's position."""
    state = snapshot.track.aligned
    journal = journal_of(state)
    assert state and journal
    jacobian = published(state.bare_belief(), arm_to(ZERO, snapshot.parameters)).jacobian
    return dict(journal.covariances(bound.local_R_map[:2] @ jacobian[POSITION : POSITION + 3]))


def _allowed(snapshot: Snapshot, bound: Certificate) -> dict[str, float]:
    track, metres = snapshot.track, defaultdict[str, float](float)
    assert track.aligned and bound.estimate
    for allowance in allowances(track.aligned, track, bound.estimate, bound.local_R_map, snapshot.parameters):
        metres[allowance.source] += allowance.reach.horizontal
    if track.unposed:
        metres[GIVEN_POSE] = bound.budget.horizontal_reach - sum(metres.values())
    return metres
