"""The yaw of a dual-antenna baseline: the headings, held against the attitude that the motion shows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...nav.inertial.geometry import wrapped
from ...nav.inertial.state import CONFIRMED_BASELINE_SIGMA
from .findings import MARGIN, Findings, Given, TunedValue, rounded_up
from .logs import AidLog, interpolated
from .segments import SmoothedMotion

_YAW, _SIGMA = "heading.baseline_yaw", "heading.baseline_yaw_sigma"
_LEAST_SIGMA = 0.02
"""Radians. It covers what the errors that all segments share do to their headings."""
_LEAST_SEGMENTS = 2
_CLEARLY_WORSE = 4.0
"""A ratio of variances."""


def baseline_findings(
    headings: AidLog, offset: float, motions: Sequence[SmoothedMotion], base_R_imu: Array, given: Given
) -> Findings:
    """`motions` are those that show their heading, and `offset` puts the headings on their clock."""
    fit = _fitted(headings._replace(t=headings.t + offset), motions, base_R_imu)
    if fit is None:
        return given.kept(_YAW, "the motion does not show it")
    yaw, error = fit
    lasting = headings.sigma * math.sqrt(given["heading.constant_fraction"])  # It passes for a yaw.
    sigma = max(math.hypot(MARGIN * error, lasting), _LEAST_SIGMA)
    gap, note = abs(wrapped(yaw - given[_YAW])), f"standard error {math.degrees(error):.2f} deg"
    if sigma > CONFIRMED_BASELINE_SIGMA and gap < 2 * sigma:
        return given.kept(_YAW, f"best fit {yaw:.2f} +/- {sigma:.2f} rad")
    is_vouched = given[_SIGMA] <= CONFIRMED_BASELINE_SIGMA
    findings: Findings = {}
    if _YAW in given or is_vouched:
        if gap > 2 * math.hypot(sigma, given[_SIGMA] * is_vouched):
            given.contradict(_YAW, round(yaw, 3), note)
        sigma += gap
    else:
        findings[_YAW] = TunedValue(round(yaw, 3) + 0.0, True, f"from the motion; {note}")
    note = f"how well the motion shows {_YAW}, with a margin"
    return findings | given.unless_given(_SIGMA, rounded_up(_SIGMA, sigma), note, contradicts=False)


def _fitted(
    headings: AidLog, motions: Sequence[SmoothedMotion], base_R_imu: Array
) -> tuple[float, float] | None:
    """The yaw and its standard error. Each segment counts once, since its heading has one error."""
    means, mirrored, variances = [], [], []
    for motion in motions:
        rows = (headings.t > motion.t[0]) & (headings.t < motion.t[-1])
        if rows.any():
            forward, left = (
                interpolated(headings.t[rows], motion.t, motion.enu_R_imu[:, :2] @ axis)
                for axis in base_R_imu[:2]
            )
            means.append(_directions(headings.values[rows, 0], forward, left).mean())
            mirrored.append(_directions(-headings.values[rows, 0], forward, left).mean())
            variances.append(motion.heading_sigma**2 + headings.sigma**2 / rows.sum())
    if len(means) < _LEAST_SEGMENTS:
        return None
    information = np.reciprocal(variances)
    weights = information / information.sum()
    mean = weights @ means
    # Only turns tell a yaw of the baseline from headings that count the other way round.
    if 1 - abs(weights @ mirrored) < _CLEARLY_WORSE * (1 - abs(mean)) + _LEAST_SIGMA:
        return None
    sandwich = np.sum((weights * np.angle(np.divide(means, mean))) ** 2) * len(means) / (len(means) - 1)
    return float(np.angle(mean)), math.sqrt(max(1 / information.sum(), sandwich))


def _directions(headings: Array, forward: Array, left: Array) -> Array:
    """exp(i yaw) of the baseline that has no part across each heading. The axes are east and north."""
    across = np.column_stack((-np.sin(headings), np.cos(headings)))
    return np.exp(1j * np.arctan2(-np.sum(across * forward, axis=1), np.sum(across * left, axis=1)))
