"""The most that each sigma, floor and walk can be, by the first part of the motion and by all of it."""

from __future__ import annotations

import math

import numpy as np

from .aids import offset_limits
from .arm import level_limit
from .findings import MARGIN, Findings, Given, Limit, Limits, TunedValue, changes
from .installation import Installation
from .logs import AidLog, FixLog
from .noise import density_limits, floor_limit, walk_limits
from .segments import GYRO_MATRIX, OFFSET
from .study import Study
from .wheels import arm_errors, wheel_limits

_FITTED_SHARE = 2 / 3
_LEAST_SEGMENTS = 6
"""With fewer, one part or the other would show too little."""
_GYRO_SCALES = slice(GYRO_MATRIX.start, GYRO_MATRIX.stop, 4)


def measured_limits(
    installation: Installation, fixes: FixLog, aids: dict[str, AidLog], needed: Findings, given: Given
) -> tuple[Limits, float]:
    """And the stamp at which the held-out part begins. `needed` are the findings so far.

    If the motion is too short to split, only the IMU's densities have limits. Its samples show those, so
    all the fixes can test them.
    """
    whole, written = installation.study, given.restated(changes(needed))
    assert whole
    if len(whole.motions) < _LEAST_SEGMENTS:
        return density_limits(whole), -math.inf
    split = float(whole.motions[round(_FITTED_SHARE * len(whole.motions))].t[0])
    first = installation.study_of(fixes.between(-math.inf, split - whole.effects.mean[OFFSET] - 1e-3))
    if first is None:
        return density_limits(whole), -math.inf

    def limits_by(found: Study) -> Limits:
        limits = density_limits(found) | offset_limits(found, aids, installation, written)
        if found.fine and whole.fine:
            limits |= walk_limits(found) | floor_limit(found, fixes, written)
            limits |= _gyro_scale_limit(found, whole, written)
            limits |= wheel_limits(found, aids.get("odometry"), installation, written)
            if installation.is_offset_fitted:
                by_wheels = arm_errors(found, aids.get("odometry"), installation, written)
                limits |= level_limit(found, installation.base_R_imu, by_wheels, written)
        return limits

    fitted, checked = limits_by(first), limits_by(whole)
    limits = {
        name: max(limit, checked[name], key=lambda each: each.size)
        for name, limit in fitted.items()
        if name in checked
    }
    return density_limits(whole) | limits, split - installation.imu_lateness


def _gyro_scale_limit(found: Study, whole: Study, written: Given) -> Limits:
    """One sigma serves all three axes, so it takes clear turns about each. The scale is written with it."""
    name, fitted = "imu.gyro_scale", found.effects.part(_GYRO_SCALES)
    errors = np.zeros(3) if name in written else whole.effects.mean[_GYRO_SCALES]
    sizes = np.abs(fitted.mean - errors) + MARGIN * fitted.sigma
    scale = tuple(float(f"{factor:.5g}") for factor in (1 + errors) * written[name])
    if found.effects.sigma[_GYRO_SCALES].max() > written[f"{name}_sigma"] / 2:
        return {}  # That is the prior's word, and not the data's.
    along = {} if name in written else {name: TunedValue(scale, True, "fitted to the turns about each axis")}
    return {f"{name}_sigma": Limit(float(sizes.max()), f"on its worst axis, {'xyz'[sizes.argmax()]}", along)}
