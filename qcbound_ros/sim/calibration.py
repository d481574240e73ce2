"""The constant errors of one run's sensors, of which the navigator knows only the sigmas."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf

from ..arrays import Array
from .scenarios import Scenario


class Calibration(NamedTuple):
    """The fields of `Scenario` with the same names, where those that it leaves open have been drawn."""

    gyro_matrix: Array
    accel_matrix: Array
    time_offset_error: float
    lever_arm_error: Array
    gnss_bias: Array
    baseline_yaw_error: float
    velocity_time_offset_error: float
    heading_time_offset_error: float
    odometry_time_offset_error: float
    velocity_bias: Array
    heading_bias: float
    wheel_bias: float
    clock_drift: float
    dead_band: float

    @property
    def has_aid_errors(self) -> bool:
        """Any of those from `baseline_yaw_error` on."""
        return any(map(np.any, self[self._fields.index("baseline_yaw_error") :]))


def draw_calibration(scenario: Scenario, normal: Callable[[int, tuple[int, ...]], Array]) -> Calibration:
    """`normal(key, shape)` gives standard normal numbers, always the same for one key."""
    s = scenario

    def error(key: int, given: ArrayLike | None, sigmas: Array) -> Array:
        return sigmas * normal(key, sigmas.shape) if given is None else np.array(given, float)

    def number(key: int, given: float | None, sigma: float) -> float:
        return float(error(key, given, np.array(sigma)))

    def within(key: int, given: float | None, limit: float) -> float:
        """Evenly from -limit to limit."""
        return limit * float(erf(normal(key, ()) / math.sqrt(2))) if given is None else given

    def matrix_sigmas(scale_sigma: float) -> Array:
        return np.where(np.eye(3, dtype=bool), scale_sigma, s.cross_axis_sigma)

    return Calibration(
        gyro_matrix=error(0, s.gyro_matrix, matrix_sigmas(s.gyro_scale_sigma)),
        accel_matrix=error(1, s.accel_matrix, matrix_sigmas(s.accel_scale_sigma)),
        time_offset_error=number(2, s.time_offset_error, s.gnss_time_offset_sigma),
        lever_arm_error=error(
            3, s.lever_arm_error, np.full(3, s.unknown_arm_sigma or s.gnss_lever_arm_sigma)
        ),
        gnss_bias=error(4, s.gnss_bias, np.full(3, s.gnss_sigma * math.sqrt(s.gnss_constant_fraction))),
        baseline_yaw_error=number(5, s.baseline_yaw_error, s.baseline_yaw_sigma),
        velocity_time_offset_error=number(6, s.velocity_time_offset_error, s.velocity_time_offset_sigma),
        heading_time_offset_error=number(7, s.heading_time_offset_error, s.heading_time_offset_sigma),
        odometry_time_offset_error=number(8, s.odometry_time_offset_error, s.odometry_time_offset_sigma),
        velocity_bias=error(
            9, s.velocity_bias, np.full(3, s.velocity_sigma * math.sqrt(s.velocity_constant_fraction))
        ),
        heading_bias=number(10, s.heading_bias, s.heading_sigma * math.sqrt(s.heading_constant_fraction)),
        wheel_bias=number(11, s.wheel_bias, s.odometry_sigma * math.sqrt(s.odometry_constant_fraction)),
        clock_drift=within(12, s.clock_drift, s.gnss_clock_drift),
        dead_band=abs(within(13, s.dead_band, s.odometry_least_speed)),
    )
