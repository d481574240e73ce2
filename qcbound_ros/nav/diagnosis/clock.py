"""The search for the offset between a sensor's clock and the IMU's."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .segments import CLEAR, lead, total

FAR: Array = np.linspace(-40.0, 40.0, 161)
"""Seconds. They reach past the 18 s between GPS time and UTC, and the 37 s between UTC and TAI."""
_FINE = 0.05
_NEAR = _FINE * np.array(sorted(range(-30, 31), key=abs))
"""The nearest first, so that it wins a tie."""


class TimeOffset(NamedTuple):
    seconds: float = 0.0
    """To add to the sensor's stamps."""
    error: float = math.inf
    """Roughly the standard error. Infinite if the motion does not tie the two clocks at all."""
    lead: float = 0.0
    """Over having no offset."""

    def plus(self, seconds: float) -> TimeOffset:
        return self._replace(seconds=self.seconds + seconds)

    @property
    def is_shown(self) -> bool:
        """Whether the motion ties the two clocks clearly."""
        return CLEAR * self.error < _NEAR.max() or self.lead > CLEAR


def peaks(scores: Array, count: int) -> list[float]:
    """The offsets of the highest local maxima. `scores` are (offset, segment), at `FAR`."""
    totals = total(scores)
    found = 1 + np.flatnonzero((totals[1:-1] > totals[:-2]) & (totals[1:-1] >= totals[2:]))
    return FAR[found[np.argsort(-totals[found])[:count]]].tolist()


def refined(scores_at: Callable[[Array], Array], rough: float) -> TimeOffset:
    """The best offset near a rough one.

    `scores_at` takes offsets, and gives (2, offset, segment) scores: those that judge, and those that place.
    """
    scores, sharp = scores_at(np.append(rough + _NEAR, 0.0))
    near, unshifted = scores[:-1], scores[-1]
    best = int(total(sharp[:-1] - sharp[0]).argmax())
    possible = lead(near[best], near) <= 1.0
    error = math.inf if possible[-2:].any() else np.abs(_NEAR - _NEAR[best])[possible].max() + _FINE
    found = TimeOffset(round(rough + float(_NEAR[best]), 2), float(error), float(lead(near[best], unshifted)))
    return found if math.isfinite(error) or found.is_shown else found._replace(seconds=rough)
