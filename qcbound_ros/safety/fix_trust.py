"""Each change in how far the fixes are trusted, as the `filter` diagnostic carries it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..nav.outputs import FixTrust

_NOW, _CHANGES = "fix_trust", "fix_trust_since"


class TrustChange(NamedTuple):
    t: float
    """The stamp of the first bound that had it."""
    standing: FixTrust


def as_values(changes: Sequence[TrustChange]) -> dict[str, str]:
    if not changes:
        return {}
    listed = ", ".join(f"{t:.6f} {standing.name}" for t, standing in changes)
    return {_NOW: changes[-1].standing.name, _CHANGES: listed}


def from_values(values: Mapping[str, str]) -> list[TrustChange]:
    """Empty if they do not say, as from an earlier release."""
    try:
        pairs = map(str.split, values[_CHANGES].split(","))
        return [TrustChange(float(t), FixTrust[name]) for t, name in pairs]
    except (KeyError, ValueError):
        return []
