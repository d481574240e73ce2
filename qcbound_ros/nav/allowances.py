"""Errors that no state of the filter holds, and that a bound must cover all the same.

Each has a limit, which adds to the levels, and a block for the ledger. docs/safety.md has the derivations.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .inertial.earth import STANDARD_GRAVITY
from .inertial.filter import Filter
from .inertial.state import ABSENT, ACCEL_BIAS, ATTITUDE, POSITION, VELOCITY
from .outputs import Estimate
from .parameters import Parameters
from .protection import Levels, gaussian_multiplier
from .tracking.track import BIAS_SIGMAS, Assumption, Track

_POSITION = slice(POSITION, POSITION + 3)


class Allowance(NamedTuple):
    reach: Levels
    block: Array
    """Above d d' for the error d of position, velocity and attitude, in map axes."""


def allowances(
    state: Filter, track: Track, estimate: Estimate, local_R_map: Array, parameters: Parameters
) -> Iterator[Allowance]:
    trust = track.trust
    if place := trust.other_place(estimate.t):
        reach = Levels(place.horizontal, place.vertical, 0.0)
        yield Allowance(reach, _block(POSITION, place.horizontal, place.vertical, local_R_map))
    if hold := trust.hold:  # The place is among the other ones. The filter took the acceleration for tilt.
        none, tilt = Levels(0.0, 0.0, 0.0), hold.acceleration / STANDARD_GRAVITY
        yield Allowance(none, _block(VELOCITY, hold.speed_at(estimate.t), 0.0, local_R_map))
        yield Allowance(none, _block(ATTITUDE, tilt, 0.0, local_R_map))
    rival = track.rivals.get(Assumption.VEHICLE_MODEL)
    if gap := (rival.heading_gap if rival else 0.0) + _oversized_yaw(state, parameters):
        d = np.r_[np.zeros(ATTITUDE), gap * local_R_map[2]]
        yield Allowance(Levels(0.0, 0.0, gap), np.outer(d, d))
    if seconds := staleness(state, estimate, parameters.bounds.integrity_risk):
        d = seconds * np.r_[estimate.velocity, state.recent_acceleration, state.recent_rate]
        (east, north, up), heading = local_R_map @ d[_POSITION], local_R_map[2] @ d[ATTITUDE:]
        yield Allowance(Levels(math.hypot(east, north), abs(up), abs(heading)), np.outer(d, d))


def _oversized_yaw(state: Filter, parameters: Parameters) -> float:
    """The learnt angle from the base frame to the direction of travel, if its prior cannot explain it.

    The mounting is then likely to be wrong, and the vehicle to point where it goes.
    """
    first = state.layout.travel_slope
    yaw = 0.0 if first == ABSENT else abs(float(state.x[first]))
    return yaw if yaw > BIAS_SIGMAS * parameters.vehicle.mounting_sigma else 0.0


class StalenessTerms(NamedTuple):
    learnt: float
    unknown: float
    """For a position that is known less well on the fixes' clock than on the IMU's."""


def staleness(state: Filter, estimate: Estimate, risk: float) -> float:
    """Seconds by which the estimate may be older than its stamp.

    Stamps are late, never early. So as far as the fixes seem early, it may be the IMU that is late.
    """
    offset, P, speed = state.layout.time_offset, state.P, math.hypot(*estimate.velocity.tolist())
    if offset == ABSENT or not speed:
        return 0.0
    ahead, sigmas = estimate.velocity / speed, gaussian_multiplier(risk, planar=False)
    on_imu_clock = float(ahead @ P[_POSITION, _POSITION] @ ahead)
    on_fix_clock = (
        on_imu_clock + 2 * speed * float(ahead @ P[_POSITION, offset]) + speed**2 * P[offset, offset]
    )
    excess = max(math.sqrt(abs(on_fix_clock)) - math.sqrt(on_imu_clock), 0.0)
    most = max(state.time_offset + sigmas * math.sqrt(P[offset, offset]), 0.0)
    terms = StalenessTerms(learnt=max(state.time_offset, 0.0), unknown=sigmas * excess / speed)
    return min(sum(terms), most)


def _block(first: int, horizontal: float, vertical: float, local_R_map: Array) -> Array:
    """For any vector within these two limits."""
    block, limits = np.zeros((ACCEL_BIAS, ACCEL_BIAS)), np.diag([horizontal, horizontal, vertical])
    block[first : first + 3, first : first + 3] = 2 * local_R_map.T @ limits**2 @ local_R_map
    return block
