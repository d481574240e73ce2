"""The innovation test that withdraws the certificate when the data contradict the noise model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..inertial.measurement import chi_square_limit
from ..parameters import IntegrityParameters

OUTAGE = 5.0
"""Seconds with no fix that make an outage."""
LONGEST_WAIT = 6.0
"""However long the test has failed, it need pass for no more than this many times `restore_after`."""
LONGEST_CREDIT = 2.0
"""Seconds towards restoring that one fix can earn, so that an outage earns nothing."""
_CLIP_PROBABILITY = 1e-4
"""One measurement counts for no more than this quantile, so that a lone outlier cannot fail the test."""
_STRAIN_PROBABILITY = 1e-3
"""A window that chance gives so seldom proves nothing yet, but hints at a wrong model."""


def fixes_to_fail(integrity: IntegrityParameters) -> int:
    """How many wild fixes in a row fail the test, however well the others in its window fit."""
    limit = chi_square_limit(3 * integrity.window, integrity.false_alarm_probability)
    return (
        min(math.ceil(limit / chi_square_limit(3, _CLIP_PROBABILITY)), integrity.window)
        if limit < math.inf
        else 0
    )


class Fit(NamedTuple):
    """Of one measurement."""

    nis: float
    dof: int
    lasting: float = 0.0
    """The share of its innovation's variance that the next one will repeat."""


class Window(NamedTuple):
    """The latest normalised innovations squared of one aid, and their degrees of freedom."""

    values: tuple[float, ...] = ()
    dofs: tuple[int, ...] = ()
    ratio: float = 0.0
    """Their sum over its limit: above 1 the test fails."""

    def added(self, fit: Fit, integrity: IntegrityParameters) -> Window:
        """The share that lasts is one draw, however many measurements there are, and has the limit of one."""
        clip = chi_square_limit(fit.dof, _CLIP_PROBABILITY)
        values = (*self.values, fit.nis if fit.nis < clip else clip)[-integrity.window :]
        dofs = (*self.dofs, fit.dof)[-integrity.window :]
        limit = chi_square_limit(sum(dofs), integrity.false_alarm_probability)
        limit += fit.lasting * max(len(values) * clip - limit, 0.0)
        return Window(values, dofs, sum(values) / limit)


class InnovationMonitor(NamedTuple):
    windows: Mapping[str, Window] = {}
    withdrawn: bool = False
    passed: float = 0.0
    """For how many seconds of fixes the test has passed."""
    failed: float = 0.0
    """For how many it has failed, less those for which the certificate has stood since. The test must pass
    for as long: after each new alignment a wrong model passes for a while, because its covariance is wide."""
    last_fix: float = -math.inf
    blames_fixes: bool = False
    """Whether they have failed the test since it was withdrawn, and not only another aid."""

    def failing(self, aid: str) -> bool:
        return aid in self.windows and self.windows[aid].ratio > 1.0

    def strained(self, aid: str, probability: float = _STRAIN_PROBABILITY) -> bool:
        window = self.windows.get(aid)
        if window is None:
            return False
        return sum(window.values) > chi_square_limit(sum(window.dofs), probability)

    def after(self, aid: str, fit: Fit, integrity: IntegrityParameters) -> InnovationMonitor:
        """An aid that begins to fail withdraws the certificate. Only failing fixes keep it withdrawn,
        because any other aid is suspended while it fails."""
        window = self.windows.get(aid, Window()).added(fit, integrity)
        innovations = self._replace(windows={**self.windows, aid: window})
        if window.ratio > 1.0 and (aid == "fix" or not self.failing(aid)):
            return innovations._replace(withdrawn=True, passed=0.0)
        return innovations

    def after_fix(self, t: float, fit: Fit, fused: bool, integrity: IntegrityParameters) -> InnovationMonitor:
        return self.after_place("fix", t - self.last_fix, fit, fused, integrity)._replace(last_fix=t)

    def after_place(
        self, aid: str, silence: float, fit: Fit, fused: bool, integrity: IntegrityParameters
    ) -> InnovationMonitor:
        """For the aid that the position rests on: the fixes, or else a localiser's poses."""
        innovations = self.after(aid, fit, integrity)
        failing, seconds, failed = innovations.failing(aid), min(silence, LONGEST_CREDIT), self.failed
        if failing:
            failed = min(failed + seconds, LONGEST_WAIT * integrity.restore_after)
        elif not innovations.withdrawn:
            failed = max(failed - seconds, 0.0)
        innovations = innovations._replace(
            failed=failed,
            withdrawn=innovations.withdrawn or failing,
            blames_fixes=self.blames_fixes or innovations.failing("fix"),
        )
        if not fused:
            return innovations
        passed = 0.0 if failing else innovations.passed + seconds
        withdrawn = innovations.withdrawn and (failing or passed < max(integrity.restore_after, failed))
        return innovations._replace(
            withdrawn=withdrawn, passed=passed, blames_fixes=innovations.blames_fixes and withdrawn
        )

    def after_reset(self) -> InnovationMonitor:
        """The filter that refused those fixes is gone."""
        return self._replace(windows={aid: window for aid, window in self.windows.items() if aid != "fix"})

    def for_new_filter(self) -> InnovationMonitor:
        return InnovationMonitor(withdrawn=self.withdrawn, blames_fixes=self.blames_fixes)
