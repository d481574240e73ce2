"""Tries the findings, widens them if the trials demand it, and chooses among what is optional.

What the data show is kept, whatever it does to the level or the availability. Only a trial that refutes a fit
can decline it, and then in favour of wider noise. What is lowered must also pass on held-out data.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .aids import SIGMA_FLOORS
from .findings import Findings, Given, TunedValue, changes, rounded_up, shown
from .logs import AidLog, FixLog
from .lowering import Lowering
from .noise import DENSITIES, receiver_sigma_name, widened_receiver
from .study import FINE_SIGMA
from .trials import TrialResult, Trials

MOST_TRIALS = 9
"""A trial costs about one and a half replays."""
_AMPLY_CERTIFIED = 0.8
_SAME_AVAILABILITY = 0.03
_SAME_LEVEL, _SAME_DRIFT = 1.1, 1.3
_GAUSSIAN_SIGMAS = 2.576
"""A widening aims to have 99% of the withheld fixes where a Gaussian has them."""
_REFUTED_SHARE, _REFUSED_SHARE = 0.05, 0.1
_WIDENINGS = 3


class Contender(NamedTuple):
    findings: Findings
    trial: TrialResult


class _Widening(NamedTuple):
    names: list[str]
    factor: float
    why: str
    symptom: Callable[[TrialResult], float] | None = None
    """The share that it must halve. None if withheld fixes demand it."""


def shortfall(new: TrialResult, old: TrialResult) -> str:
    """In what `new` is worse than `old`, in words; empty if it is not. It judges options, not findings."""
    if new.bounded and old.bounded and new.contained != old.contained:
        return "" if new.contained else "withheld fixes fell outside the bounds"
    if abs(gain := _gain(new, old)) > _SAME_AVAILABILITY:
        return "" if gain > 0 else "there was a bound, or a certificate, for less of the time"
    both = np.isfinite(new.level + old.level)
    if both.any() and (ratio := np.median(new.level[both]) / np.median(old.level[both])) > _SAME_LEVEL:
        return f"the median level was {ratio:.2f} times as wide"
    new_drifts, old_drifts = new.drifts(), old.drifts()
    if shared := new_drifts.keys() & old_drifts.keys():
        new_drift, old_drift = (math.hypot(*(each[t] for t in shared)) for each in (new_drifts, old_drifts))
        if new_drift > _SAME_DRIFT * old_drift:
            return f"the drift in outages was {new_drift / old_drift:.2f} times as large"
    return ""


class Chooser:
    """`pinned` are settings that every trial has, whatever is written."""

    def __init__(
        self,
        trials: Trials,
        fixes: FixLog,
        aids: dict[str, AidLog],
        given: Given,
        pinned: Mapping[str, Any] | None = None,
    ) -> None:
        self._trials, self._fixes, self._aids, self._given = trials, fixes, aids, given
        self._pinned = dict(pinned or {})

    def choose(self, installed: Findings, fit: Findings, cautious: Findings, lowering: Lowering) -> Contender:
        """With `fit`, or with `cautious` if the trials refute only the first. Then GNSS velocity, and as
        much of `lowering` as passes. As a rule all of it does at once, so that is tried first."""
        best = self.tried(installed | fit | lowering.findings)
        if not self._objection(best.trial, lowering):
            best = self._with_velocity(best)
            if not self._objection(best.trial, lowering):
                return best
        best = self._widened(self.tried(installed | fit), spare=3)
        if why := _refutation(best.trial):
            rival = self.tried(installed | self._declined(fit, why) | cautious)
            if rival.trial.withheld and not _refutation(rival.trial):
                best = rival
        best = self._widened(self._with_velocity(best), spare=0)
        return self._lowered(best, lowering.on_top_of(best.findings))

    def _lowered(self, best: Contender, lowering: Lowering) -> Contender:
        """All the way, halfway, or not at all. No trial tells which of the values is at fault."""
        trying = self.tried(best.findings | lowering.findings)
        if why := self._objection(trying.trial, lowering):
            trying = self.tried(best.findings | lowering.halved(why).findings)
            if why := self._objection(trying.trial, lowering):
                return best._replace(findings=best.findings | lowering.given_up(why))
        return trying

    def _objection(self, trial: TrialResult, lowering: Lowering) -> str:
        widening = self._widening(trial)
        return widening.why if widening else lowering.objection(trial)

    def tried(self, findings: Findings) -> Contender:
        return Contender(findings, self._trials.run(changes(findings) | self._pinned))

    def _declined(self, findings: Findings, why: str) -> Findings:
        """The user's values in place of these findings, with the reason."""
        declined = dict(findings)
        for name, finding in findings.items():
            if finding.value != self._given[name]:
                note = f"the fit gave {shown(finding.value)}, but with the fit {why}"
                declined |= self._given.kept(name, note)
        return declined

    def _with_velocity(self, best: Contender) -> Contender:
        name = "gnss.use_velocity"
        if "velocity" not in self._aids or self._given[name]:
            return best
        note = "it made the bounds tighter, or available for longer"
        trying = self._widened(self.tried(best.findings | {name: TunedValue(True, True, note)}), spare=1)
        why = shortfall(trying.trial, best.trial)
        if not why and _refused("velocity", trying.trial) > _REFUSED_SHARE:
            why = "the filter refused many velocities"
        if why or not shortfall(best.trial, trying.trial):
            off = TunedValue(False, True, f"tried, but {why or 'it made little difference'}")
            return best._replace(findings=best.findings | {name: off})
        return trying if self._given.unless_given(name, True, note) else best

    def _widened(self, candidate: Contender, spare: int) -> Contender:
        """Real errors are neither white nor steady, so the likeliest noise can be too small at times.

        `spare` trials are left for later. Widenings that no withheld fix demands must mend their cause,
        which may take several.
        """
        wider = candidate
        for _ in range(_WIDENINGS):
            widening = self._widening(wider.trial)
            if widening is None or self._trials.count >= MOST_TRIALS - spare:
                break
            wider = self.tried(wider.findings | self._applied(widening, wider.findings))
            if not candidate.trial.contained or _mends(widening, wider.trial, candidate.trial):
                candidate = wider
        return candidate

    def _widening(self, trial: TrialResult) -> _Widening | None:
        receiver, fine = receiver_sigma_name(self._fixes), self._fixes.typical_sigma <= FINE_SIGMA
        floors = SIGMA_FLOORS | (
            {} if "vehicle.slip_density" in self._given else {"no_slip": "vehicle.slip_density"}
        )
        for aid, name in floors.items():
            if (share := _refused(aid, trial)) > _REFUSED_SHARE:
                why = f"the filter refused {share:.0%} of this aid"
                return _Widening([name], 3.0, why, partial(_refused, aid))
        if strays := trial.strays() if not trial.contained else []:
            # A coarse receiver's excursion spoils an outage or two. A poor IMU spoils the ends of many.
            often = len({error.outage for error in strays}) > max(len(trial.drifts()) / 3, 1)
            drifted = np.median([error.drift_share for error in strays]) > 0.5
            factor = min(max(trial.sigmas / _GAUSSIAN_SIGMAS, 1.2), 4.0)
            names = [*DENSITIES] if drifted and (fine or often) else [receiver]
            return _Widening(names, factor, f"withheld fixes lay {trial.sigmas:.1f} sigmas out")
        if trial.refuted > _REFUTED_SHARE:
            names = [receiver, *DENSITIES] if fine else [receiver]
            return _Widening(names, 1.6, _refutation(trial), lambda trial: trial.refuted)
        return None

    def _applied(self, widening: _Widening, findings: Findings) -> Findings:
        least = {name: self._aids[aid].sigma for aid, name in SIGMA_FLOORS.items() if aid in self._aids}
        least[receiver_sigma_name(self._fixes)] = widened_receiver(self._fixes, 1.0)
        wider = {}
        for name in widening.names:
            value, _, note = findings.get(name, TunedValue(self._given[name], False, "as given"))
            value = rounded_up(name, widening.factor * max(value, least.get(name, 0.0)))
            wider[name] = TunedValue(
                value, True, f"{note}; then times {widening.factor:.2f}, because {widening.why}"
            )
        return wider


def _refutation(trial: TrialResult) -> str:
    """What shows its settings to be false, in words; empty if nothing does."""
    if not trial.contained:
        return "withheld fixes fell outside the bounds"
    if trial.refuted > _REFUTED_SHARE:
        return f"the fixes refuted the model for {trial.refuted:.0%} of the time"
    return ""


def _refused(aid: str, trial: TrialResult) -> float:
    return trial.refused.get(aid, 0.0)


def _gain(new: TrialResult, old: TrialResult) -> float:
    """Of availability."""
    return (new.bounded + new.certified - old.bounded - old.certified) / 2


def _mends(widening: _Widening, new: TrialResult, old: TrialResult) -> bool:
    is_halved = widening.symptom is not None and widening.symptom(new) < widening.symptom(old) / 2
    return new.contained and (is_halved or _gain(new, old) > _SAME_AVAILABILITY)
