"""The other aids, held against the motion that the IMU and the fixes show: offsets and noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ...arrays import Array
from ...nav.aids.table import OFFSET_PARAMETERS
from ...nav.diagnosis.segments import CLEAR
from .baseline import baseline_findings
from .clock import FIX_OFFSET, carried_offsets, offset_by_arrival, offset_finding, offset_sigma_finding
from .findings import MARGIN, Findings, Given, Limit, Limits, TunedValue, changes, rounded_up
from .installation import Installation
from .logs import YAW_AIDS, AidLog, interpolated
from .segments import ARM, OFFSET, SmoothedMotion
from .study import MOTION_PERIOD, Study

SIGMA_FLOORS = {
    "velocity": "gnss.velocity_sigma_floor",
    "heading": "heading.sigma_floor",
    "odometry": "odometry.sigma_floor",
}
_REACH = 1.0
"""Seconds either way that an offset is sought."""
_LEAST_READINGS = 5
_WEAKEST_HEADING = 0.2
"""Radians. A segment whose heading is less certain says little of the velocity, or of the baseline."""
_OUTLIER = 5.0
CLEARLY_MORE = 1.5
"""The motion has errors of its own, so only a scatter this many times the given one is the aid's."""


class _AidFit(NamedTuple):
    offset: float
    error: float
    scatter: float


def aid_findings(
    logs: dict[str, AidLog], leads: dict[str, Array], installation: Installation, given: Given
) -> Findings:
    found, lateness = installation.study, installation.imu_lateness
    findings = carried_offsets(lateness, given)
    for sensor, log in logs.items():
        name = OFFSET_PARAMETERS[sensor]
        own = given[name] + (0.0 if name in given else lateness)
        own = offset_by_arrival(leads.get(sensor), own, given["filter.max_clock_offset"])
        # A receiver's velocity is on the clock of its fixes, and so may any other sensor be.
        starts = [installation.offset, own] if sensor == "velocity" else [own, installation.offset]
        if sensor == "odometry" and installation.wheel_offset.lead > CLEAR:
            starts.append(installation.wheel_offset.seconds)
        matches = []
        if found:
            comparison = _AidResiduals(sensor, log, found, installation.base_R_imu, given)
            matches = [match for start in starts if (match := comparison.match(start))]
        match = min(matches, key=lambda match: match.scatter, default=_AidFit(starts[0], math.inf, 0.0))
        blur = _blur(found) if found else 0.0
        # So far all is on the IMU's clock as it was. What is written is on that clock as it will be.
        nearest = min(starts, key=lambda start: abs(start - match.offset)) - lateness
        best, error = match.offset - lateness, math.hypot(match.error, blur)
        if name in findings and matches and abs(best - given[name]) < abs(best - findings[name].value):
            del findings[name]  # The user gave the sensor's own latency, which holds as it is.
        stated = given.restated(changes(findings))
        fallback = stated[name] if abs(nearest - stated[name]) < max(_REACH / 4, 3 * blur) else nearest
        findings = offset_finding(name, best, error, fallback, stated) | findings
        findings |= offset_sigma_finding(name, best, error, findings, stated)
        if sensor == "heading" and found:
            motions = [motion for motion in found.motions if motion.heading_sigma < _WEAKEST_HEADING]
            findings |= baseline_findings(log, match.offset, motions, installation.base_R_imu, given)
        if not (floor := SIGMA_FLOORS.get(sensor)):
            continue
        if match.scatter > CLEARLY_MORE * log.sigma:
            note = f"the readings scatter by this, against a sigma of {log.sigma:.3g}"
            findings[floor] = TunedValue(rounded_up(floor, match.scatter), True, note)
        else:
            findings |= given.kept(floor, "the data show no noise beyond the stated sigmas")
    return findings


def offset_limits(
    found: Study, logs: dict[str, AidLog], installation: Installation, written: Given
) -> Limits:
    """Of the sigma of each time offset: how far the motion can put it from the one that is written."""
    fits, lateness = {}, installation.imu_lateness
    if found.fine and installation.is_offset_fitted:
        fits[FIX_OFFSET] = found.effects.mean[OFFSET], found.effects.sigma[OFFSET]
    for sensor, log in logs.items():
        name = OFFSET_PARAMETERS[sensor]
        comparison = _AidResiduals(sensor, log, found, installation.base_R_imu, written)
        if match := comparison.match(written[name] + lateness):
            fits[name] = match.offset, math.hypot(match.error, _blur(found))
    evidence = f"the gap to the best fit, and {MARGIN:g} standard errors"
    return {
        f"{name}_sigma": Limit(float(abs(best - lateness - written[name]) + MARGIN * error), evidence)
        for name, (best, error) in fits.items()
    }


