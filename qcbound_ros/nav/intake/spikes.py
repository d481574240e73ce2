"""Readings that leap away from the ones before, by far more than the vehicle's vibration."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ..events import Vector

_VIBRATION = 15.0
"""A leap is this many times the step that nine in ten recent ones stay below. Road bumps reach 11."""
_RECENT = 50
"""Samples that show the vibration."""
_LONGEST = 0.25
"""Seconds after which a leap that has not come back is taken for the new level."""


class Spikes:
    """Of one sensor. A knock and a garbled reading look alike, so a leap that the vehicle could have made is
    kept, and the bound widens by its effect. One that it could not is replaced by the reading before."""

    def __init__(self, column: int, least: float, impossible: float) -> None:
        self._column, self.least, self._impossible = column, least, impossible
        self._limits, self._limits_t = [0.0] * 3, -math.inf
        self._level: Vector = (0.0, 0.0, 0.0)
        self._away = self._leap = 0.0
        self._effect: Array = np.zeros(3)
        self._replacing = False
        self.active = False
        """Whether the readings are away from their level."""

    def limits(self, t: float, rows: Array) -> list[float]:
        """The largest ordinary step of each axis."""
        if not 0 <= t - self._limits_t < _LONGEST and len(rows) > 1:
            recent = rows[-_RECENT:, self._column : self._column + 3]
            steps = np.abs(recent[1:] - recent[:-1])
            steps.sort(axis=0)
            usual = steps[len(steps) * 9 // 10].tolist()
            self._limits, self._limits_t = [max(_VIBRATION * step, self.least) for step in usual], t
        return self._limits

    def screen(
        self, t: float, dt: float, value: Vector, last: Vector, rows: Array
    ) -> tuple[Vector, Array | None]:
        """The reading to use, and any error that the readings' integral may have gained.

        Needed only while `active`, or for a step of more than `least`.
        """
        if len(rows) < _RECENT // 5:
            self.active = False
            return value, None
        if not self.active:
            x, y, z = self.limits(t, rows)
            if abs(value[0] - last[0]) <= x and abs(value[1] - last[1]) <= y and abs(value[2] - last[2]) <= z:
                return value, None
            self.active, self._level, self._away = True, last, dt
            self._leap, self._effect = math.dist(value, last), np.subtract(value, last) * dt
            self._replacing = self._leap > self._impossible
            return (last, None) if self._replacing else (value, self._effect)
        returned = math.dist(value, self._level) < self._leap / 2
        # A garbled reading stays where it leapt to, and then leaps back. Real motion moves on from there.
        offset = math.dist(np.subtract(value, self._level), self._effect / self._away)
        if returned or self._away > _LONGEST or (offset > self._leap / 4 and not self._replacing):
            self.active = False
            # The whole effect is an error if it was kept and came back, or was replaced and proved real.
            return value, self._effect if returned != self._replacing else None
        self._away, self._effect = self._away + dt, self._effect + np.subtract(value, self._level) * dt
        return self._level if self._replacing else value, None
