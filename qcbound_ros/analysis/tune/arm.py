"""The antenna's lever arm: what the motion shows of each axis, and a sigma that covers the worst of them."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .findings import MARGIN, SPECS, Findings, Given, Limit, Limits, TunedValue, rounded_up, shown
from .logs import Mask
from .study import CLEAR_ARM, Study
from .trials import TrialResult

ARM_NAME, SIGMA_NAME = "gnss.lever_arm", "gnss.lever_arm_sigma"
_LEAST_SIGMA = 0.05
"""Metres. It is not the default of the sigma, with which an arm of zero would count as not given."""
_WELL_KNOWN = 2 * _LEAST_SIGMA
"""On an axis with a wider sigma, a tape measure is worth the trouble."""
_WORTH_MEASURING = 0.9
"""Of a level."""


class Arm(NamedTuple):
    """On each axis of the base frame, as the data show it; or else as given."""

    value: Array
    sigma: Array
    is_shown: Mask

    @property
    def weak_axes(self) -> str:
        return _axes(self.sigma > _WELL_KNOWN)

    @property
    def measured_sigma(self) -> float:
        """Once the weak axes have been measured."""
        return rounded_up(SIGMA_NAME, self.sigma[self.sigma <= _WELL_KNOWN].max(initial=_LEAST_SIGMA))

    def known_to(self, sigma: float) -> dict[str, Any]:
        """Settings for a trial."""
        return {ARM_NAME: tuple(self.value.tolist()), SIGMA_NAME: sigma}


def find_arm(found: Study | None, base_R_imu: Array, given: Given) -> Arm:
    stated, prior = np.array(given[ARM_NAME]), given.parameters.gnss.arm_sigma
    if found is None:
        return Arm(stated, np.full(3, prior), np.zeros(3, bool))
    from_imu, error = found.arm.turned(base_R_imu)
    fitted, sigma = given["imu.lever_arm"] + from_imu, np.maximum(MARGIN * error, _LEAST_SIGMA)
    is_shown = (np.abs(fitted - stated) > CLEAR_ARM * error) | (sigma < prior / 2)
    value = np.where(is_shown, fitted.round(2) + 0.0, stated)
    return Arm(value, np.where(is_shown, sigma, prior), is_shown)


def arm_findings(arm: Arm, given: Given) -> Findings:
    """Any arm but zero, and any sigma but the default, vouches for all three axes. So both go, or neither."""
    if given.parameters.gnss.is_arm_given:
        return _checked(arm, given)
    value, worst, is_whole = tuple(arm.value.tolist()), float(arm.sigma.max()), bool(arm.is_shown.all())
    parts = [
        f"{axis} {size:.2f} +/- {sigma:.2f} m"
        for axis, size, sigma, is_shown in zip("xyz", *arm, strict=True)
        if is_shown
    ]
    note = "; ".join(parts if is_whole else [*parts, f"the motion does not show {_axes(~arm.is_shown)}"])
    is_off_zero = bool(np.abs(arm.value).max() > _WELL_KNOWN and np.any(np.abs(arm.value) > arm.sigma))
    if not (is_off_zero or is_whole) or worst > SPECS[SIGMA_NAME].high:
        return {ARM_NAME: TunedValue(given[ARM_NAME], False, f"left unknown; {note}")}
    if not (findings := given.unless_given(ARM_NAME, value, note, is_off_zero)):
        return {}
    note = "it covers the worst axis" + (f": measure {arm.weak_axes} with a tape" if arm.weak_axes else "")
    return findings | {SIGMA_NAME: TunedValue(rounded_up(SIGMA_NAME, worst), is_whole, note)}


def level_limit(found: Study, base_R_imu: Array, by_wheels: Array, written: Given) -> Limits:
    """Turns show x and y, so those can be known better than the worst axis.

    The IMU shows the antenna's place from itself. `by_wheels` are limits on the errors of x and y from the
    point that the vehicle turns about. They are far finer, and count unless the IMU contradicts the arm.
    """
    from_imu, errors = found.arm.turned(base_R_imu)
    gaps, margins = np.abs(written["imu.lever_arm"] + from_imu - written[ARM_NAME])[:2], MARGIN * errors[:2]
    sizes, witness = gaps + margins, "IMU"
    if np.all(gaps <= margins) and by_wheels.max() < sizes.max():
        sizes, witness = by_wheels, "wheels"
    evidence = f"the gap that turns show against the {witness}, and {MARGIN:g} standard errors"
    stated = {"lever_arm": written[ARM_NAME], "lever_arm_sigma": written[SIGMA_NAME]}
    unset = dataclasses.replace(written.parameters.gnss, **stated).arm_sigma
    return {"gnss.lever_arm_level_sigma": Limit(float(sizes.max()), evidence, unset=unset)}


def tape_advice(arm: Arm, now: TrialResult, measured: TrialResult) -> str:
    """Empty if that gains nothing. The filter learns the axes that turns show, so one level may not gain."""
    levels = {
        "horizontal": (measured.median_level, now.median_level),
        "vertical": (measured.median_vertical_level, now.median_vertical_level),
    }
    gains = "".join(
        f" The median {axis} level is then about {new:.2f} m, not {old:.2f} m."
        for axis, (new, old) in levels.items()
        if new < _WORTH_MEASURING * old
    )
    return gains and (
        f"Measure {arm.weak_axes} of the antenna's place in the base frame with a tape (x is forward, y left "
        f"and z up): the motion does not show that well. Put it into {ARM_NAME} {shown(tuple(arm.value))}, "
        f"and set {SIGMA_NAME} to {arm.measured_sigma:g}.{gains}"
    )


def _checked(arm: Arm, given: Given) -> Findings:
    """The user's arm stays. If the data contradict it, its sigma must cover the gap."""
    gaps = np.abs(arm.value - given[ARM_NAME])
    if np.all(gaps <= np.maximum(arm.sigma, 2 * min(given[SIGMA_NAME], _LEAST_SIGMA))):
        return {}
    note = f"fitted on {_axes(gaps > 0)}, +/- {arm.sigma[gaps > 0].max():.2f} m"
    given.contradict(ARM_NAME, tuple(arm.value.tolist()), note)
    note = f"the data put the antenna this far from {ARM_NAME}"
    return given.unless_given(SIGMA_NAME, rounded_up(SIGMA_NAME, gaps.max()), note, contradicts=False)


def _axes(chosen: Mask) -> str:
    return ", ".join(axis for axis, is_chosen in zip("xyz", chosen, strict=True) if is_chosen)