def _blur(found: Study) -> float:
    """Coarse fixes leave slow errors in the motion, which blur every offset as they do their own."""
    return 0.0 if found.fine else float(found.effects.sigma[OFFSET])


class _AidResiduals:
    """An aid's readings, less what each segment predicts. Its own slow error is taken out as a line."""

    def __init__(self, sensor: str, log: AidLog, found: Study, base_R_imu: Array, given: Given) -> None:
        self._log, self._is_angle = log, sensor in ("heading", *YAW_AIDS)
        motions = [m for m in found.motions if self._is_angle or m.heading_sigma < _WEAKEST_HEADING]
        self._segments = [(m.t, _predicted(sensor, m, found, base_R_imu, given)) for m in motions]

    def match(self, start: float) -> _AidFit | None:
        """None if too few readings fall within the segments, or no offset within reach fits best."""
        segments = []
        for t, predicted in self._segments:
            rows = np.flatnonzero(
                (self._log.t + start > t[0] + _REACH) & (self._log.t + start < t[-1] - _REACH)
            )
            if len(rows) >= _LEAST_READINGS:
                values = (
                    np.unwrap(self._log.values[rows], axis=0) if self._is_angle else self._log.values[rows]
                )
                stamps = self._log.t[rows]
                line = np.linalg.qr(np.vander(stamps - stamps.mean(), 2))[0]
                segments.append((stamps + start, values, t, predicted, line))
        if not segments:
            return None

        def residuals(shift: float) -> list[Array]:
            misfits = [
                (values - interpolated(at + shift, t, predicted), line)
                for at, values, t, predicted, line in segments
            ]
            return [(misfit - line @ (line.T @ misfit)).ravel() for misfit, line in misfits]

        grid = np.linspace(-_REACH, _REACH, 21)
        rough = min(grid.tolist(), key=lambda shift: np.abs(np.concatenate(residuals(shift))).mean())
        limit = _OUTLIER * 1.48 * np.median(np.abs(np.concatenate(residuals(rough)))) + 1e-9

        def cost(shift: float) -> float:
            return float(np.minimum(np.concatenate(residuals(shift)) ** 2, limit**2).mean())

        shift = float(minimize_scalar(cost, bounds=(rough - 0.1, rough + 0.1), method="bounded").x)
        here = [np.clip(residual, -limit, limit) for residual in residuals(shift)]
        pairs = zip(residuals(shift + MOTION_PERIOD), residuals(shift - MOTION_PERIOD), strict=True)
        slopes = [(later - earlier) / (2 * MOTION_PERIOD) for later, earlier in pairs]
        information = float(sum(slope @ slope for slope in slopes)) + 1e-12
        sandwich = sum((slope @ residual) ** 2 for slope, residual in zip(slopes, here, strict=True))
        error = max(math.sqrt(cost(shift) / information), math.sqrt(sandwich) / information)
        count = sum(len(at) for at, *_ in segments)
        scatter = math.sqrt(cost(shift) * count / (count - 2 * len(segments)))
        return _AidFit(start + shift, error, scatter) if abs(shift) < 0.9 * _REACH else None


def _predicted(sensor: str, motion: SmoothedMotion, found: Study, base_R_imu: Array, given: Given) -> Array:
    if sensor == "velocity":
        return motion.point_velocity(found.effects.mean[ARM])[:, :2]
    if sensor == "odometry":
        return base_velocity(motion, base_R_imu, given)[:, :1]
    yaw = given["heading.baseline_yaw"] if sensor == "heading" else 0.0
    east, north, _ = (motion.enu_R_imu @ (np.array([math.cos(yaw), math.sin(yaw), 0.0]) @ base_R_imu)).T
    return np.unwrap(np.arctan2(north, east))[:, None]


def base_velocity(motion: SmoothedMotion, base_R_imu: Array, given: Given) -> Array:
    return motion.body_velocity(-np.array(given["imu.lever_arm"]) @ base_R_imu) @ base_R_imu.T
