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
from .inertial.filter import RECENT_TIME, Filter
from .inertial.state import ABSENT, ACCEL_BIAS, ATTITUDE, POSITION
from .inertial.view import estimate_of
from .outputs import Estimate
from .parameters import MANOEUVRE_TIME, Parameters
from .protection import Levels, gaussian_multiplier
from .tracking.motion import QUIET_TIME
from .tracking.track import BIAS_SIGMAS, Assumption, Track

_POSITION = slice(POSITION, POSITION + 3)
_SLOWEST_SWAY = math.tau
"""rad/s. A suspension rocks at 1 Hz or more."""


class Allowance(NamedTuple):
    reach: Levels
    block: Array
    """Above d d' for the error d of position, velocity and attitude, in map axes."""
    source: str = "allowance"
    """Its row in the budget of the horizontal level."""


def allowances(
    state: Filter, track: Track, estimate: Estimate, local_R_map: Array, parameters: Parameters
) -> Iterator[Allowance]:
    trust = track.trust
    if place := trust.other_place(estimate.t):
        reach = Levels(place.horizontal, place.vertical, 0.0)
        yield Allowance(reach, _place_block(place.horizontal, place.vertical, local_R_map), "other_place")
    if hold := trust.hold:  # Its place is among the other ones.
        yield _unseen_start(hold.speed_at(estimate.t), hold.acceleration)
    if (start := track.unseen_start) and estimate.t - start.t < QUIET_TIME:
        yield _unseen_start(start.speed, start.acceleration)
    rival = track.rivals.get(Assumption.VEHICLE_MODEL)
    if gap := (rival.heading_gap if rival else 0.0) + _oversized_yaw(state, parameters):
        d = np.r_[np.zeros(ATTITUDE), gap * local_R_map[2]]
        yield Allowance(Levels(0.0, 0.0, gap), np.outer(d, d))
    if track.is_parked:
        yield _sway(parameters.rest.velocity_sigma, parameters.bounds.integrity_risk)
    if parameters.gnss.is_arm_given and any(
        learnt := estimate_of(state.bare_belief(), state.layout.lever_arm)
    ):
        yield _misplaced_imu(state.map_R_body @ learnt, local_R_map)
    yield from _stale_pose(state, estimate, local_R_map, parameters)


def _unseen_start(speed: float, acceleration: float) -> Allowance:
    """Zero velocity was fused meanwhile, so the filter took the acceleration for tilt."""
    limits = [0.0] * 3 + [speed] * 3 + [acceleration / STANDARD_GRAVITY] * 2 + [0.0]
    return Allowance(Levels(0.0, 0.0, 0.0), 2 * np.diag(np.square(limits)))


def _sway(velocity_sigma: float, risk: float) -> Allowance:
    """A parked vehicle rocks on its suspension and its tyres."""
    sigma = velocity_sigma / _SLOWEST_SWAY
    reach = gaussian_multiplier(risk, planar=True) * sigma
    return Allowance(
        Levels(reach, reach, 0.0), 2 * np.diag(np.repeat([sigma, velocity_sigma, 0.0], 3) ** 2), "sway"
    )


def _misplaced_imu(learnt: Array, local_R_map: Array) -> Allowance:
    """Turns show where the antenna is from the IMU. If that is not as given, either may be misplaced."""
    (east, north, height), d = local_R_map @ learnt, np.r_[learnt, np.zeros(6)]
    return Allowance(Levels(math.hypot(east, north), abs(height), 0.0), np.outer(d, d), "misplaced_imu")


def _oversized_yaw(state: Filter, parameters: Parameters) -> float:
    """The learnt angle from the base frame to the direction of travel, if its prior cannot explain it.

    The mounting is then likely to be wrong, and the vehicle to point where it goes.
    """
    first = state.layout.travel_slope
    yaw = 0.0 if first == ABSENT else abs(float(state.x[first]))
    return yaw if yaw > BIAS_SIGMAS * parameters.vehicle.mounting_sigma else 0.0


def _stale_pose(
    state: Filter, estimate: Estimate, local_R_map: Array, parameters: Parameters
) -> Iterator[Allowance]:
    """Stamps are late, never early. So as far as an aid seems early, it may be the IMU that is late."""
    layout, risk, up = state.layout, parameters.bounds.integrity_risk, local_R_map[2]
    of_place = layout.pose_latency if layout.time_offset == ABSENT else layout.time_offset
    of_heading = of_place if layout.heading_latency == ABSENT else layout.heading_latency
    place = staleness(state, POSITION, estimate.velocity, of_place, risk)
    turn = staleness(state, ATTITUDE, up * (up @ state.recent_rate), of_heading, risk)
    if not (place or turn):
        return
    turn = max(turn, min(place, state.time_offset))
    d = np.r_[
        place * estimate.velocity,
        place * np.array(state.recent_acceleration),
        turn * np.array(state.recent_rate),
    ]
    (east, north, height), heading = local_R_map @ d[_POSITION], up @ d[ATTITUDE:]
    yield Allowance(Levels(math.hypot(east, north), abs(height), abs(heading)), np.outer(d, d), "stale_pose")
    # Meanwhile the acceleration and the rate of turn have moved on from their recent means.
    imu = parameters.imu
    speed = place * imu.gap_accel_sigma * (RECENT_TIME + place / 2) / MANOEUVRE_TIME
    angle = turn * imu.gap_gyro_sigma * (RECENT_TIME + turn / 2) / MANOEUVRE_TIME
    curve = place / 2 * (place * math.hypot(*state.recent_acceleration) + speed)
    yield Allowance(
        Levels(curve, curve, angle), 3 * np.diag(np.repeat([curve, speed, angle], 3) ** 2), "stale_pose"
    )


class StalenessTerms(NamedTuple):
    learnt: float
    unknown: float
    """For what is known less well on the aid's clock than on the IMU's."""


def staleness(state: Filter, first: int, rate: Array, offset: int, risk: float) -> float:
    """Seconds by which three states, which change at this rate, may be older than their stamp.

    `offset` is the state that holds the aid's time offset.
    """
    P, part, size = state.P, slice(first, first + 3), math.hypot(*rate.tolist())
    if offset == ABSENT or not size:
        return 0.0
    along, sigmas, lead = rate / size, gaussian_multiplier(risk, planar=False), float(state.x[offset])
    on_imu_clock = float(along @ P[part, part] @ along)
    on_own_clock = on_imu_clock + 2 * size * float(along @ P[part, offset]) + size**2 * P[offset, offset]
    excess = max(math.sqrt(abs(on_own_clock)) - math.sqrt(on_imu_clock), 0.0)
    most = max(lead + sigmas * math.sqrt(P[offset, offset]), 0.0)
    return min(sum(StalenessTerms(learnt=max(lead, 0.0), unknown=sigmas * excess / size)), most)


def _place_block(horizontal: float, vertical: float, local_R_map: Array) -> Array:
    """For any vector within these two limits."""
    block, limits = np.zeros((ACCEL_BIAS, ACCEL_BIAS)), np.diag([horizontal, horizontal, vertical])
    block[_POSITION, _POSITION] = 2 * local_R_map.T @ limits**2 @ local_R_map
    return block
