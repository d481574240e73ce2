"""Dead reckoning on the IMU alone, and how to lay a short segment of it over the fixes.

Over some seconds the twice integrated specific force has the shape of the track plus a fall under gravity.
The two differ by a rotation, a position and a velocity, which have closed forms. So nothing here needs an
alignment, a mounting or a kind of vehicle.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...nav.inertial.earth import STANDARD_GRAVITY
from .logs import FixLog, ImuLog, Rows

UP = np.array([0.0, 0.0, 1.0])
_EARTH_RATE = 7.292115e-5
_LEAST_FIXES = 6


class Preintegral(NamedTuple):
    """In the frame that the IMU had at its first sample, which does not turn with the Earth."""

    frame_R_imu: Array
    velocity: Array
    position: Array
    """The first and second integrals of the specific force."""


class Reckoning:
    """The integrals of evenly spaced samples in SI units."""

    def __init__(self, imu: ImuLog, gyro_bias: Array, accel_bias: Array) -> None:
        self._step = step = imu.period
        self._start = imu.t[0] - step
        self._rate = imu.gyro - gyro_bias
        self.usual_force = imu.accel.mean(axis=0) - accel_bias
        turns = Rotation.from_rotvec(self._rate * step).as_matrix()
        self._attitude = np.concatenate((np.eye(3)[None], _running_products(turns)))
        midway = (self._attitude[:-1] + self._attitude[1:]) / 2
        self._force = turned(midway, imu.accel - accel_bias)
        self._velocity = _running_sums(self._force * step)
        self._position = _running_sums((self._velocity[:-1] + self._velocity[1:]) * (step / 2))

    def rate(self, t: Array) -> Array:
        return self._rate[self._locate(t)[0]]

    def state(self, t: Array) -> Preintegral:
        row, since = self._locate(t)
        attitude = self._attitude[row] @ Rotation.from_rotvec(self._rate[row] * since).as_matrix()
        position = self._position[row] + since * (self._velocity[row] + since * self._force[row] / 2)
        return Preintegral(attitude, self._velocity[row] + since * self._force[row], position)

    def _locate(self, t: Array) -> tuple[Rows, Array]:
        row = np.clip((t - self._start) // self._step, 0, len(self._rate) - 1).astype(np.intp)
        return row, (t - self._start - row * self._step)[..., None]


class FixSegment(NamedTuple):
    """The fixes of a few seconds."""

    t: Array
    sigma: Array
    target: Array
    """What the second integral of the specific force must match: the track, as seen in free fall."""
    apex: float
    """The stamp at which that fall begins."""
    speed: float
    """Roughly: the track's extent over its duration."""
    earth_rate: Array
    """East, north and up. The target's frame does not turn with it."""

    def take(self, rows: Rows) -> FixSegment:
        return self._replace(t=self.t[rows], sigma=self.sigma[rows], target=self.target[rows])


def fix_segments(fixes: FixLog, length: float, most_fixes: int) -> list[FixSegment]:
    """One for every `length` seconds, where there are enough fixes."""
    found = []
    latitude = math.radians(fixes.latitude)
    earth = _EARTH_RATE * np.array([0.0, math.cos(latitude), math.sin(latitude)])
    for start in np.arange(fixes.t[0], fixes.t[-1] - length / 2, length):
        first, last = np.searchsorted(fixes.t, (start, start + length))
        if last - first < _LEAST_FIXES or fixes.t[last - 1] - fixes.t[first] < length / 2:
            continue
        rows = np.arange(first, last, math.ceil((last - first) / most_fixes))
        t, track = fixes.t[rows], fixes.track[rows] - np.median(fixes.track[rows], axis=0)
        since = (t - t.mean())[:, None]
        fall = STANDARD_GRAVITY * since**2 / 2 * UP
        target = track + fall + since * np.cross(earth, track + fall / 3)
        extent = 4 * float(np.median(np.hypot(track[:, 0], track[:, 1])))
        found.append(
            FixSegment(t, fixes.sigma[rows], target, float(t.mean()), extent / (t[-1] - t[0]), earth)
        )
    return found


def detrended(t: Array, values: Array) -> Array:
    """(n, 3) values less their best straight line in time."""
    since = t - t.mean()
    return values - values.mean(axis=0) - np.outer(since, since @ values) / (since @ since)


def best_rotation(cross_moment: Array) -> Array:
    """The rotations R that bring R b closest to a, from sums of a b' (Wahba's problem)."""
    left, _, right = np.linalg.svd(cross_moment)
    left[..., 2] *= np.linalg.det(left @ right)[..., None]
    return left @ right


def turned(rotations: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", rotations, vectors)


def _running_sums(steps: Array) -> Array:
    return np.vstack((np.zeros(3), np.cumsum(steps, axis=0)))


def _running_products(matrices: Array) -> Array:
    """M0, M0 M1, M0 M1 M2 and so on, by pairs, so that NumPy does the looping."""
    if len(matrices) < 2:
        return matrices
    products = matrices.copy()
    products[1::2] = _running_products(matrices[:-1:2] @ matrices[1::2])
    products[2::2] = products[1:-1:2] @ matrices[2::2]
    return products
