"""What tuning concludes about each parameter, and the rule that the user's own word stands."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from ...nav.aids.table import OFFSET_PARAMETERS
from ...nav.parameters import Parameters
from ...nav.schema import specs, values

SPECS = specs(Parameters())
MARGIN = 3.0
"""A sigma that is written for a fitted value is at least so many standard errors. Real errors reach two."""


class TuningError(ValueError):
    """The recording does not allow a fit. The message names the cause."""


class TunedValue(NamedTuple):
    value: Any
    determined: bool
    note: str


Findings = dict[str, TunedValue]
"""By parameter."""


class Limit(NamedTuple):
    """The most that a sigma, floor or walk can have been during the recording."""

    size: float
    evidence: str
    along: Findings | None = None
    """It holds only if these are written too."""
    unset: float = 0.0
    """What counts while the parameter is 0."""


Limits = dict[str, Limit]


class Given:
    """The user's settings, and what there is to tell the user.

    A parameter counts as given if it differs from its default, or is among `named`.
    """

    def __init__(self, parameters: Parameters, named: Collection[str] = ()) -> None:
        self.parameters = parameters
        self._values = values(parameters)
        self._names = {name for name, spec in SPECS.items() if self._values[name] != spec.default} | {*named}
        # On a hardware clock the offset is known, even if it is 0.
        self._names |= {name for name in OFFSET_PARAMETERS.values() if self._values.get(f"{name}_sigma") == 0}
        self.warnings: list[str] = []
        self.advice: list[str] = []

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def restated(self, changes: Mapping[str, Any]) -> Given:
        """With these values for the user's. Warnings and advice still reach the user."""
        twin = copy.copy(self)
        twin._values = self._values | dict(changes)
        return twin

    def kept(self, name: str, why: str) -> Findings:
        return {name: TunedValue(self[name], False, f"as given; {why}")}

    def unless_given(self, name: str, value: Any, note: str, contradicts: bool = True) -> Findings:
        """A finding, if the user left the parameter open. If not, a warning where it `contradicts` theirs."""
        if name not in self:
            return {name: TunedValue(value, True, note)}
        if contradicts:
            self.contradict(name, value, note)
        return {}

    def contradict(self, name: str, value: Any, note: str) -> None:
        self.warnings.append(
            f"{name} is kept at {shown(self[name])}, but the data contradict it: they show "
            f"{shown(value)} ({note})"
        )


def changes(findings: Mapping[str, TunedValue]) -> dict[str, Any]:
    return {name: finding.value for name, finding in findings.items()}


def shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(f'{item:.6g}' for item in value)}]"
    return str(value).lower() if isinstance(value, bool | str) else f"{value:.14g}"


def rounded_up(name: str, value: float) -> float:
    """To three digits, and within the parameter's limits."""
    value = max(value, SPECS[name].low, 1e-12)
    places = 2 - math.floor(math.log10(value))
    return min(round(math.ceil(round(value * 10.0**places, 6)) / 10.0**places, places), SPECS[name].high)
