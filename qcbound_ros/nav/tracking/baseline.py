"""A dual-antenna baseline that nobody has vouched for may point anywhere: antennas get swapped.

So its headings take no part in the alignment. Once the motion has shown the heading, they either confirm
`heading.baseline_yaw` roughly, and the rest is learnt; or they stay out, and the true value is named.
"""

from __future__ import annotations

import math

from ..aids.heading import HeadingReading
from ..inertial.state import ABSENT, CONFIRMED_BASELINE_SIGMA, is_baseline_vouched
from ..parameters import Parameters
from .track import Skipped, Track, WrongBaseline

CONFIRMING_SIGMA = CONFIRMED_BASELINE_SIGMA / 2
"""The widest heading that can judge a baseline."""
_UNCONFIRMED = Skipped("heading", "unconfirmed_baseline")


def held_back(track: Track, reading: HeadingReading, parameters: Parameters) -> Track | None:
    """The track without this heading; or None if it may be fused."""
    state = track.aligned
    if is_baseline_vouched(parameters) or (state and state.layout.baseline_yaw != ABSENT):
        return None
    if state is None or state.heading_sigma() > CONFIRMING_SIGMA:
        return track.noting(_UNCONFIRMED)
    error = reading.baseline_error(state, parameters)
    if abs(error) <= 2 * (CONFIRMED_BASELINE_SIGMA + math.sqrt(reading.variance)):
        return None
    before = track.wrong_baseline or WrongBaseline()
    wrong = before.after(track.t, parameters.heading.baseline_yaw + error)
    return track._replace(wrong_baseline=wrong).noting(_UNCONFIRMED)
