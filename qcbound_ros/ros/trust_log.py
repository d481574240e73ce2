"""Tells the log and the diagnostics when the fixes become degraded, go on probation or are trusted again."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..nav import faults
from ..nav.outputs import FixTrust
from ..nav.tracking.trust import Trust
from ..safety.fix_trust import TrustChange, as_values

CODES = (faults.FIXES_DEGRADED.code, faults.FIXES_ON_PROBATION.code)
"""The problems that are logged here, and not each time that they appear."""
_LINES, _PERIOD = 3.0, 15.0
"""So many lines can come at once, which is enough for one spell. After that, one in so many seconds."""


class TrustLog:
    """Goes by the stamps. Changes that come too fast for a line each are counted in the next line."""

    def __init__(self, log: Callable[[str], object]) -> None:
        self._log = log
        self._changes: list[TrustChange] = []
        """Since the last report."""
        self._latest: TrustChange | None = None
        self._untold, self._allowance, self._t = 0, _LINES, math.inf

    def add(self, t: float, trust: Trust) -> None:
        """With each bound."""
        before = self._latest.standing if self._latest else FixTrust.TRUSTED
        if self._latest is None or trust.standing is not before:
            self._latest = TrustChange(t, trust.standing)
            self._changes.append(self._latest)
            self._untold += trust.standing is not before
        self._allowance, self._t = min(self._allowance + max(t - self._t, 0.0) / _PERIOD, _LINES), t
        if self._untold and self._allowance >= 1:
            count = f" ({self._untold} changes since the last such line)" if self._untold > 1 else ""
            self._log(f"fix: {_in_words(trust)}{count}")
            self._untold, self._allowance = 0, self._allowance - 1

    def report(self) -> dict[str, str]:
        """Diagnostic values: the changes since the last report, or else the latest one again."""
        changes, self._changes = self._changes, []
        return as_values(changes or [self._latest]) if self._latest else {}


def _in_words(trust: Trust) -> str:
    if trust.standing is FixTrust.TRUSTED:
        return "the fixes are trusted again"
    row = faults.FIXES_DEGRADED if trust.standing is FixTrust.DEGRADED else faults.FIXES_ON_PROBATION
    problem = row.problem(sigma=trust.slow_error.horizontal)
    return f"{problem.cause}; {problem.cure}"
