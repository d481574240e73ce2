"""Fixes or poses in a row that were refused, and whether they are one clean step."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ..aids.position import SlowError
from ..aids.reading import AidReading
from ..certifier.standing import upper_sigmas
from ..inertial.filter import Filter
from ..inertial.measurement import chi_square_limit
from ..protection import protection_level

_UNKNOWN_HEIGHT = 1e4
_CHANCE = 1e-4
"""Below this probability, two offsets differ."""
_DWARFED = 0.1
"""What is this share of a step is no sign against it, however ill the noise model fits."""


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

    def plus(self, other: FixOffset, factor: float = 1.0) -> FixOffset:
        return FixOffset(self.value + factor * other.value, self.covariance + other.covariance)

    def squared(self, vector: Array) -> float:
        """A vector's length in this offset's sigmas, squared."""
        return float(vector @ np.linalg.pinv(self.covariance, hermitian=True) @ vector)

    @property
    def vanishes(self) -> bool:
        return self.squared(self.value) <= chi_square_limit(3, _CHANCE)

    @property
    def sigmas(self) -> SlowError:
        """The widest horizontal one, and the vertical one; 0 if there is no height."""
        vertical = math.sqrt(self.covariance[2, 2])
        widest = math.sqrt(np.linalg.eigvalsh(self.covariance[:2, :2])[-1])
        return SlowError(widest, vertical if vertical < _UNKNOWN_HEIGHT else 0.0)


class OtherPlace(NamedTuple):
    """Where the vehicle may be instead. The levels grow by the last two fields."""

    t: float
    offset: FixOffset
    horizontal: float
    vertical: float

    @classmethod
    def at(cls, t: float, offset: FixOffset) -> OtherPlace:
        east, north, up = offset.value.tolist()
        return cls(t, offset, math.hypot(east, north), abs(up))

    def after(self, before: OtherPlace | None) -> OtherPlace:
        """The sum of the two."""
        if before is None:
            return self
        horizontal, vertical = before.horizontal + self.horizontal, before.vertical + self.vertical
        return OtherPlace(self.t, before.offset.plus(self.offset), horizontal, vertical)


class Dispute(NamedTuple):
    """Fixes in a row that were refused."""

    since: float
    state: Filter
    first: FixOffset
    """The filter at the first of them, and the offset. That is the best known, as it had not coasted yet."""
    latest: FixOffset
    is_held: bool
    """The first lay too far off for chance. The others stay refused even once the filter has coasted so long
    that the gate would let them in: to fuse them then would follow them with no word."""
    is_clean: bool
    """So far they are one step from trusted fixes."""
    fitted_before: bool
    """If not, the filter's sigmas say little of how still a step must stand."""
    risk: float
    readings: tuple[Any, ...]
    """From the first on."""
    earlier: int = 0
    """Refusals just before the first, which were too mild to be held."""

    @property
    def length(self) -> int:
        return self.earlier + len(self.readings)

    def is_undone_by(self, offset: FixOffset) -> bool:
        """Whether the fixes have stepped back."""
        change = offset.value - self.latest.value
        is_nearer = offset.squared(offset.value) <= offset.squared(change)
        is_a_step = 4 * offset.squared(change) >= offset.squared(self.first.value)
        return is_nearer and (is_a_step or not self.is_clean)

    def after(self, reading: AidReading, offset: FixOffset) -> Dispute:
        moved = offset.plus(self.first, -1.0)
        share = math.sqrt(moved.squared(moved.value) / moved.squared(self.first.value))
        is_drift = len(self.readings) == 1 and share > 0.5  # A steady drift would have doubled.
        stands = share < _DWARFED or (self.fitted_before and moved.vanishes and not is_drift)
        return self._replace(
            latest=offset, is_clean=self.is_clean and stands, readings=(*self.readings, reading)
        )

    def step(self, t: float) -> OtherPlace | None:
        """A clean one, with the limit on the error of its size. It may wait for the filter's bound.

        A filter that has none can tell of no step.
        """
        nominal, upper = upper_sigmas(self.state).position if self.is_clean else (0.0, math.inf)
        if not upper < math.inf:
            return None
        place, (horizontal, vertical) = OtherPlace.at(t, self.first), self.first.sigmas
        horizontal = protection_level(horizontal, upper - nominal, self.risk, planar=True)
        vertical = protection_level(vertical, upper - nominal, self.risk)
        return place._replace(horizontal=place.horizontal + horizontal, vertical=place.vertical + vertical)
