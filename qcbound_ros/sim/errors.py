"""The errors that evolve at the IMU's rate: its white noise, its biases and the correlated GNSS error."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

from ..arrays import Array
from .path import CACHED_CHUNKS, CHUNK, ticks
from .scenarios import Scenario


class Errors(NamedTuple):
    """One chunk of k samples. Sample i reads too much by states[i, :6] + white[i], in base axes."""

    t: Array
    """(k + 1,), beginning with the last sample before the chunk."""
    states: Array
    """(k + 1, 9) accelerometer bias, gyro bias and unit-less GNSS error."""
    white: Array
    """(k, 6) accelerometer and gyro noise."""


class ErrorProcess:
    """Draws chunks on demand and keeps few, so that memory does not grow with the run."""

    def __init__(self, scenario: Scenario, normal: Callable[[int, tuple[int, ...]], Array]) -> None:
        """`normal(key, shape)` gives standard normal numbers, always the same for one key."""
        self._scenario, self._normal = scenario, normal
        imu = scenario.imu
        sigmas = [imu.accel_bias_sigma, imu.gyro_bias_sigma, 1.0]
        first = np.repeat(sigmas, 3) * normal(0, (9,))
        for place, given in ((0, scenario.accel_bias), (3, scenario.gyro_bias)):
            if given is not None:
                first[place : place + 3] = given
        self._starts = [first]
        self._kept: dict[int, Errors] = {}

    def chunk(self, index: int) -> Errors:
        for missing in range(len(self._starts) - 1, index):
            self.chunk(missing)
        if index not in self._kept:
            if len(self._kept) == CACHED_CHUNKS:
                del self._kept[next(iter(self._kept))]
            self._kept[index] = self._draw(index)
        if len(self._starts) == index + 1:
            self._starts.append(self._kept[index].states[-1].copy())
        return self._kept[index]

    def states_at(self, t: Array) -> Array:
        """(k, 9) at the sample nearest to each time."""
        out = np.empty((len(t), 9))
        chunks = np.maximum(np.ceil(t / CHUNK) - 1, 0).astype(int)
        for index in np.unique(chunks).tolist():
            errors, inside = self.chunk(index), chunks == index
            rows = np.rint((t[inside] - errors.t[0]) * self._scenario.imu_rate).astype(int)
            out[inside] = errors.states[np.minimum(rows, len(errors.t) - 1)]
        return out

    def white(self, count: int) -> Array:
        """(count, 6) noise of the first samples."""
        chunks = math.ceil(count / self._scenario.imu_rate / CHUNK)
        return np.vstack([self.chunk(index).white for index in range(chunks)])[:count]

    def _draw(self, index: int) -> Errors:
        s, imu = self._scenario, self._scenario.imu
        t, root_rate = ticks(index, s.imu_rate), math.sqrt(s.imu_rate)
        draws = self._normal(index + 1, (15, len(t) - 1)).T
        states = np.tile(self._starts[index], (len(t), 1))
        walks = np.repeat([imu.accel_bias_walk, imu.gyro_bias_walk], 3) / root_rate
        states[1:, :6] += np.cumsum(draws[:, 6:12] * walks, axis=0)
        # The GNSS error's recursion, x[k] - kept x[k - 1] = push[k], is a bidiagonal system.
        kept = math.exp(-1 / (s.imu_rate * s.correlation_time))
        states[1:, 6:] = math.sqrt(1 - kept**2) * draws[:, 12:]
        states[:, 6:] = solve_banded((1, 0), np.tile([[1.0], [-kept]], len(t)), states[:, 6:])
        densities = np.repeat([imu.accel_noise_density, imu.gyro_noise_density], 3)
        return Errors(t, states, draws[:, :6] * densities * root_rate)
