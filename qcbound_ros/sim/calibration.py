"""The constant errors of one run's sensors, of which the navigator knows only the sigmas."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from .scenarios import Scenario


class Calibration(NamedTuple):
    """The fields of `Scenario` with the same names, where those that it leaves open have been drawn."""

    gyro_matrix: Array
    accel_matrix: Array
    time_offset_error: float
    lever_arm_error: Array
    gnss_bias: Array


def draw_calibration(scenario: Scenario, normal: Callable[[int, tuple[int, ...]], Array]) -> Calibration:
    """`normal(key, shape)` gives standard normal numbers, always the same for one key."""
    s = scenario

    def error(key: int, given: ArrayLike | None, sigmas: Array) -> Array:
        return sigmas * normal(key, sigmas.shape) if given is None else np.array(given, float)

    def matrix_sigmas(scale_sigma: float) -> Array:
        return np.where(np.eye(3, dtype=bool), scale_sigma, s.cross_axis_sigma)

    return Calibration(
        gyro_matrix=error(0, s.gyro_matrix, matrix_sigmas(s.gyro_scale_sigma)),
        accel_matrix=error(1, s.accel_matrix, matrix_sigmas(s.accel_scale_sigma)),
        time_offset_error=float(error(2, s.time_offset_error, np.array(s.gnss_time_offset_sigma))),
        lever_arm_error=error(3, s.lever_arm_error, np.full(3, s.gnss_lever_arm_sigma)),
        gnss_bias=error(4, s.gnss_bias, np.full(3, s.gnss_sigma * math.sqrt(s.gnss_constant_fraction))),
    )
