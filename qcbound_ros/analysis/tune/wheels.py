"""How well a wheeled vehicle keeps to its model, and its wheels to the motion that the fixes show.

The motion's own errors are in every figure, so each errs on the large side.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Array
from ...nav.aids.wheels import STANDING
from ...nav.inertial.earth import STANDARD_GRAVITY
from .aids import CLEARLY_MORE, base_velocity
from .findings import MARGIN, Findings, Given, Limit, Limits, rounded_up
from .installation import Installation
from .logs import AidLog
from .mounting import rotation_of
from .noise import UPPER_LIMIT
from .scatter import LEAST_FREEDOM, scatter
from .segments import ACCEL_BIAS, ARM, SmoothedMotion
from .study import MOTION_PERIOD, SEEN_HEADING, Study

_SLIP, _PIVOT = "vehicle.slip_density", "vehicle.pivot_sigma"
_SLIP_TIME, _LONG_TIME = 2.0, 5.0
"""Seconds over which errors are averaged: about as long as slip lasts, and the most that a segment shows."""


class _Slip(NamedTuple):
    density: float
    most: float
    pivot: float
    """The sideways speed over the yaw rate."""
    pivot_error: float
    squared_speed: float
    """In the turns."""


def slip_findings(installation: Installation, given: Given) -> Findings:
    """Raises what the vehicle model allows for, where fine fixes show more."""
    found = installation.study
    if given["vehicle.model"] == "free" or found is None:
        return {}
    if not (found.fine and (motions := _headed(found))):
        return given.kept(_SLIP, "it takes fine fixes and manoeuvres to show slip")
    slip = _slip(motions, installation.base_R_imu, _SLIP_TIME, given)
    findings = given.kept(_SLIP, f"the data show {slip.density:.2g}, with the errors of the motion itself")
    if slip.density > CLEARLY_MORE * given[_SLIP]:
        findings = given.unless_given(_SLIP, rounded_up(_SLIP, slip.density), "the vehicle slips this much")
    # A car's slip angle acts as a pivot too, which moves with the square of the speed.
    gradient = given["vehicle.slip_gradient"] if given["vehicle.model"] == "car" else 0.0
    if abs(slip.pivot) - MARGIN * slip.pivot_error > math.hypot(given[_PIVOT], gradient * slip.squared_speed):
        note = f"the axle that does not slip seems to lie at x = {-slip.pivot:.2f} m"
        findings |= given.unless_given(_PIVOT, rounded_up(_PIVOT, abs(slip.pivot)), note)
    return findings


def wheel_limits(found: Study, log: AidLog | None, installation: Installation, written: Given) -> Limits:
    """With a vehicle model only. Without one, the wheels' sigmas serve their sideways speed too."""
    motions = _headed(found)
    if written["vehicle.model"] == "free" or not motions:
        return {}
    brief, long = (_slip(motions, installation.base_R_imu, t, written) for t in (_SLIP_TIME, _LONG_TIME))
    means = f"95% limit of the means over up to {_LONG_TIME:g} s, in {len(motions)} segments"
    limits = {_SLIP: Limit(max(brief.most, long.most), f"sideways and vertical speed; {means}")}
    limits["vehicle.mounting_sigma"] = _travel_slope(found, motions, written)
    pivot = abs(brief.pivot) + MARGIN * brief.pivot_error
    if log is not None:
        rows = _wheel_rows(motions, log, installation, written)
        counts = [_count(seconds, log, written) for seconds in (0.0, _SLIP_TIME, _LONG_TIME)]
        noise = Limit(max(scatter([each[:, :2] for each in rows], n).most for n in counts), means)
        if not log.stated_sigma >= written["odometry.sigma_floor"]:
            limits["odometry.sigma_floor"] = noise
        if math.isnan(log.stated_sigma):
            limits["odometry.default_sigma"] = noise
        unit = (
            min(noise.size, written["odometry.sigma_floor"])
            if math.isnan(log.stated_sigma)
            else log.stated_sigma
        )
        limits["odometry.constant_fraction"] = _lasting_error(rows, _count(1.0, log, written), unit)
        aside = scatter(rows, counts[1])  # The pivot's sigma also covers an IMU that sits to one side.
        pivot = math.hypot(pivot, abs(aside.slope) + MARGIN * aside.slope_error)
    limits[_PIVOT] = Limit(pivot, f"the speed that turns leave unexplained, with {MARGIN:g} standard errors")
    return {name: limit for name, limit in limits.items() if math.isfinite(limit.size)}


def arm_errors(found: Study, log: AidLog | None, installation: Installation, written: Given) -> Array:
    """Limits on the errors of x and y of the antenna's arm; infinite if no wheels show them.

    That arm leads back from the antenna to a point. Turns must move it neither sideways, nor ahead of what
    the wheels read.
    """
    motions, base_R_imu = _headed(found), installation.base_R_imu
    if written["vehicle.model"] == "free" or not motions or log is None:
        return np.full(2, math.inf)
    imu_place = written["gnss.lever_arm"] - base_R_imu @ found.effects.mean[ARM]
    written = written.restated({"imu.lever_arm": imu_place})
    slip = _slip(motions, base_R_imu, _SLIP_TIME, written)
    aside = scatter(_wheel_rows(motions, log, installation, written), _count(_SLIP_TIME, log, written))
    return np.abs([slip.pivot, aside.slope]) + MARGIN * np.array([slip.pivot_error, aside.slope_error])


