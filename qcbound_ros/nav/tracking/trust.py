"""What a track remembers of how far its fixes can be trusted. The rules are in `fix_control.py`.

The filter, its levels and the position's own levels all go by this one record.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..aids.position import PositionReading, SlowError
from ..outputs import FixTrust
from ..parameters import Parameters
from .departure import Departure
from .dispute import Dispute, FixOffset, OtherPlace
from .pull import Pulls
from .receiver import Receiver

AGREEING = 4
"""Fixes that check each other. Fewer may be outliers."""
_AGREEMENT = 3.0
"""After a parting, the fixes and the IMU must agree for this many times `integrity.restore_after`."""
FRESH = 2.0
"""Seconds for which a fix or a pose that was fused speaks for the position."""
HISTORY = 16.0
"""Seconds of fixes that are kept for the position's own levels: more than a parabola ever spans."""
_STEEPEST = 0.3
"""The slope of a road."""
_LEAST_GAP = 1e-3
"""Seconds between two of those, or a parabola would rest on the rounding of the stamps."""


class Hold(NamedTuple):
    """Zero velocity has been fused on the word of a repeated fix. The receiver may only have frozen."""

    since: float
    speed: float
    acceleration: float
    """Limits on the speed then, and on what the IMU may have overlooked since."""

    def speed_at(self, t: float) -> float:
        return self.speed + self.acceleration * (t - self.since)

    def distance_at(self, t: float) -> float:
        return (self.speed + self.speed_at(t)) / 2 * (t - self.since)


class PoseTrust(NamedTuple):
    """Of a localiser's poses on a map. The rules are in `map_poses.py`."""

    dispute: Dispute | None = None
    is_overruled: bool = False
    """Good fixes have shown that the disputed poses are wrong, and not the filter."""
    last_fused: float = -math.inf
    lacks_origin: bool = False

    @property
    def open_dispute(self) -> Dispute | None:
        return None if self.is_overruled else self.dispute


class Trust(NamedTuple):
    poses: PoseTrust = PoseTrust()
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
    hold: Hold | None = None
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

    @property
    def lasting_disputes(self) -> list[Dispute]:
        """With the fixes and with the poses. A single refusal is an outlier."""
        return [each for each in (self.dispute, self.poses.open_dispute) if each and each.length > 1]

    def suspect_pull(self) -> Array | None:
        return self.pulls.suspect(self.checked[-1].local_R_map) if self.pulls and self.checked else None

    def other_place(self, t: float) -> OtherPlace | None:
        """That which the levels must cover too."""
        offsets = [dispute.latest.value for dispute in self.lasting_disputes]
        if (pull := self.suspect_pull()) is not None:
            offsets.append(pull)
        if self.departure and (distance := self.departure.distance()):
            offsets.append(np.array([distance, 0.0, distance]))  # In any direction.
        if self.hold:
            offsets.append(self.hold.distance_at(t) * np.array([1.0, 0.0, _STEEPEST]))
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
        if len(run) < AGREEING:
            return self._replace(unchecked=run)
        return self._replace(checked=run, unchecked=None)

    def parted(self, parameters: Parameters) -> Trust:
        return self._replace(agreement_left=_AGREEMENT * parameters.integrity.restore_after)

    def for_rival(self) -> Trust:
        """It must find for itself whether the fixes fit."""
        return self.for_new_filter()._replace(step=None, departure=None, agreement_left=0.0)

    def for_new_filter(self) -> Trust:
        poses = self.poses if self.poses.is_overruled else PoseTrust()
        return self._replace(poses=poses, dispute=None, pulls=None, usual_sigma=math.inf, unchecked=())
