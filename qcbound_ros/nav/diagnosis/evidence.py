"""`diagnose`: a window and the settings go in, and evidence comes out. It keeps and changes nothing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from transforms3d.euler import euler2mat

from ...arrays import Array
from ..parameters import Parameters
from .clock import TimeOffset
from .comparison import Comparison
from .noise import noise_densities
from .scales import ImuScales, Search
from .units import DEGREES, INCREMENTS, Unit, accel_unit, gyro_unit
from .wheels import WheelComparison
from .window import Integral, RawWindow

MOVING = 0.3
"""m/s. Vibration comes with motion, so the noise at rest would flatter the IMU."""
_HELD = 0.5
"""Seconds over which samples are averaged before their size is judged."""
_UNSTEADY = 0.4
"""A force whose quartiles lie this share of its length apart is not gravity."""
_BRISK = 6.0
"""rad/s. Most vehicles' fastest turns lie below this, and about a tenth of it is usual."""


class Evidence(NamedTuple):
    """The scales and each offset have a `segments.lead`, which says how sure they are."""

    scales: ImuScales
    fix_offset: TimeOffset
    wheel_offset: TimeOffset
    wheel_sign: int
    """See `WheelComparison.sign`. It takes `imu.mounting_rpy` to be right."""
    noise_densities: Array
    """Of the gyro and of the accelerometer, in SI units and in motion; 0 if there is none."""


def diagnose(window: RawWindow, parameters: Parameters) -> Evidence | None:
    """None if the specific force has no steady length, as when gravity has been removed from it."""
    t = window.imu.t
    means = window.imu.means(np.linspace(t[0], t[-1], 4 + int((t[-1] - t[0]) / _HELD)))
    rate, force = np.linalg.norm(means.reshape(2, 3, -1), axis=1)
    low, gravity, high = np.quantile(force, [0.25, 0.5, 0.75]).tolist()
    if not high - low < _UNSTEADY * gravity:
        return None
    accel = accel_unit(gravity, window.period)
    guesses = _gyro_factors(float(np.quantile(rate, 0.99)), accel, window.period)
    base_R_imu = euler2mat(*parameters.imu.mounting_rpy, "sxyz")

    scales, offset = ImuScales(np.full(3, guesses[0]), np.ones(3), np.zeros(3)), TimeOffset()
    if (comparison := Comparison(window, accel.factor)).shows_motion:
        scales, offset = Search(comparison, guesses, np.median(means, axis=1), base_R_imu).fit(window.period)
    scales = scales._replace(accel=accel.factor * scales.accel)

    imu = Integral(t, np.r_[scales.gyro, scales.accel][:, None] * window.imu.values)
    wheel_offset, wheel_sign = TimeOffset(), 0
    if window.wheels:
        wheels = WheelComparison(window.wheels, imu)
        wheel_offset, wheel_sign = wheels.offset(window.fixes, offset), wheels.sign(base_R_imu)
    noise = noise_densities(imu, _is_moving(window, t - offset.seconds))
    return Evidence(scales, offset, wheel_offset, wheel_sign, noise)


def _gyro_factors(fastest: float, accel: Unit, period: float) -> list[float]:
    """Those that make the fastest turn believable, the likeliest first."""
    shared = accel.factor if accel.name == INCREMENTS else 1.0  # A driver sends increments of both sensors.
    if shared * fastest < _BRISK:
        return [shared]
    usual = gyro_unit(_BRISK / 10 / fastest, period).factor
    in_degrees = shared * DEGREES.factor
    return [in_degrees, usual, 1.0] if in_degrees * fastest < _BRISK else [usual, in_degrees]


def _is_moving(window: RawWindow, stamps: Array, seconds: float = 10.0) -> NDArray[np.bool_]:
    east, north, _ = window.fixes.at(stamps + seconds / 2) - window.fixes.at(stamps - seconds / 2)
    return np.hypot(east, north) > max(MOVING * seconds, 2 * float(np.median(window.fix_sigma)))
