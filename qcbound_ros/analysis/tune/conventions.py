"""The IMU's units and signs, and the receiver's clock: the plainest reading that matches the fixes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ...arrays import Array
from .logs import FixLog, ImuLog
from .overlays import CourseOverlay, ForceOverlay, Overlay, Reading, beats
from .reckoning import GRAVITY

DEGREE = math.pi / 180
_SAME_UNIT = 1.15
"""A factor within this of a known unit is that unit. Manoeuvres add some percent to the mean force."""
_SLOWEST, _BRISK, _FASTEST = 0.01, 6.0, 20.0
"""rad/s. Any vehicle's fastest turns lie between the first and the last, and most lie below the second."""
_NEARBY = (0.0, -1.0, -0.5, 0.5, 1.0)
"""Seconds. In a periodic motion the correlation's peak can be off by this much."""
_GYRO_SIGNS, _ACCEL_SIGNS = (0.0, 1.1, 2.2, 1.2), (0.0, 1.4, 2.8, 1.0)
"""How odd it is that none, one, two or all of a sensor's axes are negated."""
_LEFT_HANDED, _OTHER_UNIT, _OTHER_CLOCK = 1.3, 1.5, 1.5
_UPSIDE_DOWN = 0.9
"""An IMU that is mounted upside down is a little less odd than one wrong sign."""


class Conventions(NamedTuple):
    reading: Reading
    shown: bool
    """Whether the motion showed the gyro at work. If not, only gravity and the samples' size were used."""


def accel_unit(imu: ImuLog) -> float | None:
    """The factor that makes the specific force as long as gravity; None if it has no steady length."""
    lengths = np.linalg.norm(_half_seconds(imu).accel, axis=1)
    low, median, high = np.quantile(lengths, [0.25, 0.5, 0.75]).tolist()
    if not high - low < 0.4 * median:
        return None
    units = (1.0, GRAVITY, GRAVITY / 1000, 1 / imu.period, 0.3048, 0.01, 0.001, 1 / GRAVITY, 0.5, 2.0, 4.0)
    return _known_unit(GRAVITY / median, units)


def find_conventions(
    imu: ImuLog, fixes: FixLog | None, accel_factor: float, offsets: Sequence[float], up: Array
) -> Conventions:
    """Try each unit and sign at each of `offsets`, of which the first is the one to keep if in doubt.

    `up` is where the settings put it, in the IMU's axes. A half turn of both sensors about an axis is only
    another mounting. So the accelerometer is tried as it is and negated, and the gyro with every sign.
    """
    units = _gyro_units(imu, accel_factor)
    plain = Reading(np.full(3, units[0]), np.full(3, accel_factor), offsets[0], np.zeros(3))
    if fixes is None:
        return Conventions(plain, False)
    search = _Search(imu, plain, up)
    force, course = ForceOverlay(imu, fixes), CourseOverlay(imu, fixes)
    nearby = [*(offset + shift for offset in offsets[:2] for shift in _NEARBY), *offsets[2:]]
    if reading := search.shown_by(force, units, nearby) or search.shown_by(course, units, offsets):
        reading = _with_free_unit(force, reading)
        by_course = _with_free_unit(course, reading)
        # Not every vehicle turns as its course does, so the forces must agree.
        agreed = np.nansum(force.misfit(by_course) - force.misfit(reading)) < 0
        return Conventions(by_course if agreed else reading, True)
    biases = [plain._replace(gyro_bias=bias) for bias in search.biases(plain.gyro_scale)]
    return Conventions(min(biases, key=lambda reading: np.nansum(force.misfit(reading))), False)


def half_turns(reading: Reading) -> list[tuple[Array, Reading]]:
    """The signs of no turn and of each half turn of the axes, with the same reading in those axes."""
    turns = [np.array(signs, float) for signs in ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1))]
    gyro, accel, offset, bias = reading
    return [(turn, Reading(turn * gyro, turn * accel, offset, turn * bias)) for turn in turns]


def sign_oddity(reading: Reading) -> float:
    """About the number of wrong signs. Among readings that fit alike, the commoner fault is the less odd."""
    gyro, accel = reading.gyro_scale < 0, reading.accel_scale < 0
    if accel.sum() == 1 and (np.all(gyro == accel) or np.all(gyro != accel)):
        return _LEFT_HANDED
    return _GYRO_SIGNS[gyro.sum()] + _ACCEL_SIGNS[accel.sum()]


