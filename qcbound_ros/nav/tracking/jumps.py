"""Fixes that move to another place and stay there.

The navigator cannot know which side was wrong. It follows the fixes, says so, and covers both places.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..inertial.measurement import chi_square_limit

_UNKNOWN_HEIGHT = 1e4
_RETURN_PROBABILITY = 1e-4


class FixOffset(NamedTuple):
    """From the filter's place to the fixes', east, north and up."""

    value: Array
    covariance: Array

    @classmethod
    def of(cls, residual: Array, S: Array) -> FixOffset:
        """From the innovation of a fix, which may have no height."""
        rows, value, covariance = len(residual), np.zeros(3), _UNKNOWN_HEIGHT**2 * np.eye(3)
        value[:rows], covariance[:rows, :rows] = residual, S
        return cls(value, covariance)

    def plus(self, other: FixOffset) -> FixOffset:
        return FixOffset(self.value + other.value, self.covariance + other.covariance)

    def squared(self, vector: Array) -> float:
        """A vector's length in this offset's sigmas, squared."""
        return float(vector @ np.linalg.pinv(self.covariance, hermitian=True) @ vector)

    @property
    def vanishes(self) -> bool:
        return self.squared(self.value) <= chi_square_limit(3, _RETURN_PROBABILITY)


class Dispute(NamedTuple):
    """Fixes in a row that lie at another place. They stay refused even once the filter has coasted so long
    that the gate would let them in: to fuse them then would follow the jump with no word."""

    first: FixOffset
    """The best known, since the filter had not coasted yet."""
    latest: FixOffset
    since: float
    """The stamp of the fix before them."""
    scattered: bool
    """Whether those before were noisier than they state. Then a few that agree prove nothing."""
    agreeing: int = 1

    def after(self, offset: FixOffset) -> Dispute | None:
        """None if this fix lies nearer to the filter than to the last one."""
        here, there = offset.squared(offset.value), offset.squared(offset.value - self.latest.value)
        if not there < here:
            return None
        return self._replace(latest=offset, agreeing=self.agreeing + 1 if 4 * there < here else 1)


class FixStep(NamedTuple):
    """One reset to the fixes, or the sum of several."""

    t: float
    offset: FixOffset
    horizontal: float
    vertical: float
    """How far the place before can lie from the new one."""

    @classmethod
    def of(cls, t: float, first: FixOffset, latest: FixOffset, slack: float) -> FixStep:
        """`slack` limits the error of `latest`."""
        east, north, up = latest.value.tolist()
        return cls(t, first, math.hypot(east, north) + slack, abs(up) + slack)


def _summed(before: FixStep | None, step: FixStep) -> FixStep | None:
    """None if the fixes have come back."""
    if before is None:
        return step
    offset = before.offset.plus(step.offset)
    if offset.vanishes:
        return None
    return FixStep(step.t, offset, before.horizontal + step.horizontal, before.vertical + step.vertical)


class Unacknowledged:
    """Sums a track's steps. It outlives the track, whose latest steps a late measurement can still change."""

    def __init__(self) -> None:
        self._settled: FixStep | None = None
        self._until = -math.inf

    def total(self, steps: tuple[FixStep, ...]) -> FixStep | None:
        if not steps:
            return self._settled
        return reduce(_summed, (step for step in steps if step.t > self._until), self._settled)

    def settle(self, steps: tuple[FixStep, ...]) -> None:
        if steps and steps[-1].t > self._until:
            self._settled, self._until = self.total(steps), steps[-1].t

    def acknowledge(self, steps: tuple[FixStep, ...], but_for: FixStep | None = None) -> None:
        self.settle(steps)
        self._settled = but_for

    def follow_new_track(self) -> None:
        self._until = -math.inf
