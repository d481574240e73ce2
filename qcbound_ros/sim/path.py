"""A level vehicle at constant height on the rotating WGS84 Earth, with no noise.

The only state is the attitude of the travel frame (forward, left, up) in Earth-fixed axes. Its up axis is
the ellipsoid's normal, which gives the position in closed form, so no place on Earth is singular.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from ..bounds.compiled import Array
from ..nav.events import Vector
from .motions import Motion

CHUNK = 100.0
"""A path is computed, cached and streamed in chunks of this many seconds."""
CACHED_CHUNKS = 10

# WGS84's defining and derived constants.
_A, _FLATTENING, _SPIN, _GM = 6378137.0, 1 / 298.257223563, 7.292115e-5, 3.986004418e14
_EQUATOR_GRAVITY, _POLE_GRAVITY = 9.7803253359, 9.8321849378
_B = _A * (1 - _FLATTENING)
_C2 = _A**2 - _B**2


class Poses(NamedTuple):
    """The travel frame at k times."""

    t: Array
    position: Array
    """(k, 3), Earth-fixed."""
    ecef_R_travel: Array
    speed: Array
    rate: Array
    """(k, 3) turn rate against the Earth, in travel axes."""


class Inertial(NamedTuple):
    """What a perfect IMU reads, in travel axes: means over the k intervals that end at `t`."""

    t: Array
    rate: Array
    force: Array
    force_gradient: Array
    """(k, 3, 3): an IMU at the lever arm r reads force + force_gradient @ r."""


def ticks(chunk: int, rate: float) -> Array:
    """The sample times of one chunk, after the last one before it."""
    first, last = (math.floor(index * CHUNK * rate + 1e-6) for index in (chunk, chunk + 1))
    return np.arange(first, last + 1) / rate


def ecef_R_enu(lat: Any, lon: Any) -> Rotation:
    """From east, north and up at latitudes and longitudes in degrees, to Earth-fixed axes."""
    return Rotation.from_euler("ZX", np.stack([lon + 90.0, 90.0 - lat], -1), degrees=True)


class Path:
    """Get one from `cached_path`, so that every seed shares the work."""

    def __init__(self, motion: Motion, origin: Vector, yaw: float) -> None:
        self._motion, self._height = motion, origin[2]
        self._starts = [(ecef_R_enu(origin[0], origin[1]) * Rotation.from_rotvec([0, 0, yaw])).as_quat()]
        self._pieces = lru_cache(CACHED_CHUNKS)(self._integrate)
        self.inertial = lru_cache(CACHED_CHUNKS)(self._inertial)
        self.sampled = lru_cache(3 * CACHED_CHUNKS)(lambda chunk, rate: self.poses(ticks(chunk, rate)[1:]))

    def poses(self, t: Array) -> Poses:
        """At any times from 0 on."""
        quaternions = np.empty((len(t), 4))
        chunks = np.maximum(np.ceil(t / CHUNK) - 1, 0).astype(int)
        for chunk in np.unique(chunks).tolist():
            for begin, end, solution in self._pieces(chunk):
                if (inside := (t >= begin) & (t <= end)).any():
                    quaternions[inside] = solution(t[inside]).T
        attitude = Rotation.from_quat(quaternions).as_matrix() if len(t) else np.empty((0, 3, 3))
        up = attitude[:, :, 2]
        surface = up * [_A**2, _A**2, _B**2] / np.sqrt(_A**2 - _C2 * up[:, 2:] ** 2)
        rate = np.stack(self._rate(t, *attitude[:, 2].T), -1)
        return Poses(t, surface + self._height * up, attitude, self._motion.speed(t), rate)

    def _rate(self, t: Any, kx: Any, ky: Any, kz: Any) -> tuple[Any, Any, Any]:
        """The turn rate that keeps the vehicle level; k is the Earth's axis in travel axes.

        The radii of curvature are the matrix (N + h) I - bulge k k' in the level plane. The normal tips
        at its inverse times the velocity.
        """
        root = (_A**2 - _C2 * kz * kz) ** 0.5
        radius, bulge = _A**2 / root + self._height, _C2 * _A**2 / root**3
        extra = bulge * kx / (radius - bulge * (kx * kx + ky * ky))
        tipping = self._motion.speed(t) / radius
        return -tipping * extra * ky, tipping * (1 + extra * kx), self._motion.yaw_rate(t)

    def _derivative(self, t: float, quaternion: Array, begin: float, end: float) -> list[float]:
        x, y, z, w = quaternion.tolist()
        t = min(max(t, begin + 1e-9), end - 1e-9)  # Stay on this side of a step.
        axis = 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)
        p, q, r = (float(rate) / 2 for rate in self._rate(t, *axis))
        return [w * p + y * r - z * q, w * q + z * p - x * r, w * r + x * q - y * p, -x * p - y * q - z * r]

    def _corners(self, begin: float, end: float) -> list[float]:
        return sorted({t for t in self._motion.corners(end) if begin < t < end})

    def _integrate(self, chunk: int) -> list[tuple[float, float, Any]]:
        """The smooth pieces of one chunk, each as its span and its attitude against time."""
        while len(self._starts) <= chunk:
            self._pieces(len(self._starts) - 1)
        begin, end = chunk * CHUNK, (chunk + 1) * CHUNK
        pieces, state = [], self._starts[chunk]
        for span in pairwise([begin, *self._corners(begin, end), end]):
            solved = solve_ivp(
                self._derivative, span, state, "DOP853", dense_output=True, args=span, rtol=1e-12, atol=1e-12
            )
            pieces.append((*span, solved.sol))
            state = solved.y[:, -1] / np.linalg.norm(solved.y[:, -1])
        if len(self._starts) == chunk + 1:
            self._starts.append(state)
        return pieces

    def _inertial(self, chunk: int, rate: float) -> Inertial:
        """Two-point Gauss quadrature between samples and corners; derivatives are exact differences."""
        t = ticks(chunk, rate)
        edges = np.union1d(t, self._corners(t[0], t[-1]))
        widths = np.diff(edges)[:, None]
        nodes = self.poses((edges[:-1, None] + widths * (0.5 + np.array([-1, 1]) / math.sqrt(12))).ravel())
        weights, firsts = np.repeat(widths * rate / 2, 2), 2 * np.searchsorted(edges, t[:-1])

        def mean(values: Array) -> Array:
            return np.add.reduceat((values.T * weights).T, firsts)

        earth = _SPIN * nodes.ecef_R_travel[:, 2]
        turning = _cross_matrices(nodes.rate + 2 * earth)
        lift = _lift(nodes.ecef_R_travel[:, 2], self._height)
        force = mean(turning[:, :, 0] * nodes.speed[:, None] + lift)
        tidal = lift[:, 2, None, None] * np.diag([1, 1, -2]) / (_A + self._height)
        gradient = mean(turning @ _cross_matrices(nodes.rate) + tidal)
        ends = self.poses(t)
        force[:, 0] += np.diff(ends.speed) * rate
        gradient += _cross_matrices(np.diff(ends.rate, axis=0) * rate)
        return Inertial(t[1:], mean(nodes.rate + earth), force, gradient)


cached_path = lru_cache(2)(Path)


def _cross_matrices(vectors: Array) -> Array:
    return np.cross(np.eye(3), vectors[:, None, :])


def _lift(axis: Array, height: float) -> Array:
    """(k, 3) minus normal gravity, in level axes in which the Earth's axis is `axis`.

    Somigliana's formula, to second order in height. Above the ellipsoid the plumb line leans to the pole.
    """
    sin = axis[:, 2]
    sin2 = sin**2
    surface = (_A * _EQUATOR_GRAVITY * (1 - sin2) + _B * _POLE_GRAVITY * sin2) / np.sqrt(_A**2 - _C2 * sin2)
    slope = 2 / _A * (1 + _FLATTENING + (_SPIN * _A) ** 2 * _B / _GM - 2 * _FLATTENING * sin2)
    lean = 2 * (_POLE_GRAVITY - _EQUATOR_GRAVITY) * height / _A * sin[:, None] * axis[:, :2]
    return np.column_stack([lean, surface * (1 - slope * height + 3 * (height / _A) ** 2)])
