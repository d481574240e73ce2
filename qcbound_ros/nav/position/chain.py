"""The fixes that the position's levels rest on. Each must agree with those before it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..events import Vector
from ..inertial.geometry import add, dot, norm, plus
from ..parameters import IntegrityParameters
from .extrapolation import NO_FIXES, STAMP, Surprise, split

HISTORY = 16.0
"""Seconds of fixes that are kept: more than a parabola ever spans."""
_LEAST_KEPT = 4
_MOST_CONTRADICTIONS = 3
"""In `integrity.window` fixes. A burst of multipath has two ends, and may have one more outlier near it."""
_SCATTERED_SLACK = 2.0
"""Among fixes that scatter, one that only just passed can have bent the chain by the test's whole limit."""

Test = Callable[[Array, Array], Surprise]
"""Of a fix, against a table of earlier ones."""


class Jump(NamedTuple):
    """From one place where the vehicle may be to another, and how well that is known."""

    offset: Vector
    horizontal_slack: float = 0.0
    vertical_slack: float = 0.0

    def is_within_slack(self, up: Vector) -> bool:
        horizontal, vertical = split(self.offset, up)
        return horizontal <= self.horizontal_slack and vertical <= self.vertical_slack


class _Rival(NamedTuple):
    fix: Array
    jump: Jump | None
    """From the chain. None if the chain was too short or too old to say."""


class Chain:
    """Fixes that contradict the chain are its rivals. Once they agree among themselves, they replace it.

    Attributes:
        fixes: a table that is replaced, and never changed.
        jump: the sum of the steps that the chain has followed, until it is acknowledged or undone.
        withdrawn_until: the fixes contradict the model too often, and there is no level before this stamp.
    """

    def __init__(self, integrity: IntegrityParameters) -> None:
        self._integrity = integrity
        self._contradictions: deque[bool] = deque(maxlen=integrity.window)
        self.jump: Jump | None = None
        self.restart()

    def restart(self) -> None:
        self.fixes, self.withdrawn_until = NO_FIXES, -math.inf
        self._rivals: list[_Rival] = []
        self._contradictions.clear()

    @property
    def disputes(self) -> list[Jump]:
        """Where the rivals say that the vehicle is, the newest last."""
        return [rival.jump for rival in self._rivals if rival.jump] if self._rivals else []

    @property
    def first_stamp(self) -> float:
        if len(self.fixes):
            return self.fixes.item(0, STAMP)
        return float(self._rivals[0].fix[STAMP]) if self._rivals else math.inf

    def add(self, fix: Array, up: Vector, test: Test) -> None:
        """Take the next fix, in order of time."""
        self._contradictions.append(self._place(fix, up, test))
        if self._contradictions[-1] and sum(self._contradictions) > _MOST_CONTRADICTIONS:
            self.withdrawn_until = fix[STAMP] + self._integrity.restore_after

    def _place(self, fix: Array, up: Vector, test: Test) -> bool:
        """Returns whether the fix shows a new contradiction."""
        jump, disputes = _jump(test(self.fixes, fix)), self.disputes
        if jump is None:
            return self._add_rival(_Rival(fix, None), up, test)
        if jump.is_within_slack(up):
            if not disputes or _comes_back(jump, disputes):
                self._extend(self.fixes, fix)
                return False
        elif not disputes:
            without = _jump(test(self.fixes[:-1], fix))
            if without and without.is_within_slack(up) and norm(without.offset) < norm(jump.offset) / 2:
                self._extend(self.fixes[:-1], fix)  # The outlier was the fix before, which only just passed.
                return True
        return self._add_rival(_Rival(fix, jump), up, test) or not disputes

    def _add_rival(self, rival: _Rival, up: Vector, test: Test) -> bool:
        """Returns whether it contradicts the other rivals."""
        others = np.array([other.fix for other in self._rivals]) if self._rivals else NO_FIXES
        among = _jump(test(others, rival.fix))
        if among is None or not among.is_within_slack(up):
            recent = [other for other in self._rivals if other.fix[STAMP] > rival.fix[STAMP] - 4 * HISTORY]
            self._rivals = [*recent[among is not None :], rival]
            return among is not None
        step = self._rivals[0].jump
        if step and rival.fix[STAMP] < self.withdrawn_until:
            step = Jump(
                step.offset, _SCATTERED_SLACK * step.horizontal_slack, _SCATTERED_SLACK * step.vertical_slack
            )
        if step and not step.is_within_slack(up):
            self._follow(step, up)
        self._extend(others, rival.fix)
        return False

    def _follow(self, step: Jump, up: Vector) -> None:
        if math.isinf(step.vertical_slack):  # Without heights, the vertical part means nothing.
            step = Jump(plus(step.offset, up, -dot(up, step.offset)), step.horizontal_slack)
        if before := self.jump:
            step = Jump(
                add(before.offset, step.offset),
                before.horizontal_slack + step.horizontal_slack,
                before.vertical_slack + step.vertical_slack,
            )
        self.jump = None if step.is_within_slack(up) else step

    def _extend(self, fixes: Array, fix: Array) -> None:
        first = min(int(fixes[:, STAMP].searchsorted(fix[STAMP] - HISTORY)), max(len(fixes) - _LEAST_KEPT, 0))
        self.fixes, self._rivals = np.concatenate((fixes[first:], fix[None])), []


def _comes_back(jump: Jump, disputes: list[Jump]) -> bool:
    """Whether the fixes step back to the chain.

    To pass the test is not enough: its slack grows while fixes are refused, and soon swallows their step.
    """
    step = norm(plus(jump.offset, disputes[-1].offset, -1.0))
    return step >= max(norm(jump.offset), norm(disputes[0].offset) / 2)


def _jump(found: Surprise) -> Jump | None:
    return Jump(*found) if found.horizontal_limit < math.inf else None
