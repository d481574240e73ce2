"""The IMU's noise densities, from its samples alone."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...arrays import Array
from .window import Integral

_AVERAGES = (0.02, 0.05, 0.1, 0.2)
"""Seconds. Over shorter times a sensor's own low-pass filter hides its noise."""
_ORDER, _GAIN = 3, 20.0
"""Third differences take out smooth motion, and multiply a white noise's variance by 20."""
_BLOCK, _FEWEST_BLOCKS = 5.0, 5
"""The median over blocks of so many seconds leaves out knocks and wild samples."""


def noise_densities(imu: Integral, counts: NDArray[np.bool_]) -> Array:
    """For each three signals, the RMS of the white noise that they allow at the stamps that count; or 0.

    Vibration shows in short averages and motion in long ones, and either can only add. So each signal takes
    the least density of several lengths of average.
    """
    spacing, variances = float(np.median(np.diff(imu.t))), []
    for count in {max(1, round(seconds / spacing)) for seconds in _AVERAGES}:
        stamps, seconds = imu.t[::count], count * spacing
        squares = np.diff(np.diff(imu.values[:, ::count]) / np.diff(stamps), _ORDER) ** 2
        squares = squares[:, counts[::count][_ORDER + 1 :]]
        if squares.shape[1] >= _FEWEST_BLOCKS:
            blocks = np.array_split(squares, max(_FEWEST_BLOCKS, int(squares.shape[1] * seconds / _BLOCK)), 1)
            variances.append(np.median([block.mean(axis=1) for block in blocks], axis=0) * seconds / _GAIN)
    least = np.min(variances, axis=0) if variances else np.zeros(len(imu.values))
    return np.sqrt(least.reshape(-1, 3).mean(axis=1))
