"""The root cause of a WARN or a STOP, among the navigator's problems. It changes no decision.

Only the fixes' own states and the installation's unknowns are known here by name, so a new row of
`nav/faults.py` needs nothing more.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from ..nav import faults
from ..nav.outputs import Problem, Reason
from .decision import OF_A_LEVEL, Alert, Decision, State

if TYPE_CHECKING:
    from ..nav.certificate import Snapshot

LAG = 4.0
"""Seconds by which a cause can be noticed later than its effect: the diagnostics come once a second."""
OLD_FIX = 2.0
"""Seconds. Even at 1 Hz, a fix has then been missed."""
_NO_FIX = faults.GNSS_OUTAGE.code
_DEGRADED, _PROBATION = faults.FIXES_DEGRADED.code, faults.FIXES_ON_PROBATION.code
_NO_ARM, _BASELINE = faults.ARM_NOT_GIVEN.code, faults.BASELINE_UNCONFIRMED.code
_AFTER_DEGRADED = "the fixes had fallen to float or worse, and the good ones since are still on probation"
_AFTER_OUTAGE = "there was an outage, and the fixes since are still on probation"
_FIRST_SYMPTOM = faults.rank(faults.WAITING_FOR_FIX.code, faults.WARNING)
"""From this rank on, a problem can follow from almost any other."""
_PREFIX, _FIX_AGE = "problem.", "fix_age"
_DESCRIBED = re.compile(r"(.*?); cause: (.*) \(for (\d+) s\)", re.DOTALL)


class Symptoms(NamedTuple):
    """What the navigator knows at one time."""

    problems: dict[str, str]
    """The words for each code, in their rank."""
    fix_age: float = math.nan

    @classmethod
    def of(cls, problems: Iterable[Problem], snapshot: Snapshot | None) -> Symptoms:
        """From the navigator's problems, and its latest snapshot."""
        words: dict[str, str] = {}
        for problem in faults.ranked(problems):
            words.setdefault(problem.code, problem.cause)
        return cls(words, snapshot.t - snapshot.track.fix.t if snapshot and snapshot.track.fix else math.nan)

    @classmethod
    def from_values(cls, values: Mapping[str, str]) -> Symptoms:
        """From those of the `filter` diagnostic."""
        problems = {key[len(_PREFIX) :]: words for key, words in values.items() if key.startswith(_PREFIX)}
        try:
            return cls(problems, float(values[_FIX_AGE]))
        except (KeyError, ValueError):
            return cls(problems)

    def as_values(self) -> dict[str, str]:
        problems = {_PREFIX + code: words for code, words in self.problems.items()}
        return {_FIX_AGE: f"{self.fix_age:.1f}", **problems}


class Cause(NamedTuple):
    words: str
    since: float

    @property
    def is_aftermath(self) -> bool:
        """The probation after float or an outage, which is no other cause than that."""
        return self.words in (_AFTER_DEGRADED, _AFTER_OUTAGE)


def with_cause(description: str, cause: Cause, now: float) -> str:
    return f"{description}; cause: {cause.words} (for {max(now - cause.since, 0.0):.0f} s)"


def split_cause(description: str, now: float) -> tuple[str, Cause | None]:
    """Undoes `with_cause`."""
    if found := _DESCRIBED.fullmatch(description):
        return found[1], Cause(found[2], now - float(found[3]))
    return description, None


class RootCause:
    """Call `hear` with the navigator's symptoms, and `of` with every decision, on the stamps' clock."""

    def __init__(self) -> None:
        self._suspects: dict[str, Cause] = {}
        """By code, in their rank."""
        self._old: set[str] = set()
        """Those that already held when the state last improved."""
        self._state, self._worsened = State.STOP, math.inf

    def hear(self, symptoms: Symptoms, now: float) -> None:
        heard = {code: Cause(words, now) for code, words in symptoms.problems.items()}
        if OLD_FIX < symptoms.fix_age < math.inf:  # The navigator names an outage only later.
            heard[_NO_FIX] = Cause("no usable fix has come", now - symptoms.fix_age)
        if _PROBATION in heard and _DEGRADED in self._suspects:  # It is one spell, however often it flickers.
            del heard[_PROBATION]
            heard[_DEGRADED] = Cause(_AFTER_DEGRADED, now)
        elif _PROBATION in heard:
            before = self._suspects.get(_PROBATION) or self._suspects.get(_NO_FIX)
            if before and before.words != heard[_PROBATION].words:
                heard[_PROBATION] = Cause(_AFTER_OUTAGE, before.since)
        self._suspects = {
            code: cause._replace(since=min(cause.since, self._suspects.get(code, cause).since))
            for code, cause in heard.items()
        }
        self._old &= heard.keys()

    def of(self, decision: Decision, now: float) -> Cause | None:
        if decision.state > self._state:
            self._old, self._worsened = set(self._suspects), math.inf
        elif decision.state < self._state:
            self._worsened = now
        self._state = decision.state
        if decision.state == State.OK or not self._suspects:
            return None
        if decision.reasons & OF_A_LEVEL or Reason.LOOSE in decision.bound_reasons:
            return self._of_a_level(bool(decision.reasons & OF_A_LEVEL & ~Alert.HEADING))
        if decision.reasons & (Alert.UNAVAILABLE | Alert.CONDITIONAL):
            return self._of_a_status(decision.bound_reasons)
        return None

    def _of_a_level(self, of_position: bool) -> Cause | None:
        """Any problem can widen a level. It is the first in rank that is new, and came before its effect."""
        suspects = {code: cause for code, cause in self._suspects.items() if of_position or code != _NO_ARM}
        if distrust := self._distrust():
            suspects = {code: cause for code, cause in suspects.items() if _rivals(code, cause, distrust)}
        if new := [cause for code, cause in suspects.items() if code not in self._old]:
            return min(new, key=lambda cause: cause.since > self._worsened + LAG)
        youngest = max(suspects.values(), key=lambda cause: cause.since, default=None)
        likeliest = suspects.get(_NO_FIX) or suspects.get(_NO_ARM) or youngest  # Sure to widen it.
        return likeliest and likeliest._replace(words=f"nothing new, but {likeliest.words}")

    def _distrust(self) -> Cause | None:
        """Fixes that are degraded or on probation, unless the state had worsened well before."""
        cause = self._suspects.get(_DEGRADED) or self._suspects.get(_PROBATION)
        return cause if cause and cause.since <= self._worsened + LAG else None

    def _of_a_status(self, reasons: Reason) -> Cause | None:
        """The first in rank that is a new error, or gives the bound one of its reasons."""
        for code, cause in self._suspects.items():
            rows = [row for row in faults.TABLE if row.code == code]
            is_new_error = code not in self._old and any(row.level == faults.ERROR for row in rows)
            delays_alignment = code == _BASELINE and Reason.ALIGNING in reasons
            if is_new_error or delays_alignment or any(row.reason & reasons for row in rows):
                return cause
        has_weakened = reasons & Reason.WEAK_HEADING and self._worsened < math.inf
        return self._distrust() if has_weakened else None


def _rivals(code: str, cause: Cause, distrust: Cause) -> bool:
    """Distrusted fixes are sure to widen a level. So a mere warning must be younger, and no symptom."""
    rows = [row for row in faults.TABLE if row.code == code]
    if cause is distrust or code == _NO_FIX or any(row.level == faults.ERROR or row.reason for row in rows):
        return True
    return cause.since > distrust.since and faults.rank(code, faults.WARNING) < _FIRST_SYMPTOM
