"""The instants of a run whose budgets are worth reading, and their summary."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from ....nav.certificate import Snapshot
from ....nav.outputs import Certificate, FixTrust
from ....safety.causes import OLD_FIX
from ..verdict import figure, percent
from .journal import journal_of
from .level import LevelBudget, level_budget, mean_budget
from .sources import source_named

WITH_FIXES, WITH_POSES, OUTAGE, DEGRADED = "with_fixes", "with_poses", "outage", "degraded"
INSTANTS = {
    WITH_FIXES: "Typically with good fixes",
    WITH_POSES: "Typically with poses on a map and no fix",
    OUTAGE: "In the worst outage",
    DEGRADED: "In the worst degraded spell",
}
_MOST_SAMPLES = 32
_FIRST_PERIOD = 1.37
"""Seconds between samples, until there are too many. It keeps out of step with the fixes and the renewals."""
_NAMED = 3
"""Sources in a sentence."""


class _Typical:
    """Budgets that are spread evenly over the bounds of one kind, however many these are."""

    def __init__(self) -> None:
        self._samples: list[LevelBudget] = []
        self._period, self._seconds = _FIRST_PERIOD, 0.0
        """The second is the time of this kind so far."""

    def add(self, snapshot: Snapshot, bound: Certificate) -> None:
        if self._seconds >= self._period * len(self._samples):
            self._samples.append(level_budget(snapshot, bound))
        if len(self._samples) > _MOST_SAMPLES:
            self._samples, self._period = self._samples[::2], 2 * self._period
        self._seconds += 1 / snapshot.parameters.bounds.rate

    def budget(self) -> LevelBudget:
        """The mean of the middle half."""
        ranked = sorted(self._samples, key=lambda budget: budget.level)
        return mean_budget(ranked[(quarter := len(ranked) // 4) : len(ranked) - quarter])


class BudgetLog:
    """Call `add` with every bound. It keeps some budgets with good fixes or poses, and the worst others."""

    def __init__(self) -> None:
        self._worst: dict[str, tuple[Snapshot, Certificate]] = {}
        self._typical: dict[str, _Typical] = defaultdict(_Typical)

    def add(self, snapshot: Snapshot, bound: Certificate) -> None:
        if not (bound.status and journal_of(snapshot.track.aligned) and (kind := _kind_of(snapshot))):
            return
        worst = self._worst.get(kind)
        if kind in (WITH_FIXES, WITH_POSES):
            self._typical[kind].add(snapshot, bound)
        elif not worst or bound.horizontal_protection_level > worst[1].horizontal_protection_level:
            self._worst[kind] = snapshot, bound

    def summary(self, settings: Mapping[str, Any]) -> dict[str, Any] | None:
        """`settings` are the run's, by name."""
        budgets = {kind: level_budget(*worst) for kind, worst in self._worst.items()}
        budgets |= {kind: typical.budget() for kind, typical in self._typical.items()}
        if not budgets:
            return None
        sources = {name: source_named(name) for budget in budgets.values() for name in budget.parts}
        return {
            **{kind: _summary(budgets[kind]) if kind in budgets else None for kind in INSTANTS},
            "sources": {
                name: {**each._asdict(), "settings": each.settings(settings)}
                for name, each in sources.items()
            },
        }


def _kind_of(snapshot: Snapshot) -> str | None:
    """None on probation. Those fixes get the doubt of what came before, and would only hide its sources."""
    trust = snapshot.track.trust
    if snapshot.t - trust.last_fused > OLD_FIX:
        return OUTAGE if snapshot.t - trust.poses.last_fused > OLD_FIX else WITH_POSES
    return {FixTrust.TRUSTED: WITH_FIXES, FixTrust.DEGRADED: DEGRADED}.get(trust.standing)


def _summary(budget: LevelBudget) -> dict[str, Any]:
    parts = {
        name: {"share": part.metres / budget.level, **part._asdict()} for name, part in budget.parts.items()
    }
    return {**budget._asdict(), "parts": parts}


def sentences(budget: Mapping[str, Any] | None) -> Iterator[str]:
    """For each instant of the summary's budget: its largest sources, and a cure that is not yet given."""
    cured = set()
    for kind, when in INSTANTS.items():
        if not (budget and budget[kind]):
            continue
        parts = islice(budget[kind]["parts"].items(), _NAMED)
        largest = [(budget["sources"][name], part["share"]) for name, part in parts]
        shares = ", ".join(f"{source['what']} ({percent(share)})" for source, share in largest)
        level = figure(budget[kind]["level"], "m")
        sentence = f"{when}, the horizontal level was {level}. Its largest parts: {shares}."
        for source, _ in largest:
            if source["cure"] and source["what"] not in cured:
                cured.add(source["what"])
                sentence += f" For {source['what']}: {source['cure']}."
                break
        yield sentence
