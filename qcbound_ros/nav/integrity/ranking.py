"""The one order of problems that the log, the diagnostics and the verdict share: causes before symptoms."""

from __future__ import annotations

from collections.abc import Iterable

from ..outputs import Problem

_CAUSES = (
    # Nothing else can be judged without usable stamps and samples.
    "zero_stamp",
    "wrong_type",
    "waiting_for_imu",
    "stopped",
    "imu_half",
    "imu_slow",
    "clock_offset",
    "late",
    "fix_unit",
    # A sensor that is wrong in a way of its own.
    "imu_frozen",
    "gyro_stuck",
    "accel_stuck",
    "slip",  # It is found only where the fixes and the IMU agree, so it overrules the next few.
    "time_offset",
    "imu_increments",
    "accel_units",
    "accel_sign",
    "gravity_removed",
    "left_handed",
    "mounting",
    "gyro_units",
    "gyro_sign",
    "imu_saturated",
    "imu_silent",
    "fix_frozen",
    "fix_rounded",
    "wheel_sign",
    "wheels_stuck",
    "heading_convention",
    "imu_noise",
)
_SYMPTOMS = (
    # What the filter notices, the most specific first. Any of the causes can give these.
    "aid_suspended",
    "reset",
    "gyro_bias",
    "accel_bias",
    "fix_jump",
    "innovations",
)
_CONSEQUENCES = ("waiting_for_fix", "weak_heading", "tf_held")
"""Warnings that follow from almost any other."""
_RIVALS_OF_AN_OFFSET = ("accel_sign", "left_handed", "gyro_units", "gyro_sign")


def is_overturned(code: str, later: Iterable[str]) -> bool:
    """Whether a problem that has ended was a first guess, by those that outlasted it.

    A few seconds of a wrong gyro can look like a time offset.
    """
    return code == "time_offset" and any(other in _RIVALS_OF_AN_OFFSET for other in later)


def rank(code: str, level: int) -> tuple[int, int]:
    """Sorts a problem before those that it can cause. One that is not listed here goes by its level."""
    if level == 0:
        return 5, 0
    for tier, codes in ((0, _CAUSES), (2, _SYMPTOMS), (4, _CONSEQUENCES)):
        if code in codes:
            return tier, codes.index(code)
    return 1 if level > 1 else 3, 0


def ranked(problems: Iterable[Problem]) -> list[Problem]:
    return sorted(problems, key=lambda problem: rank(problem.code, problem.level))
