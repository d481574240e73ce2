"""Whether a receiver says, in its own way, that a fix is worse than it can do."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..aids.position import PositionReading, SlowError
from ..events import Solution
from ..parameters import GnssParameters

_RTK_SIGMA = 0.02
"""Metres. RTK with fixed integers states about this, or less."""
_WELL_ABOVE = 5.0
"""The satellites' geometry changes a stated sigma by less than this factor. Float states ten times RTK's."""
_FLOAT_SIGMA, _MOST_SCALE = 0.25, 3.0
"""Float states about this many metres. A fix that states more is worse, up to this factor."""
_SLOW_ERROR_STEP = 1.5
_SUSTAINED = 10.0
"""Seconds. A wrong fix that states RTK's sigma lasts for less than half of that."""


def may_coast(fix: PositionReading) -> bool:
    """One that states RTK's sigma cannot: it needs the carrier's phase at every fix."""
    return fix.sigma > _WELL_ABOVE * _RTK_SIGMA


def degraded_error(fix: PositionReading, before: SlowError, gnss: GnssParameters) -> SlowError:
    """The filter forgets some of the slow error when its sigma changes, so that goes in a few large steps."""
    sigma = gnss.degraded_sigma * min(math.sqrt(max(fix.sigma / _FLOAT_SIGMA, 1.0)), _MOST_SCALE)
    is_near = before.horizontal / _SLOW_ERROR_STEP < sigma < before.horizontal * _SLOW_ERROR_STEP
    return before if is_near and before.horizontal == before.vertical else SlowError(sigma, sigma)


class Receiver(NamedTuple):
    """What it has sustained. One that always states 0.3 m or 2 m, and claims no RTK, is never degraded."""

    best_sigma: float = math.inf
    has_rtk: bool = False
    run_sigma: float = 0.0
    run_is_rtk: bool = False
    run_seconds: float = 0.0
    """The present run of fixes of one kind, with its widest sigma."""

    def is_degraded(self, fix: PositionReading, gnss: GnssParameters) -> bool:
        if fix.solution in (Solution.FLOAT, Solution.DEAD_RECKONING) or (self.has_rtk and not fix.is_rtk):
            return True
        best = self.best_sigma
        if fix.is_rtk and fix.solution is Solution.UNKNOWN:  # Many drivers give float the status of RTK too.
            best = min(best, max(_RTK_SIGMA * gnss.sigma_scale, gnss.sigma_floor))
        return fix.stated and fix.sigma > _WELL_ABOVE * best

    def after(self, fix: PositionReading, seconds: float) -> Receiver:
        """`seconds` have passed since the fix before."""
        sigma = fix.sigma
        if fix.is_rtk != self.run_is_rtk or not self.run_sigma / 2 <= sigma <= 2 * self.run_sigma:
            return self._replace(run_sigma=sigma, run_is_rtk=fix.is_rtk, run_seconds=0.0)
        widest, seconds = max(sigma, self.run_sigma), self.run_seconds + seconds
        if seconds < _SUSTAINED:
            return self._replace(run_sigma=widest, run_seconds=seconds)
        return Receiver(min(self.best_sigma, widest), self.has_rtk or fix.is_rtk, sigma, fix.is_rtk)
