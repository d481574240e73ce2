"""The fixes' time offset is no constant: two clocks drift apart, and a queue can grow."""

from __future__ import annotations

import math

import numpy as np

from ..aids.position import PositionReading
from ..inertial.filter import Filter
from ..inertial.state import ABSENT
from ..parameters import GnssParameters, Parameters
from .track import Track

_AHEAD = 0.05
"""Of the offset's sigma. Drift is allowed for this far ahead, so that the filter is seldom changed."""
_WIDEST = 0.5
"""Seconds. A drift that needs more has withdrawn the bound."""


def with_drift(track: Track, fix: PositionReading, silence: float, parameters: Parameters) -> Track:
    """The offset's sigma grows by the drift. That holds however the drift goes with the present error."""
    state, gnss = track.leader, parameters.gnss
    if state is None or state.layout.time_offset == ABSENT:
        return track
    owed = gnss.clock_drift * silence + fix.off_grid - track.drift_allowed
    if owed <= 0.0:
        return track._replace(drift_allowed=-owed)
    unseen = max(
        gnss.time_offset_sigma, GnssParameters.time_offset_sigma
    )  # A smaller one is that at the start.
    widest, ahead = _WIDEST if fix.off_grid else unseen, _AHEAD * _sigma(state)

    def widened(state: Filter) -> Filter:
        sigma = _sigma(state)
        added = min(sigma + owed + ahead, widest) ** 2 - sigma**2
        return state.widened(state.layout.time_offset, np.array([[added]])) if added > 0.0 else state

    return track.changed(widened)._replace(drift_allowed=ahead)


def _sigma(state: Filter) -> float:
    return math.sqrt(state.P[state.layout.time_offset, state.layout.time_offset])
