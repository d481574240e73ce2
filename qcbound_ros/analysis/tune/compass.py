"""A magnetic heading, against the heading that the motion shows."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtri

from ...arrays import Array
from ...nav.inertial.geometry import wrapped
from .aids import CLEARLY_MORE
from .findings import MARGIN, Findings, Given, TunedValue, rounded_up
from .installation import Installation
from .logs import AidLog, interpolated
from .study import SEEN_HEADING

_DECLINATION, _DEVIATION = "compass.declination", "compass.deviation_sigma"
_LEAST_SEGMENTS = 2
_CLEARLY_WORSE = 2.0
_INDEPENDENT = 5.0
"""Seconds of headings that count as one sample of the deviation."""


def compass_findings(log: AidLog, installation: Installation, written: Given) -> Findings:
    """No motion tells the declination from iron that lasts. So one is written only where the sigmas fail."""
    t = log.t + written["compass.time_offset"] + installation.imu_lateness
    read, true = [], []
    for motion in installation.study.motions if installation.study else ():
        if motion.heading_sigma < SEEN_HEADING and (rows := (t > motion.t[0]) & (t < motion.t[-1])).any():
            forward = motion.enu_R_imu[:, :2] @ installation.base_R_imu[0]
            east, north = interpolated(t[rows], motion.t, forward).T
            read.append(log.values[rows, 0])
            true.append(np.arctan2(north, east))
    if len(read) < _LEAST_SEGMENTS:
        why = "the motion does not show the heading"
        return written.kept(_DECLINATION, why) | written.kept(_DEVIATION, why)
    lasting, changing = _mean_and_spread(np.concatenate(read) - np.concatenate(true))
    sigma = written[_DEVIATION]
    is_wide = changing > CLEARLY_MORE * math.hypot(sigma, log.sigma, SEEN_HEADING)
    if (
        is_wide
        and changing > _CLEARLY_WORSE * _mean_and_spread(np.concatenate(read) + np.concatenate(true))[1]
    ):
        other = "enu" if written["compass.world"] == "ned" else "ned"
        written.warnings.append(
            f"the compass turns the wrong way: set compass.world to {other}, and tune again"
        )
        return {}

    declination = round(wrapped(written[_DECLINATION] + lasting), 3)
    shown = f"with any iron that lasts, it is {declination:g} here"
    findings = written.kept(_DECLINATION, shown)
    unknown = 0.0 if written[_DECLINATION] else written["compass.unknown_declination_sigma"]
    freedom = max(sum(map(len, read)) * np.median(np.diff(t)) / _INDEPENDENT, 1.0)
    needed = changing * math.sqrt(freedom / chdtri(freedom, 0.95)) if is_wide else 0.0
    if abs(lasting) > MARGIN * math.hypot(sigma, unknown):
        findings = written.unless_given(_DECLINATION, declination, f"{shown}; check the compass's mounting")
        # What is written holds this day's lasting deviation, and another day has its own.
        needed = max(needed, math.sqrt(2) * sigma if findings else abs(lasting))
    shown = f"the headings lie {lasting:.2f} rad to the left, and {changing:.2f} rad about that, RMS"
    if needed <= sigma:
        return findings | written.kept(_DEVIATION, shown)
    return findings | {_DEVIATION: TunedValue(rounded_up(_DEVIATION, needed), True, f"raised: {shown}")}


def _mean_and_spread(angles: Array) -> tuple[float, float]:
    directions = np.exp(1j * angles)
    mean = directions.mean()
    return float(np.angle(mean)), math.sqrt(np.mean(np.angle(directions * mean.conjugate()) ** 2))
