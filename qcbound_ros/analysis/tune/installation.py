"""How the IMU and the receiver are installed: units, signs, mounting, lever arm, clock and biases."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...nav.diagnosis.clock import TimeOffset
from ...nav.diagnosis.evidence import Evidence, diagnose
from ...nav.diagnosis.units import DEGREES, G
from ...nav.diagnosis.window import Integral, RawWindow
from .arm import Arm, arm_findings, find_arm
from .clock import FIX_OFFSET, IMU_OFFSET, imu_lateness, offset_by_arrival, offset_finding
from .findings import Findings, Given, TunedValue, TuningError, rounded_up
from .logs import AidLog, FixLog, ImuLog
from .mounting import Mounting, TravelAxis, angle_between, find_mounting, find_travel, rotation_of
from .segments import ACCEL_BIAS, GYRO_BIAS, OFFSET
from .study import Study, study

_LONGEST_WINDOW = 900.0
"""Seconds of a recording that are diagnosed, which limits the memory."""
_ROUGH_OFFSET = 1.5
"""Seconds by which the offset of a diagnosis can be off."""


class Installation(NamedTuple):
    findings: Findings
    study: Study | None
    """None if there is too little motion."""
    base_R_imu: Array
    travel: TravelAxis | None
    offset: float
    """Of the fixes. This and the mounting are as the data show them, whatever the user gave."""
    wheel_offset: TimeOffset
    arm: Arm
    imu_lateness: float
    """The findings move the IMU's clock back by this. The study and the two offsets are on the old one."""
    is_offset_fitted: bool
    study_of: Callable[[FixLog], Study | None]
    """The same study, on some of the fixes."""


class _Solution(NamedTuple):
    study: Study | None
    travel: TravelAxis | None
    mounting: Mounting


def find_installation(
    raw: ImuLog, fixes: FixLog, wheels: AidLog | None, leads: dict[str, Array], given: Given
) -> Installation:
    """`leads` are those of `clock.leads`."""
    imu = raw.scaled(np.array(given["imu.gyro_scale"]), np.array(given["imu.accel_scale"]))
    evidence = _diagnosed(imu, fixes, wheels, leads, given)
    scales, shown = evidence.scales, evidence.scales.gyro_shown
    imu = imu.scaled(scales.gyro, scales.accel)
    found, travel, mounting = _solve(imu, fixes, evidence, given)

    findings = _scale("imu.gyro_scale", scales.gyro, shown, given)
    findings |= _scale("imu.accel_scale", scales.accel, True, given)
    if scales.sign_oddity:
        given.advice.append(
            "A sign of the IMU is wrong. On level ground several cures fit alike, so check by tilting the "
            "vehicle that each gyro axis turns by the right-hand rule."
        )
    name = "imu.mounting_rpy"
    off_by = angle_between(mounting.base_R_imu, rotation_of(given[name]))
    if off_by > 1e-3:
        findings |= given.unless_given(name, mounting.rpy, mounting.note, off_by > mounting.tolerance)
    if travel is None and name not in given:
        findings[name] = TunedValue(mounting.rpy, False, mounting.note)
    keeps_mounting = "imu.mounting_rpy" in given and off_by <= mounting.tolerance
    base_R_imu = rotation_of(given["imu.mounting_rpy"]) if keeps_mounting else mounting.base_R_imu
    findings |= _turn_rate(imu, shown, given)
    rough = evidence.fix_offset.seconds
    offset, error, in_step = rough, math.inf, shown or evidence.fix_offset.is_shown
    # With no match between samples and track, a fit would only follow the fixes' noise.
    fitted = found if found and in_step and abs(found.effects.mean[OFFSET] - offset) < _ROUGH_OFFSET else None
    if fitted:
        offset, error = float(fitted.effects.mean[OFFSET]), float(fitted.effects.sigma[OFFSET])
    arm = find_arm(fitted, base_R_imu, given)
    findings |= arm_findings(arm, given)
    fallback = rough if abs(rough - given[FIX_OFFSET]) > _ROUGH_OFFSET else given[FIX_OFFSET]
    if lateness := imu_lateness(offset, error, given):
        note = f"the fixes seem early, so the IMU is late; standard error {1e3 * error:.1f} ms"
        findings[IMU_OFFSET] = TunedValue(-lateness, True, note)
    else:
        findings |= offset_finding(FIX_OFFSET, offset, error, fallback, given)
    if found:
        findings |= _bias_sigma("imu.accel_bias_sigma", ACCEL_BIAS, found, given)
        findings |= _bias_sigma("imu.gyro_bias_sigma", GYRO_BIAS, found, given)
    offset = fallback if error > 0.3 else offset
    return Installation(
        findings,
        found,
        base_R_imu,
        travel,
        offset,
        evidence.wheel_offset,
        arm,
        lateness,
        is_offset_fitted=fitted is not None,
        study_of=lambda some: _studied(imu, some, evidence, base_R_imu, given),
    )


