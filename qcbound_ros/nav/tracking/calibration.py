"""What turns show of the installation: the gyro's scale, and the antenna's lever arm.

Their Jacobians hold the gyro's reading, and so its noise. A filter that learnt from that would find the
gyro's scale too small, and the arm too short. So each is corrected only after a turn that stands far clear
of the noise. docs/filter.md has the reasoning.
"""

from __future__ import annotations

import math

import numpy as np

from ..inertial.filter import Filter
from ..inertial.geometry import turn_back, vector
from ..inertial.state import ABSENT, span
from ..parameters import Parameters
from .motion import QUIET_TIME
from .track import Track

_CLEAR_TURN = 100.0
"""Times the angle that noise sweeps. What is learnt is then too small by about the inverse square of this."""
_FINE_FIX = 0.2
"""Metres. The error of a coarser fix can depend on the heading, and pass for an arm."""
_WALK_AHEAD = 10.0
"""Seconds. The scale's walk is allowed for this far ahead, so that the filter is seldom changed."""


def shown_by_turns(track: Track, state: Filter) -> tuple[int, ...]:
    """The states of the scale and the arm that may be corrected now."""
    swept, layout = track.motion.swept, state.layout
    clear = _CLEAR_TURN * math.sqrt(state.model.gyro_noise * QUIET_TIME / 2)
    if math.hypot(*swept) <= clear:
        return ()
    shown = []
    if layout.gyro_scale != ABSENT:
        about_imu_axes = turn_back(state.model.base_R_imu, swept)
        shown += [layout.gyro_scale + i for i, angle in enumerate(about_imu_axes) if abs(angle) > clear]
    if layout.lever_arm != ABSENT and track.fix and track.fix.sigma <= _FINE_FIX:
        shown += [layout.lever_arm + i for i in range(3) if math.hypot(swept[i - 1], swept[i - 2]) > clear]
    return tuple(shown)


def with_scale_walk(track: Track, parameters: Parameters) -> Track:
    """What was learnt of the scale fades, until the error is as large as its prior and the estimate allow."""
    state, imu = track.aligned, parameters.imu
    if state is None or state.layout.gyro_scale == ABSENT or track.t < track.scale_walked_until:
        return track
    first, track = state.layout.gyro_scale, track._replace(scale_walked_until=track.t + _WALK_AHEAD)
    variances = state.P.diagonal()[span(state.layout, "gyro_scale")]
    room = imu.gyro_scale_sigma**2 + np.square(vector(state.x, first)) - variances
    added = room.clip(0.0, imu.gyro_scale_walk**2 * _WALK_AHEAD)
    is_rounding = added.max() <= 1e-9 * imu.gyro_scale_sigma**2
    return track if is_rounding else track._replace(aligned=state.widened(first, np.diag(added)))
