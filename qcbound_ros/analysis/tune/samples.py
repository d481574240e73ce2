"""The IMU's noise densities, from its samples alone."""

from __future__ import annotations

import numpy as np

from ...arrays import Array

_AVERAGES = (0.02, 0.05, 0.1, 0.2)
"""Seconds. Over shorter times a sensor's own low-pass filter hides its noise."""
_ORDER, _GAIN = 3, 20.0
"""Third differences take out smooth motion, and multiply a white noise's variance by 20."""
_BLOCK = 5.0


def sample_density(t: Array, samples: Array, spans: Array) -> float:
    """The RMS over the axes of the white noise that the samples allow, within (n, 2) spans of time.

    Vibration shows in short averages and motion in long ones, and either can only add. So each axis takes the
    least density of several lengths of average. The median over blocks leaves out knocks and wild samples.
    """
    period, variances = float(np.median(np.diff(t))), []
    for count in sorted({max(1, round(seconds / period)) for seconds in _AVERAGES}):
        whole = len(t) // count * count
        squares = np.diff(samples[:whole].reshape(-1, count, 3).mean(axis=1), _ORDER, axis=0) ** 2
        stamps = t[:whole:count][_ORDER:]
        squares = squares[np.searchsorted(spans.ravel(), stamps) % 2 == 1]
        if len(squares):
            blocks = np.array_split(squares, max(1, int(len(squares) * count * period / _BLOCK)))
            variances.append(
                np.median([block.mean(axis=0) for block in blocks], axis=0) * count * period / _GAIN
            )
    return float(np.sqrt(np.min(variances, axis=0).mean())) if variances else 0.0
