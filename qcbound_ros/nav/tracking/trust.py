"""What a track remembers of how far its fixes can be trusted. `fix_control.py` has the rules.

The filter, its levels and the position's own levels all go by this one record.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..aids.position import PositionReading, SlowError
from ..certifier.standing import upper_sigmas
from ..inertial.filter import Filter
from ..inertial.measurement import chi_square_limit
from ..outputs import FixTrust
from ..protection import protection_level
from .departure import Departure
from .pull import Pulls
from .receiver import Receiver

AGREEING = 4
"""Fixes that check each other. Fewer may be outliers."""
HISTORY = 16.0
"""Seconds of fixes that are kept for the position's own levels: more than a parabola ever spans."""
_LEAST_GAP = 1e-3
"""Seconds between two of those, or a parabola would rest on the rounding of the stamps."""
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
        offset = before.offset.plus(self.offset)
        return OtherPlace(
            self.t, offset, before.horizontal + self.horizontal, before.vertical + self.vertical
        )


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
    fixes: tuple[PositionReading, ...]
    """From the first on."""
    earlier: int = 0
    """Refusals just before the first, which were too mild to be held."""

    @property
    def length(self) -> int:
        return self.earlier + len(self.fixes)

    def is_undone_by(self, offset: FixOffset) -> bool:
        """Whether the fixes have stepped back."""
        change = offset.value - self.latest.value
        is_nearer = offset.squared(offset.value) <= offset.squared(change)
        return is_nearer and (
            not self.is_clean or 4 * offset.squared(change) >= offset.squared(self.first.value)
        )

    def after(self, fix: PositionReading, offset: FixOffset) -> Dispute:
        moved = offset.plus(self.first, -1.0)
        share = math.sqrt(moved.squared(moved.value) / moved.squared(self.first.value))
        is_drift = len(self.fixes) == 1 and share > 0.5  # A steady drift would have doubled.
        stands = share < _DWARFED or (self.fitted_before and moved.vanishes and not is_drift)
        return self._replace(latest=offset, is_clean=self.is_clean and stands, fixes=(*self.fixes, fix))

    def step(self, t: float) -> OtherPlace | None:
        """A clean one, with the limit on the error of its size. It may wait for the filter's bound.

        A filter that has none can tell of no step.
        """
        nominal, upper = upper_sigmas(self.state).position if self.is_clean else (0.0, math.inf)
        if not upper < math.inf:
            return None
        place, (horizontal, vertical) = OtherPlace.at(t, self.first), self.first.sigmas
        return place._replace(
            horizontal=place.horizontal
            + protection_level(horizontal, upper - nominal, self.risk, planar=True),
            vertical=place.vertical + protection_level(vertical, upper - nominal, self.risk),
        )


class Trust(NamedTuple):
    receiver: Receiver = Receiver()
    standing: FixTrust = FixTrust.TRUSTED
    slow_error: SlowError = SlowError()
    """What the fixes have besides their stated error, unless they are TRUSTED."""
    is_unsupported: bool = False
    """The filter rested on degraded or suspect fixes, or was adrift, and has fused no trusted fix since."""
    probation_left: float = 0.0
    agreement_left: float = 0.0
    """Seconds of fixes. While the second is above 0, they and the filter have parted."""
    dispute: Dispute | None = None
    departure: Departure | None = None
    pulls: Pulls | None = None
    step: OtherPlace | None = None
    """The sum of the clean steps that nobody has acknowledged."""
    usual_sigma: float = math.inf
    usual_gap: float = 0.0
    """The horizontal sigma of the last innovation that was fused, and the seconds between such fixes."""
    last_fused: float = -math.inf
    checked: tuple[PositionReading, ...] = ()
    unchecked: tuple[PositionReading, ...] | None = ()
    """The latest fixes that were fused. A filter that has just begun, or been reset, takes any fix. So its
    first few wait here until they have checked each other, and then this is None."""

    @property
    def refusals(self) -> int:
        return self.dispute.length if self.dispute else 0

    @property
    def is_contested(self) -> bool:
        """More fixes in a row are refused than outliers explain, and nothing else does."""
        return self.refusals >= AGREEING - 1 and not self.explains_refusals

    @property
    def explains_refusals(self) -> bool:
        """They are one step, or of fixes that nobody has trusted. Then they say nothing of the filter."""
        return self.dispute is not None and (self.dispute.is_clean or self.standing is not FixTrust.TRUSTED)

    def suspect_pull(self) -> Array | None:
        return self.pulls.suspect(self.checked[-1].local_R_map) if self.pulls and self.checked else None

    def other_place(self) -> OtherPlace | None:
        """That which the levels must cover too."""
        offsets = []
        if self.dispute and self.dispute.length > 1:
            offsets.append(self.dispute.latest.value)
        if (pull := self.suspect_pull()) is not None:
            offsets.append(pull)
        if self.departure and (distance := self.departure.distance()):
            offsets.append(np.array([distance, 0.0, distance]))  # In any direction.
        place = self.step
        for offset in offsets:
            place = OtherPlace.at(math.nan, FixOffset(offset, np.zeros((3, 3)))).after(place)
        return place

    def with_step(self, step: OtherPlace) -> Trust:
        total = step.after(self.step)
        return self._replace(step=None if self.step and total.offset.vanishes else total)

    def with_fused(self, fix: PositionReading) -> Trust:
        before = self.checked if self.unchecked is None else self.unchecked
        if before and fix.t - fix.shift - (before[-1].t - before[-1].shift) < _LEAST_GAP:
            return self
        if self.unchecked is None:
            is_stale = len(self.checked) >= AGREEING and self.checked[0].t < fix.t - HISTORY
            return self._replace(checked=(*self.checked[int(is_stale) :], fix))
        run = (*self.unchecked, fix)
        return (
            self._replace(unchecked=run)
            if len(run) < AGREEING
            else self._replace(checked=run, unchecked=None)
        )

    def for_rival(self) -> Trust:
        """It must find for itself whether the fixes fit."""
        return self.for_new_filter()._replace(step=None, departure=None, agreement_left=0.0)

    def for_new_filter(self) -> Trust:
        return self._replace(dispute=None, pulls=None, usual_sigma=math.inf, unchecked=())