class _Search:
    def __init__(self, imu: ImuLog, plain: Reading, up: Array) -> None:
        self._plain, self._up = plain, up
        self._usual_rate, self._usual_force = np.median(imu.gyro, axis=0), np.median(imu.accel, axis=0)

    def biases(self, gyro_scale: Array) -> list[Array]:
        """None suits a vehicle that mostly circles, and the median suits an uncalibrated gyro."""
        return [np.zeros(3), gyro_scale * self._usual_rate]

    def shown_by(self, overlay: Overlay, units: Sequence[float], offsets: Sequence[float]) -> Reading | None:
        """The plainest reading that the best does not rule out; None if the gyro explains nothing."""
        readings = [
            Reading(scale, sign * self._plain.accel_scale, offset, bias)
            for unit, signs in itertools.product(units, itertools.product((1.0, -1.0), repeat=3))
            for scale in [unit * np.array(signs)]
            for bias, sign, offset in itertools.product(self.biases(scale), (1.0, -1.0), offsets)
        ]
        misfits = np.ma.masked_invalid([overlay.misfit(reading) for reading in readings])
        if not misfits.count():
            return None
        totals = (misfits - np.ma.median(misfits, axis=0)).sum(axis=1).filled(math.inf)
        best = readings[int(totals.argmin())]
        least = overlay.misfit(best)
        # A smaller factor also removes the gyro's noise, so a reading must beat having no gyro at all.
        no_gyro = overlay.misfit(best._replace(gyro_scale=np.zeros(3), gyro_bias=np.zeros(3)))
        if not beats(least, no_gyro):
            return None
        for k in sorted(range(len(readings)), key=lambda k: (self._oddity(readings[k]), totals[k])):
            misfit = misfits[k].filled(np.nan)
            is_plain = self._oddity(readings[k]) <= _UPSIDE_DOWN and misfits[k].count()
            if not beats(least, misfit) and (is_plain or beats(misfit, no_gyro)):
                return readings[k]
        return best

    def _oddity(self, reading: Reading) -> float:
        """How many faults a reading supposes."""
        signs = min(
            sign_oddity(same) + _UPSIDE_DOWN * (same.accel_scale * self._usual_force @ self._up < 0)
            for _, same in half_turns(reading)
        )
        other_unit = abs(reading.gyro_scale[0]) != self._plain.gyro_scale[0]
        other_clock = abs(reading.offset - self._plain.offset) > 1.01 * max(_NEARBY)
        return float(signs + _OTHER_UNIT * other_unit + _OTHER_CLOCK * other_clock)


def _known_unit(factor: float, units: Sequence[float]) -> float:
    near = (unit for unit in units if 1 / _SAME_UNIT < factor / unit < _SAME_UNIT)
    return next(near, float(f"{factor:.3g}"))


def _gyro_units(imu: ImuLog, accel_factor: float) -> list[float]:
    """Those that give believable turn rates, the likeliest first. The last ones may be mere guesses."""
    fastest = fastest_turn(imu)
    units = [1.0] if fastest < _BRISK else []
    others = [DEGREE, 1.0, *_shared_units(accel_factor), 2.0, 0.5, 2 * DEGREE, DEGREE / 2]
    if fastest >= _BRISK or 0 < fastest < _SLOWEST:
        others += [DEGREE / 1000, 1 / imu.period, *(rate / fastest for rate in (0.5, 0.2, 1.2))]
    for unit in others:
        if _SLOWEST < unit * fastest < _FASTEST and not any(1 / 1.5 < unit / other < 1.5 for other in units):
            units.append(unit)
    return units


def _shared_units(accel_factor: float) -> list[float]:
    """A driver that sends increments sends them of both sensors."""
    return [accel_factor, accel_factor * DEGREE] if accel_factor > 1.5 * GRAVITY else []


def fastest_turn(imu: ImuLog) -> float:
    """The rate that is held for half a second, bar a few wild samples."""
    return float(np.quantile(np.linalg.norm(_half_seconds(imu).gyro, axis=1), 0.99))


def _with_free_unit(overlay: Overlay, reading: Reading) -> Reading:
    """The same, unless the gyro is clearly off by another factor, as with a wrong range in its driver."""

    def times(factor: float) -> Reading:
        return reading._replace(gyro_scale=factor * reading.gyro_scale, gyro_bias=factor * reading.gyro_bias)

    def cost(log_factor: float) -> float:
        return float(np.nanmean(overlay.misfit(times(math.exp(log_factor)))))

    unit = abs(float(reading.gyro_scale[0]))
    best = unit * math.exp(
        minimize_scalar(cost, bounds=(-1.5, 1.5), method="bounded", options={"xatol": 0.005}).x
    )
    known = [base * power for power in (1.0, 0.5, 2.0, 0.25, 4.0) for base in (1.0, DEGREE)]
    named = [*known, DEGREE / 1000, *_shared_units(abs(float(reading.accel_scale[0])))]
    other = times(_known_unit(best, named) / unit)
    is_guess = unit not in named
    return other if is_guess or beats(overlay.misfit(other), overlay.misfit(reading)) else reading


def _half_seconds(imu: ImuLog) -> ImuLog:
    return imu.resampled(min(0.5, (imu.t[-1] - imu.t[0]) / 3))
