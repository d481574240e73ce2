"""How the IMU and the receiver are installed: units, signs, mounting, lever arm, clock and biases."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .clock import offset_by_arrival, offset_finding, offsets_by_correlation
from .conventions import DEGREE, accel_unit, find_conventions, half_turns, sign_oddity
from .findings import Finding, Findings, Given, TuningError, rounded_up
from .legs import ACCEL_BIAS, ARM, GYRO_BIAS, OFFSET
from .logs import FixLog, ImuLog
from .mounting import Mounting, Travel, angle_between, find_mounting, find_travel, rotation_of
from .overlays import Reading
from .reckoning import GRAVITY
from .study import Study, study

_LEAST_FIXES = 10
_LEAST_SPAN = 10.0
_ROUGH_OFFSET = 1.5
"""Seconds by which the offset of a reading can be off."""
_UNIT_NAMES = {"imu.gyro_scale": {DEGREE: "deg/s"}, "imu.accel_scale": {GRAVITY: "g", GRAVITY / 1000: "mg"}}
_OTHER_MOUNTING, _AGAINST_THE_USER = 0.9, 10.0
"""What it adds to `sign_oddity` to change the default mounting, and to contradict a given value."""


class Installation(NamedTuple):
    findings: Findings
    study: Study | None
    """None if there is too little motion."""
    base_R_imu: Array
    travel: Travel | None
    offset: float
    """Of the fixes. This and the mounting are as the data show them, whatever the user gave."""


class _Solution(NamedTuple):
    reading: Reading
    study: Study | None
    travel: Travel | None
    mounting: Mounting


def find_installation(raw: ImuLog, fixes: FixLog, fix_lead: Array | None, given: Given) -> Installation:
    imu = raw.scaled(np.array(given["imu.gyro_scale"]), np.array(given["imu.accel_scale"]))
    accel_factor = accel_unit(imu)
    if accel_factor is None:
        raise TuningError(
            "the specific force has no steady length, so gravity seems to have been removed from it: "
            "record the raw IMU topic"
        )
    reading, shown, in_step = _reading(imu, fixes, fix_lead, accel_factor, given)
    solution = _solve(imu, fixes, reading, given)
    if sign_oddity(reading) and (plainer := _plainest_axes(solution, given)):
        solution = _solve(imu, fixes, plainer, given)
    reading, found, travel, mounting = solution

    findings = _scale("imu.gyro_scale", reading.gyro_scale, shown, given)
    findings |= _scale("imu.accel_scale", reading.accel_scale, True, given)
    if sign_oddity(reading):
        given.advice.append(
            "A sign of the IMU is wrong. On level ground several cures fit alike, so check by tilting the "
            "vehicle that each gyro axis turns by the right-hand rule."
        )
    name = "imu.mounting_rpy"
    off_by = angle_between(mounting.base_R_imu, rotation_of(given[name]))
    if off_by > 1e-3:
        findings |= given.unless_given(name, mounting.rpy, mounting.note, off_by > mounting.tolerance)
    if travel is None and name not in given:
        findings[name] = Finding(mounting.rpy, False, mounting.note)
    keeps_mounting = "imu.mounting_rpy" in given and off_by <= mounting.tolerance
    base_R_imu = rotation_of(given["imu.mounting_rpy"]) if keeps_mounting else mounting.base_R_imu
    findings |= _turn_rate(imu.scaled(reading.gyro_scale, reading.accel_scale), shown, given)
    offset, error = reading.offset, math.inf
    # With no match between samples and track, a fit would only follow the fixes' noise.
    if found and in_step and abs(found.effects.mean[OFFSET] - offset) < _ROUGH_OFFSET:
        offset, error = float(found.effects.mean[OFFSET]), float(found.effects.sigma[OFFSET])
        findings |= _lever_arm(found, base_R_imu, given)
    name = "gnss.time_offset"
    fallback = reading.offset if abs(reading.offset - given[name]) > _ROUGH_OFFSET else given[name]
    findings |= offset_finding(name, offset, error, fallback, given)
    if found:
        findings |= _bias_sigma("imu.accel_bias_sigma", ACCEL_BIAS, found, given)
        findings |= _bias_sigma("imu.gyro_bias_sigma", GYRO_BIAS, found, given)
    return Installation(findings, found, base_R_imu, travel, fallback if error > 0.3 else offset)


def _reading(
    imu: ImuLog, fixes: FixLog, fix_lead: Array | None, accel_factor: float, given: Given
) -> tuple[Reading, bool, bool]:
    """Also whether the motion showed the gyro at work, and whether it tied the two clocks at all."""
    around = offset_by_arrival(fix_lead, given["gnss.time_offset"], given["filter.max_clock_offset"])
    if fixes.t[0] + around > imu.t[-1] or fixes.t[-1] + around < imu.t[0]:
        around = float(imu.t[0] - fixes.t[0])  # Two files on different clocks, which began about together.
    enough = len(fixes.t) >= _LEAST_FIXES and imu.t[-1] - imu.t[0] >= _LEAST_SPAN
    offsets = offsets_by_correlation(imu, fixes, around) if enough else [around]
    up = rotation_of(given["imu.mounting_rpy"])[2]
    reading, shown = find_conventions(imu, fixes if enough else None, accel_factor, offsets, up)
    return reading, shown, shown or (enough and len(offsets) == 1)


def _solve(imu: ImuLog, fixes: FixLog, reading: Reading, given: Given) -> _Solution:
    imu, given_R_imu = (
        imu.scaled(reading.gyro_scale, reading.accel_scale),
        rotation_of(given["imu.mounting_rpy"]),
    )
    arm, force = np.subtract(given["gnss.lever_arm"], given["imu.lever_arm"]), np.median(imu.accel, axis=0)

    def solve_with(base_R_imu: Array) -> _Solution:
        try:
            found = study(imu, fixes, reading, arm @ base_R_imu, given.parameters)
        except np.linalg.LinAlgError:
            raise TuningError(
                "the IMU's samples are too far from the track for any fit: check the driver"
            ) from None
        motions = found.motions if found else []
        travel = find_travel(motions)
        mounting = find_mounting(force, motions, travel, given["vehicle.model"] != "free", given_R_imu)
        return _Solution(reading, found, travel, mounting)

    solution = solve_with(given_R_imu)
    turned_arm = arm @ (solution.mounting.base_R_imu - given_R_imu)
    misplaced = np.linalg.norm(turned_arm) > given["gnss.lever_arm_sigma"]
    return solve_with(solution.mounting.base_R_imu) if misplaced else solution


def _plainest_axes(solution: _Solution, given: Given) -> Reading | None:
    """The same reading with its axes turned by half a turn, if that is less odd."""
    given_R_imu = rotation_of(given["imu.mounting_rpy"])

    def oddity(choice: tuple[Array, Reading]) -> float:
        turn, reading = choice
        off_by = angle_between(solution.mounting.base_R_imu * turn, given_R_imu)
        changed = {
            "imu.mounting_rpy": off_by > math.pi / 4,
            "imu.gyro_scale": (reading.gyro_scale < 0).any(),
            "imu.accel_scale": (reading.accel_scale < 0).any(),
        }
        contradictions = sum(bool(is_changed) and name in given for name, is_changed in changed.items())
        return sign_oddity(reading) + _OTHER_MOUNTING * off_by / math.pi + _AGAINST_THE_USER * contradictions

    turn, reading = min(half_turns(solution.reading), key=oddity)
    return reading if (turn < 0).any() else None


def _scale(name: str, factors: Array, shown: bool, given: Given) -> Findings:
    if np.allclose(factors, 1.0):
        return {}
    scale = factors * given[name]
    size, causes = abs(float(scale[0])), []
    if not np.allclose(np.abs(factors), 1.0):
        unit = next((text for unit, text in _UNIT_NAMES[name].items() if math.isclose(unit, size)), None)
        causes.append(
            f"the samples are in {unit}" if unit else f"the samples read {1 / size:.3g} times the truth"
        )
    if negated := [axis for axis, factor in zip("xyz", factors, strict=True) if factor < 0]:
        causes.append(f"the sign is wrong on {', '.join(negated)}")
    note = "; ".join(causes) + ("" if shown else "; judged by their size alone")
    return given.unless_given(name, tuple(float(f"{factor:.9g}") for factor in scale), note)


def _turn_rate(imu: ImuLog, shown: bool, given: Given) -> Findings:
    """A vehicle that truly spins fast must not be taken for a gyro in deg/s."""
    name = "imu.max_turn_rate"
    if not shown:
        return {}
    fastest = float(np.linalg.norm(imu.resampled(0.5).gyro, axis=1).max())
    if fastest <= given[name]:
        return {}
    return given.unless_given(
        name, rounded_up(name, 1.5 * fastest), f"the vehicle turns at {fastest:.1f} rad/s"
    )


def _lever_arm(found: Study, base_R_imu: Array, given: Given) -> Findings:
    moved = base_R_imu**2 @ found.arm_moved > 0.25
    fitted = given["imu.lever_arm"] + base_R_imu @ found.effects.mean[ARM]
    arm = np.where(moved, fitted.round(2), given["gnss.lever_arm"])
    if np.abs(arm - given["gnss.lever_arm"]).max() <= 2 * given["gnss.lever_arm_sigma"]:
        return {}
    error = float(np.sqrt(base_R_imu**2 @ found.effects.sigma[ARM] ** 2)[moved].max())
    axes = ", ".join(axis for axis, is_moved in zip("xyz", moved, strict=True) if is_moved)
    note = f"fitted on {axes}, +/- {error:.2f} m; a tape measure does better"
    findings = given.unless_given("gnss.lever_arm", tuple(arm.tolist()), note)
    name = "gnss.lever_arm_sigma"
    if findings and error > given[name]:
        findings |= given.unless_given(name, rounded_up(name, error), "the standard error of the fitted arm")
    return findings


def _bias_sigma(name: str, rows: slice, found: Study, given: Given) -> Findings:
    """Raised if this start-up's bias needs it. One sample cannot justify less."""
    sizes, errors = np.abs(found.effects.mean[rows]), found.effects.sigma[rows]
    size = float(np.max(sizes * (sizes > 3 * errors)))
    if size <= given[name]:
        return given.kept(name, "it covers this recording's bias, and one start-up cannot justify less")
    return {
        name: Finding(rounded_up(name, size), True, f"raised to cover this recording's bias of {size:.2g}")
    }
