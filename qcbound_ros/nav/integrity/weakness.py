"""How much of the time the heading has been too weak for a plain certificate."""

from __future__ import annotations

import math

_MEMORY = 600.0
_LEAST = 90.0
"""Seconds of weakness that are no problem yet: an outage, or the first minute after an alignment."""
_LEAST_OF_A_RUN = 10.0
"""The same once a recording has ended, and no better heading can come."""


class Weakness:
    def __init__(self) -> None:
        self._t = math.nan
        self._lately = self._weak_lately = self._ever = self._weak_ever = 0.0
        """Seconds for which the filter was aligned with trusted fixes, and for which its heading was weak."""
        self.prevails = False

    def add(self, t: float, aligned: bool, weak: bool) -> None:
        dt, self._t = t - self._t, t
        if aligned and 0.0 < dt < _MEMORY:
            kept = 1 - dt / _MEMORY
            self._lately, self._weak_lately = kept * self._lately + dt, kept * self._weak_lately + dt * weak
            self._ever, self._weak_ever = self._ever + dt, self._weak_ever + dt * weak
        self.prevails = weak and self._weak_lately > max(_LEAST, self._lately / 2)

    def conclude(self) -> None:
        """Judge the whole recording."""
        self.prevails = self._weak_ever > max(_LEAST_OF_A_RUN, self._ever / 2)