def _diagnosed(
    imu: ImuLog, fixes: FixLog, wheels: AidLog | None, leads: dict[str, Array], given: Given
) -> Evidence:
    """Its offsets are whole: they include those of the settings, or of the order of arrival."""
    limit = given["filter.max_clock_offset"]
    fix_shift = offset_by_arrival(leads.get("fix"), given["gnss.time_offset"], limit)
    wheel_shift = offset_by_arrival(leads.get("odometry"), given["odometry.time_offset"], limit)
    if not len(fixes.t):  # A track that goes nowhere shows nothing.
        fixes = fixes._replace(t=imu.t[[0, -1]] - fix_shift, track=np.zeros((2, 3)), sigma=np.ones((2, 3)))
    if fixes.t[0] + fix_shift > imu.t[-1] or fixes.t[-1] + fix_shift < imu.t[0]:
        fix_shift = float(imu.t[0] - fixes.t[0])  # Two files on different clocks, which began about together.
    track = Integral(fixes.t + fix_shift, fixes.track.T)
    rolled = wheels and Integral.of(wheels.t + wheel_shift, wheels.values[:, 0])
    window = RawWindow(imu.integral, imu.period, track, fixes.sigma[:, :2].max(axis=1), rolled)
    evidence = diagnose(_busiest_part(window), given.parameters)
    if evidence is None:
        raise TuningError(
            "the specific force has no steady length, so gravity seems to have been removed from it: "
            "record the raw IMU topic"
        )
    return evidence._replace(
        fix_offset=evidence.fix_offset.plus(fix_shift), wheel_offset=evidence.wheel_offset.plus(wheel_shift)
    )


def _busiest_part(window: RawWindow) -> RawWindow:
    """Of a long recording, the part in which the vehicle travels furthest."""
    stamps = np.arange(window.imu.t[0], window.imu.t[-1], _LONGEST_WINDOW / 100)
    if len(stamps) <= 100:
        return window
    start = stamps[np.convolve(np.hypot(*window.fixes.means(stamps)[:2]), np.ones(100), "valid").argmax()]
    return window.between(start, start + _LONGEST_WINDOW)


def _solve(imu: ImuLog, fixes: FixLog, evidence: Evidence, given: Given) -> _Solution:
    given_R_imu = rotation_of(given["imu.mounting_rpy"])
    force = np.median(imu.accel, axis=0)

    def solve_with(base_R_imu: Array) -> _Solution:
        found = _studied(imu, fixes, evidence, base_R_imu, given)
        motions = found.motions if found else []
        travel = find_travel(motions)
        mounting = find_mounting(force, motions, travel, given["vehicle.model"] != "free", given_R_imu)
        return _Solution(found, travel, mounting)

    solution = solve_with(given_R_imu)
    turned_arm = _given_arm(given) @ (solution.mounting.base_R_imu - given_R_imu)
    misplaced = np.linalg.norm(turned_arm) > given["gnss.lever_arm_sigma"]
    return solve_with(solution.mounting.base_R_imu) if misplaced else solution


def _given_arm(given: Given) -> Array:
    """From the IMU to the antenna, in the base frame's axes."""
    return np.subtract(given["gnss.lever_arm"], given["imu.lever_arm"])


def _studied(imu: ImuLog, fixes: FixLog, evidence: Evidence, base_R_imu: Array, given: Given) -> Study | None:
    try:
        return study(imu, fixes, evidence, _given_arm(given) @ base_R_imu, given.parameters)
    except np.linalg.LinAlgError:
        raise TuningError(
            "the IMU's samples are too far from the track for any fit: check the driver"
        ) from None


def _scale(name: str, factors: Array, shown: bool, given: Given) -> Findings:
    if np.allclose(factors, 1.0):
        return {}
    scale = factors * given[name]
    size, causes = abs(float(scale[0])), []
    if not np.allclose(np.abs(factors), 1.0):
        unit = DEGREES if name == "imu.gyro_scale" else G
        reads = (
            f"are in {unit.name}"
            if math.isclose(size, unit.factor)
            else f"read {1 / size:.3g} times the truth"
        )
        causes.append(f"the samples {reads}")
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


def _bias_sigma(name: str, rows: slice, found: Study, given: Given) -> Findings:
    """Raised if this start-up's bias needs it. One sample cannot justify less."""
    sizes, errors = np.abs(found.effects.mean[rows]), found.effects.sigma[rows]
    size = float(np.max(sizes * (sizes > 3 * errors)))
    if size <= given[name]:
        return given.kept(name, "it covers this recording's bias, and one start-up cannot justify less")
    return {
        name: TunedValue(rounded_up(name, size), True, f"raised to cover this recording's bias of {size:.2g}")
    }
