"""The one test of whether the IMU reads the same as it did. Its callers differ only in their tolerance."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..jit.compiled import kernel
from .inertial.model import DT, GYRO

_NOISE_SIGMAS = 5.0
_RECENT, _STEADY = 0, 1


class Tolerance(NamedTuple):
    """The IMU is steady while its recent mean stays near its mean since the last motion."""

    smoothing: float
    """Time constant of the recent mean, in seconds."""
    limits: Array
    """(6,) how near, for the rate and the specific force."""
    memory: float = math.inf
    """Time constant with which steady readings may drift."""

    @classmethod
    def of_noise(
        cls, smoothing: float, densities: ArrayLike, least: ArrayLike = 0.0, memory: float = math.inf
    ) -> Tolerance:
        """What white noise of these six densities can make of the recent mean; but at least `least`."""
        limits = _NOISE_SIGMAS * np.asarray(densities) / math.sqrt(2 * smoothing)
        return cls(smoothing, np.maximum(limits, least), memory)


@kernel
def _follow(
    means: Array, seconds: float, samples: Array, smoothing: float, limits: Array, memory: float
) -> tuple[Array, float, bool]:
    """A NaN for `seconds` starts both means afresh."""
    out, unbroken = means.copy(), not math.isnan(seconds)
    for sample in samples:
        dt, fresh = sample[DT], math.isnan(seconds)
        seconds = 0.0 if fresh else seconds + dt
        recent_share = 1.0 if fresh else dt / (smoothing + dt)
        steady_share = 1.0 if fresh else dt / (smoothing + min(seconds, memory))
        moved = False
        for i in range(6):
            out[_RECENT, i] += (sample[GYRO + i] - out[_RECENT, i]) * recent_share
            out[_STEADY, i] += (sample[GYRO + i] - out[_STEADY, i]) * steady_share
            moved |= abs(out[_RECENT, i] - out[_STEADY, i]) > limits[i]
        if moved:
            seconds, unbroken = 0.0, False
            for i in range(6):
                out[_STEADY, i] = out[_RECENT, i]
    return out, seconds, unbroken


class Steadiness(NamedTuple):
    means: Array = np.zeros((2, 6))
    seconds: float = math.nan
    """For which the IMU has been steady. NaN before the first sample."""
    unbroken: bool = False
    """Whether it was so throughout the latest samples."""

    @classmethod
    def about(cls, mean: Array, seconds: float) -> Steadiness:
        """As if the IMU had read this for so long."""
        return cls(np.array([mean, mean]), float(seconds), True)

    def after(self, samples: Array, tolerance: Tolerance) -> Steadiness:
        return Steadiness(*_follow(self.means, self.seconds, samples, *tolerance))

    @property
    def recent_force(self) -> Array:
        return self.means[_RECENT, 3:]

    @property
    def steady_force(self) -> Array:
        return self.means[_STEADY, 3:]

    @property
    def steady_rate(self) -> Array:
        return self.means[_STEADY, :3]
