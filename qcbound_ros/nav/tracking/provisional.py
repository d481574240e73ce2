"""The rival that takes the baseline as configured. It gives the estimate until the main track has aligned."""

from __future__ import annotations

from ..aids.heading import HeadingReading
from ..schema import updated
from .entries import Entry
from .fusion import Fusion
from .rival import Contest, Ruling
from .step import step
from .track import Track


class Provisional(Contest):
    """It has no bound, and never takes over. See `baseline.py`."""

    def __init__(self, fusion: Fusion) -> None:
        trusting = updated(fusion.parameters, {"heading.baseline_yaw_sigma": 0.0, "bounds.enabled": False})
        super().__init__(Fusion(trusting, fusion.datum, fusion.samples))

    def begun(self, track: Track, entry: Entry) -> Track | None:
        if not (isinstance(entry.content, HeadingReading) and track.gaussian_sum):
            return None
        return step(track._replace(rivals={}), entry, self._fusion)

    def ruling(self, track: Track, rival: Track, entry: Entry) -> Ruling:
        return Ruling.LOSES if track.aligned else Ruling.GOES_ON
