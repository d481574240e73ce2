"""How much of the time the heading has been too weak for a plain certificate."""

from __future__ import annotations

import math

_MEMORY = 600.0
_LEAST = 20.0
"""Seconds of weakness that are no problem yet: an outage, or the first moments of an epoch."""


class Weakness:
    def __init__(self) -> None:
        self._t = math.nan
        self._aligned = self._weak = 0.0
        self._now = False

    def add(self, t: float, aligned: bool, weak: bool) -> None:
        dt, self._t, self._now = t - self._t, t, weak
        if aligned and 0.0 < dt < _MEMORY:
            kept = 1 - dt / _MEMORY
            self._aligned, self._weak = kept * self._aligned + dt, kept * self._weak + dt * weak

    @property
    def prevails(self) -> bool:
        return self._now and self._weak > max(_LEAST, self._aligned / 2)