def _count(seconds: float, log: AidLog, written: Given) -> int:
    """Of the readings that the filter takes in so long; at least one."""
    rate = min(written["filter.rate"], 1 / np.median(np.diff(log.t))) if len(log.t) > 1 else 0.0
    return max(round(seconds * float(rate)), 1)


def _travel_slope(found: Study, motions: Sequence[SmoothedMotion], written: Given) -> Limit:
    """The larger of the yaw and the pitch between the direction of travel and the mounting as written."""
    if len(motions) < LEAST_FREEDOM:
        return Limit(math.inf, "")
    base_R_imu = rotation_of(written["imu.mounting_rpy"])
    velocities = (base_velocity(motion, base_R_imu, written) for motion in motions)
    slopes = np.array([v[:, 0] @ v[:, 1:] / (v[:, 0] @ v[:, 0]) for v in velocities])
    information = np.array([motion.heading_sigma**-2 for motion in motions])
    weights = information / information.sum()
    mean = weights @ slopes
    variances = weights**2 @ (slopes - mean) ** 2 * len(slopes) / (len(slopes) - 1)
    variances[0] = max(variances[0], 1 / information.sum())
    # The accelerometer's errors turn and tilt all segments alike.
    shared = written["imu.cross_axis_sigma"], found.effects.sigma[ACCEL_BIAS].max() / STANDARD_GRAVITY
    limits = np.abs(mean) + UPPER_LIMIT * np.sqrt(variances + np.square(shared))
    return Limit(float(limits.max()), f"95% upper limit; yaw {mean[0]:.3f} and pitch {mean[1]:.3f} rad")


def _lasting_error(rows: Sequence[Array], count: int, unit: float) -> Limit:
    """Only different speeds tell it from the wheels' scale. A reading of zero has none."""
    rolling = [each[np.abs(each[:, 0]) > STANDING] for each in rows]
    fit = scatter([np.column_stack((each[:, :2], np.ones(len(each)))) for each in rolling], count)
    most = abs(fit.slope) + UPPER_LIMIT * fit.slope_error
    evidence = f"an offset of {fit.slope:.3f} +/- {fit.slope_error:.3f} m/s, against a sigma of {unit:.2g}"
    return Limit((most / max(unit, 1e-9)) ** 2, f"95% upper limit; {evidence}")


def _headed(found: Study) -> list[SmoothedMotion]:
    """An error of the heading passes for slip, and a large one bends the whole motion."""
    return [motion for motion in found.motions if motion.heading_sigma < SEEN_HEADING]


def _slip(motions: Sequence[SmoothedMotion], base_R_imu: Array, seconds: float, given: Given) -> _Slip:
    """Less what the filter learns: the mounting, the gyro's bias and scale, and each segment's heading."""
    velocities = [base_velocity(motion, base_R_imu, given) for motion in motions]
    yaw_rates = [motion.rate @ base_R_imu[2] for motion in motions]
    headings = np.split(
        block_diag(*(velocity[:, :1] for velocity in velocities)), np.cumsum([len(m.t) for m in motions])[:-1]
    )
    sideways = []
    for motion, velocity, yaw_rate, heading in zip(motions, velocities, yaw_rates, headings, strict=True):
        drifts = np.column_stack((motion.t - motion.t[0], MOTION_PERIOD * np.cumsum(yaw_rate)))
        sideways.append(np.column_stack((velocity[:, 1], heading, velocity[:, :1] * drifts, yaw_rate)))
    count, root = round(seconds / MOTION_PERIOD), math.sqrt(MOTION_PERIOD)
    left, up = scatter(sideways, count), scatter([velocity[:, [2, 0]] for velocity in velocities], count)
    turning, speed = np.concatenate(yaw_rates) ** 2, np.vstack(velocities)[:, 0]
    return _Slip(
        density=root * max(left.sigma, up.sigma),
        most=root * max(left.most, up.most),
        pivot=left.slope,
        pivot_error=left.slope_error,
        squared_speed=float(turning @ speed**2 / (turning.sum() + 1e-9)),
    )


def _wheel_rows(
    motions: Sequence[SmoothedMotion], log: AidLog, installation: Installation, written: Given
) -> list[Array]:
    """For each segment, the readings that the filter takes, with the true speed and yaw rate at each."""
    t = log.t + written["odometry.time_offset"] + installation.imu_lateness
    taken = np.unique(np.floor(t * written["filter.rate"] + 1e-6), return_index=True)[1]
    rows = []
    for motion in motions:
        within = taken[(t[taken] > motion.t[0]) & (t[taken] < motion.t[-1])]
        speed = base_velocity(motion, installation.base_R_imu, written)[:, 0]
        truths = (
            np.interp(t[within], motion.t, y) for y in (speed, motion.rate @ installation.base_R_imu[2])
        )
        rows.append(np.column_stack((log.values[within, 0], *truths)))
    return rows
