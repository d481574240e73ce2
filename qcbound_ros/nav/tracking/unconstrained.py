"""The rival that knows nothing of `vehicle.model`, and so can see a sideslip.

The filter that fuses the non-holonomic constraint cannot. It turns its heading to follow the sideslip, and
then finds fault with the fixes, their clock or the gyro.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ..aids.position import PositionReading
from ..inertial.filter import Filter
from ..inertial.geometry import log
from ..inertial.view import body_R_base
from ..schema import updated
from .alignment import WIDEST_HEADING, with_certificate
from .beliefs import with_margin
from .entries import Entry, FilterStep, HeldFix, Notice
from .fusion import Fusion
from .rival import Contest, Ruling
from .step import filter_step, step
from .track import Track

PERIOD = 0.5
"""Seconds between its steps, and between the fixes that it takes."""


class Unconstrained(Contest):
    """It has no ledger and takes few steps, so it costs little. It never takes over: it may have begun from
    the constrained filter. `integrity/sideslip.py` reads it, and after a sideslip the filter starts cold."""

    def __init__(self, fusion: Fusion) -> None:
        free = updated(fusion.parameters, {"vehicle.model": "free", "bounds.enabled": False})
        super().__init__(Fusion(free, fusion.datum, fusion.samples))

    def begun(self, track: Track, entry: Entry) -> Track | None:
        if not isinstance(entry.content, FilterStep) or entry.content.imu_distrusted:
            return None
        rival = Track(
            track.t,
            motion=track.motion.without_filter(),
            bias_prior=track.bias_prior,
            trust=track.trust.for_rival(),
        )
        if track.is_troubled(self._parameters):
            return rival
        if not (track.aligned and _has_heading(track)):
            return None
        return with_certificate(rival, with_margin(track.aligned, self._parameters), self._parameters)

    def moved(self, rival: Track, entry: Entry) -> Track:
        content = entry.content
        if isinstance(content, Notice) and not isinstance(content, HeldFix):
            return step(self._coasted(rival, entry.t), entry, self._fusion)
        if isinstance(content, PositionReading) and not (rival.fix and entry.t <= rival.fix.t + 0.9 * PERIOD):
            rival = step(self._coasted(rival, entry.t), entry, self._fusion)
            return filter_step(rival, FilterStep(), self._fusion)
        if isinstance(content, FilterStep) and entry.t > rival.t + 2 * PERIOD:  # An outage.
            return self._coasted(rival, entry.t - PERIOD)
        return rival

    def compared(self, track: Track, rival: Track) -> Track:
        """A slip can turn the heading past its level long before the two differ by more than chance. So the
        gap counts in full from one sigma, and fades below that, where it is mostly the rival's own error."""
        if rival.t < track.t:
            return rival
        ours, theirs = rival.aligned, track.aligned
        if not (ours and theirs):
            return rival._replace(heading_gap=0.0)
        gap = abs(float(ours.up @ log(_map_R_base(theirs) @ _map_R_base(ours).T)))
        variance = ours.heading_sigma() ** 2 - theirs.heading_sigma() ** 2
        return rival._replace(heading_gap=gap**3 / variance if gap**2 < variance else gap)

    def ruling(self, track: Track, rival: Track, entry: Entry) -> Ruling:
        if isinstance(entry.content, FilterStep) and entry.content.imu_distrusted:
            return Ruling.LOSES
        # A rival with no heading begins again from a sound track, which saves an alignment of its own.
        nearly_aligned = rival.gaussian_sum is not None and rival.gaussian_sum.usable <= rival.t
        if rival.t < entry.t or nearly_aligned or _has_heading(rival):
            return Ruling.GOES_ON
        is_sound = _has_heading(track) and not track.is_troubled(self._parameters)
        return Ruling.LOSES if is_sound else Ruling.GOES_ON

    def _coasted(self, rival: Track, t: float) -> Track:
        start, steps = rival.t, math.ceil((t - rival.t) / (1.1 * PERIOD))
        for k in range(1, steps + 1):
            rival = self._fusion.coast(rival, t if k == steps else start + (t - start) * k / steps)
        return rival


def _map_R_base(state: Filter) -> Array:
    return state.map_R_body @ np.array(body_R_base(state.bare_belief()))


def _has_heading(track: Track) -> bool:
    return track.aligned is not None and track.aligned.heading_sigma() <= WIDEST_HEADING
