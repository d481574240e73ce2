"""Finds the reference trajectory that a recording's estimates can be scored against."""

from __future__ import annotations

from itertools import islice

from ...nav.events import Fix
from ...recordings import Recording
from ...recordings.reference import Reference, ReferencePoint

_POINTS_COMPARED = 50
_SAME_SECONDS = 1e-3
_SAME_DEGREES = 1e-8
"""About a millimetre."""


def repeats_fixes(reference: Reference, recording: Recording) -> bool:
    """Whether the reference begins as a copy of the fixes. It then says nothing where these were fused."""
    if reference.cartesian:
        return False
    points = list(islice(reference.points(), _POINTS_COMPARED))
    if not points:
        return False
    copies: set[float] = set()
    for event in recording.events():
        if isinstance(event, Fix) and event.t > points[0].t - _SAME_SECONDS:
            if event.t > points[-1].t + _SAME_SECONDS:
                break
            copies.update(point.t for point in points if _same(point, event))
    return len(copies) > len(points) / 2


def _same(point: ReferencePoint, fix: Fix) -> bool:
    return (
        abs(point.t - fix.t) < _SAME_SECONDS
        and abs(point.lat - fix.lat) < _SAME_DEGREES
        and abs(point.lon - fix.lon) < _SAME_DEGREES
    )
