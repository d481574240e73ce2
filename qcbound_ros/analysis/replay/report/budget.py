"""The budget of the level as a table: a row for each source, and a column for each instant."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..budget.log import INSTANTS

_LEAST_SHARE = 0.01
"""Sources that reach this at no instant have one row together."""


class BudgetTable(NamedTuple):
    instants: dict[str, Mapping[str, Any]]
    """By their headings."""
    sources: dict[str, Mapping[str, Any]]
    """By name, the largest first."""
    others: list[float]
    """The share of all other sources, at each instant."""


def budget_table(budget: Mapping[str, Any]) -> BudgetTable:
    instants = {heading: budget[kind] for kind, heading in INSTANTS.items() if budget[kind]}
    shares = [{name: part["share"] for name, part in each["parts"].items()} for each in instants.values()]
    largest = {name: max(each.get(name, 0.0) for each in shares) for name in budget["sources"]}
    shown = sorted(
        (name for name in largest if largest[name] >= _LEAST_SHARE), key=lambda name: -largest[name]
    )
    others = [sum(share for name, share in each.items() if name not in shown) for each in shares]
    return BudgetTable(instants, {name: budget["sources"][name] for name in shown}, others)
