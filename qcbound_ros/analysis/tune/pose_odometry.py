"""The scale and the drifts of lidar or visual odometry, against the motion that fine fixes show.

None is lowered. The drifts depend on what the sensor sees, and are worst where no fix can measure them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...nav.aids.pose_odometry import PoseStep
from ...nav.diagnosis.evidence import MOVING
from ...nav.diagnosis.window import Integral
from ...nav.schema import updated
from .aids import CLEARLY_MORE, base_velocity
from .findings import MARGIN, Findings, Given, TunedValue, rounded_up
from .installation import Installation
from .logs import FixLog
from .scatter import Scatter, scatter

_SCALE = "pose_odometry.scale_sigma"
_POSITION, _HEADING = "pose_odometry.position_drift", "pose_odometry.heading_drift"
_LEG = 4.0
"""Seconds."""
_LEAST_LEGS = 8
_OUTLIER = 10.0
"""Times the median misfit. Such a leg holds a reset."""


class _Leg(NamedTuple):
    """As the odometry reads, and as the motion shows. No error of the heading enters a distance."""

    read_distance: float
    distance: float
    read_turn: float
    turn: float
    seconds: float
    path: float
    heading_path: float
    """The metres over which the navigator lets the heading drift."""


def pose_odometry_findings(
    steps: Sequence[PoseStep], fixes: FixLog, installation: Installation, written: Given
) -> Findings:
    found = installation.study
    legs = list(_legs(steps, installation, written)) if found and found.fine else []
    if found is None or len(legs) < _LEAST_LEGS:
        why = "to show it takes fine fixes, and a minute of motion"
        return written.kept(_SCALE, why) | written.kept(_POSITION, why) | written.kept(_HEADING, why)
    columns = np.array(legs).T
    misfits = np.abs(columns[[0, 2]] - columns[[1, 3]])
    kept = np.all(misfits <= _OUTLIER * np.median(misfits, axis=1, keepdims=True), axis=0)
    read_distance, distance, read_turn, turn, seconds, path, heading_path = columns[:, kept]
    ahead = scatter([np.column_stack((read_distance, distance))], 1)
    about = scatter([np.column_stack((read_turn, turn, seconds))], 1)  # Less the gyro's scale and bias.
    jitter, gyro = written["pose_odometry.jitter"], found.sample_densities[1]
    of_distance = math.sqrt(2) * math.hypot(jitter, fixes.typical_sigma)
    of_turn = math.sqrt(2 * jitter**2 + gyro**2 * _LEG)
    return (
        _scale(ahead, written)
        | _drift(_POSITION, ahead, of_distance, float(path.mean()), written)
        | _drift(_HEADING, about, of_turn, float(heading_path.mean()), written)
    )


def _scale(fit: Scatter, written: Given) -> Findings:
    error = abs(fit.slope - 1)
    shown = f"its distances are {fit.slope:.4f} +/- {fit.slope_error:.4f} times the true ones"
    if error - MARGIN * fit.slope_error <= written[_SCALE]:
        return written.kept(_SCALE, f"{shown}, which the filter learns")
    return {_SCALE: TunedValue(rounded_up(_SCALE, error), True, f"raised: {shown}")}


def _drift(name: str, fit: Scatter, other_errors: float, path: float, written: Given) -> Findings:
    """`other_errors` is the sigma that a leg has with no drift."""
    most = fit.most / math.sqrt(path)
    if fit.sigma <= CLEARLY_MORE * math.hypot(other_errors, written[name] * math.sqrt(path)):
        return written.kept(name, f"here it is at most {most:.2g}, with the errors of the motion itself")
    return {name: TunedValue(rounded_up(name, most), True, "raised to the 95% upper limit that it shows")}


def _legs(steps: Sequence[PoseStep], installation: Installation, written: Given) -> Iterator[_Leg]:
    """Those in motion with no step missing."""
    assert installation.study
    unit_drift = updated(written.parameters, {_HEADING: 1.0})
    t = np.array([step.t for step in steps])
    t += written["pose_odometry.time_offset"] + installation.imu_lateness
    of_steps = [
        (step.seconds, step.heading_variance(unit_drift), step.turn[2], *step.velocity[:2] * step.seconds)
        for step in steps
    ]
    sums = np.cumsum(of_steps, axis=0)
    for motion in installation.study.motions:
        ahead, left, _ = base_velocity(motion, installation.base_R_imu, written).T
        rates = np.array([np.hypot(ahead, left), motion.rate @ installation.base_R_imu[2], ahead, left])
        travel = Integral(motion.t, rates).again()
        edges = np.searchsorted(t, np.arange(motion.t[0], motion.t[-1], _LEG))
        for first, last in pairwise(edges[edges < np.searchsorted(t, motion.t[-1])]):
            seconds, heading_path, read_turn, *read = sums[last] - sums[first]
            path, turn, *moved = np.diff(travel.at(t[[first, last]])).ravel()
            distance = math.hypot(*moved)
            if math.isclose(seconds, t[last] - t[first], abs_tol=1e-3) and distance > MOVING * _LEG:
                yield _Leg(math.hypot(*read), distance, read_turn, turn, seconds, path, heading_path)
