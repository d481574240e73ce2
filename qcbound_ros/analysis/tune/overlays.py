"""Two ways to lay the IMU's samples over pieces of the track, and so to judge a reading of them."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Array
from .logs import FixLog, ImuLog, Mask
from .reckoning import Reckoning, best_rotation, detrended, pieces

_STEP = 0.1
_MOST_PIECES = 60
"""Of each length."""
_MOST_FIXES = 20
_CLOSE_FIT = 0.2
"""Metres. Differences between misfits below this, or below half the fixes' sigma, are no evidence."""
_CLEAR_SCORE = 4.0
_LEAST_SCATTER = 0.1
_OVERFIT = 0.1
"""What a wrong reading can gain in log misfit by turning its own errors to follow the fixes' noise."""


class Reading(NamedTuple):
    """One way to read a recording. The scales multiply the samples as the user's settings leave them."""

    gyro_scale: Array
    accel_scale: Array
    offset: float
    gyro_bias: Array
    """A first guess, after scaling."""


class Overlay(Protocol):
    def misfit(self, reading: Reading) -> Array:
        """The log of each piece's mean square misfit; NaN where the IMU has no samples."""


def beats(misfit: Array, other: Array) -> bool:
    """Whether the first is clearly the better. Only manoeuvres tell, so the scatter is that of the losses."""
    gains = (other - misfit)[np.isfinite(other - misfit)]
    if not len(gains):
        return False
    scatter = max(math.sqrt(2 * np.mean(np.minimum(gains, 0.0) ** 2)), _LEAST_SCATTER)
    clear = np.sign(gains) * np.maximum(np.abs(gains) - _OVERFIT, 0.0)
    independent = len(gains) / 2  # The pieces overlap by half.
    return bool(clear.mean() * math.sqrt(independent) > _CLEAR_SCORE * scatter)


class _Pieces:
    """Stacked, and padded to one size with rows of no weight."""

    def __init__(self, imu: ImuLog, fixes: FixLog, lengths: tuple[float, ...]) -> None:
        found = []
        for length in sorted({max(length, 7 * fixes.period) for length in lengths}):
            fastest_first = sorted(pieces(fixes, length, length / 2, _MOST_FIXES), key=lambda p: -p.speed)
            found += fastest_first[:_MOST_PIECES]
        self.t, self.weight = np.zeros((2, len(found), _MOST_FIXES))
        self.track, self.target = np.zeros((2, len(found), _MOST_FIXES, 3))
        self.detrender = np.zeros((len(found), _MOST_FIXES, _MOST_FIXES))
        for row, piece in enumerate(found):
            count = len(piece.t)
            self.t[row] = np.pad(piece.t, (0, _MOST_FIXES - count), "edge")
            self.weight[row, :count] = 1 / math.sqrt(count)
            self.track[row, :count], self.target[row, :count] = piece.track, piece.target
            self.detrender[row, :count, :count] = detrended(piece.t, np.eye(count)) / math.sqrt(count)
        self._imu, self._floor = imu, max(_CLOSE_FIT, fixes.typical_sigma / 2)
        self._covered: dict[float, Mask] = {}

    def log_misfit(self, square: Array, offset: float) -> Array:
        if offset not in self._covered:
            self._covered[offset] = self._imu.unbroken(self.t[:, 0] + offset, self.t[:, -1] + offset)
        return np.where(self._covered[offset], np.log(square + self._floor**2), np.nan)


class ForceOverlay:
    """Dead reckoning on both sensors. It suits any vehicle whose accelerations show in its fixes."""

    def __init__(self, imu: ImuLog, fixes: FixLog) -> None:
        self._imu, self._pieces = imu.resampled(_STEP), _Pieces(imu, fixes, (8.0, 20.0))
        self._target = self._pieces.detrender @ self._pieces.target
        self._latest: tuple[bytes, Reckoning] | None = None

    def misfit(self, reading: Reading) -> Array:
        sign = np.sign(reading.accel_scale[0])
        position = sign * self._reckoning(reading, sign).position(self._pieces.t + reading.offset)
        shape = self._pieces.detrender @ position
        shape = shape @ best_rotation(self._target.swapaxes(1, 2) @ shape).swapaxes(1, 2)
        # The length is free too, by some percent: an accelerometer's bias along gravity looks like that.
        stretch = np.sum(shape * self._target, axis=(1, 2)) / (np.sum(shape**2, axis=(1, 2)) + 1e-30)
        error = self._target - np.clip(stretch, 0.85, 1.15)[:, None, None] * shape
        error[:, :, 2] /= 2  # Heights are the worse.
        return self._pieces.log_misfit(np.sum(error**2, axis=(1, 2)), reading.offset)

    def _reckoning(self, reading: Reading, sign: float) -> Reckoning:
        """Readings that differ only in the offset or the accelerometer's sign share one."""
        key = np.r_[reading.gyro_scale, sign * reading.accel_scale, reading.gyro_bias].tobytes()
        if self._latest is None or self._latest[0] != key:
            imu = self._imu.scaled(reading.gyro_scale, sign * reading.accel_scale)
            self._latest = key, Reckoning(imu, reading.gyro_bias)
        return self._latest[1]


class CourseOverlay:
    """The path of a vehicle that turns as its gyro does. It suits a slow robot with coarse fixes."""

    def __init__(self, imu: ImuLog, fixes: FixLog) -> None:
        self._imu, self._pieces = imu.resampled(_STEP), _Pieces(imu, fixes, (20.0, 40.0))
        self._force = np.median(imu.accel, axis=0)
        self._track = self._centred(self._pieces.track[:, :, 0] + 1j * self._pieces.track[:, :, 1])

    def misfit(self, reading: Reading) -> Array:
        """The speed and the first heading are free, and the speed may change steadily."""
        up = reading.accel_scale * self._force
        yaw_rate = (reading.gyro_scale * self._imu.gyro - reading.gyro_bias) @ up / np.linalg.norm(up)
        course = np.exp(1j * _STEP * np.cumsum(yaw_rate))
        t, since = self._pieces.t + reading.offset, self._imu.t - self._imu.t[0]
        steady, rising = (
            self._centred(np.interp(t, self._imu.t, _STEP * np.cumsum(speed * course)))
            for speed in (1, since)
        )
        rising -= (t[:, :1] - self._imu.t[0]) * steady
        error = _without(_without(self._track, steady), _without(rising, steady))
        return self._pieces.log_misfit(np.sum(np.abs(error) ** 2, axis=1), reading.offset)

    def _centred(self, path: Array) -> Array:
        weight = self._pieces.weight
        return weight * (path - np.sum(weight**2 * path, axis=1, keepdims=True))


def _without(rows: Array, shapes: Array) -> Array:
    """Each complex row, less the multiple of its shape that fits it best."""
    sizes = np.sum(np.abs(shapes) ** 2, axis=1, keepdims=True) + 1e-30
    return rows - shapes * np.sum(np.conj(shapes) * rows, axis=1, keepdims=True) / sizes
