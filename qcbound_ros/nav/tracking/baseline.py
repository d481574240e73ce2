"""A dual-antenna baseline that nobody has vouched for may point anywhere: antennas get swapped.

So its headings take no part in the alignment. Once the motion has shown the heading, they either confirm
`heading.baseline_yaw` roughly, and the rest is learnt; or they stay out, and the true value is named.
"""

from __future__ import annotations

import math

import numpy as np

from ..aids.heading import HeadingReading
from ..inertial.state import ABSENT, CONFIRMED_BASELINE_SIGMA, is_baseline_vouched
from ..parameters import Parameters
from .track import Skipped, Track, WrongBaseline

_UNCONFIRMED = Skipped("heading", "unconfirmed_baseline")


def with_baseline_judged(track: Track, reading: HeadingReading, parameters: Parameters) -> tuple[Track, bool]:
    """The track, and whether this heading may be fused."""
    state = track.aligned
    if is_baseline_vouched(parameters) or (state and state.layout.baseline_yaw != ABSENT):
        return track, True
    if state is None or reading.variance > CONFIRMED_BASELINE_SIGMA**2:
        return track.noting(_UNCONFIRMED), False
    error = reading.baseline_error(state, parameters)
    if abs(error) > 2 * (CONFIRMED_BASELINE_SIGMA + math.sqrt(reading.variance)):
        before = track.wrong_baseline or WrongBaseline()
        wrong = before.after(track.t, parameters.heading.baseline_yaw + error)
        return track._replace(wrong_baseline=wrong).noting(_UNCONFIRMED), False
    # A heading that is itself in doubt confirms the baseline that much less.
    doubt, state = np.array([[state.heading_sigma() ** 2]]), state.with_parts(("baseline_yaw",), parameters)
    return track._replace(aligned=state.widened(state.layout.baseline_yaw, doubt), wrong_baseline=None), True
