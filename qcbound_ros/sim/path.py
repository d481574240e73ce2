"""A motion on the rotating WGS84 Earth, with no noise.

The only states are the height, and the attitude of the level track frame in Earth-fixed axes. Its up axis is
the ellipsoid's normal, which gives the position in closed form, so no place on Earth is singular.
"""

from __future__ import annotations

import math
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import OdeSolution, solve_ivp
from scipy.spatial.transform import Rotation

from ..arrays import Array
from ..nav.events import Vector
from .motions import Motion, derivative

CHUNK = 100.0
"""A path is computed, cached and streamed in chunks of this many seconds."""
CACHED_CHUNKS = 10

# WGS84's defining and derived constants.
_A, _FLATTENING, _SPIN, _GM = 6378137.0, 1 / 298.257223563, 7.292115e-5, 3.986004418e14
_EQUATOR_GRAVITY, _POLE_GRAVITY = 9.7803253359, 9.8321849378
_B = _A * (1 - _FLATTENING)
_C2 = _A**2 - _B**2

_solve = partial(solve_ivp, method="DOP853", dense_output=True, rtol=1e-12, atol=1e-12)


class Poses(NamedTuple):
    """The travel frame at k times."""

    t: Array
    position: Array
    """(k, 3), Earth-fixed."""
    ecef_R_travel: Array
    velocity: Array
    rate: Array
    """(k, 3): both are against the Earth, in travel axes."""
    height: Array
    track_R_travel: Array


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


class _Piece(NamedTuple):
    """A span with no corner inside it."""

    begin: float
    end: float
    height: OdeSolution
    quaternion: OdeSolution
    """Of ecef_R_track."""


class Path:
    """Get one from `cached_path`, so that every seed shares the work."""

    def __init__(self, motion: Motion, origin: Vector, yaw: float) -> None:
        self._motion = motion
        ecef_R_track = ecef_R_enu(origin[0], origin[1]) * Rotation.from_rotvec([0, 0, yaw])
        self._starts = [(float(origin[2]), ecef_R_track.as_quat())]
        self._pieces = lru_cache(CACHED_CHUNKS)(self._integrate)
        self.inertial = lru_cache(CACHED_CHUNKS)(self._inertial)
        self.sampled = lru_cache(3 * CACHED_CHUNKS)(lambda chunk, rate: self.poses(ticks(chunk, rate)[1:]))

    def poses(self, t: Array) -> Poses:
        """At any times from 0 on."""
        height, quaternions = np.empty(len(t)), np.empty((len(t), 4))
        chunks = np.maximum(np.ceil(t / CHUNK) - 1, 0).astype(int)
        for chunk in np.unique(chunks).tolist():
            for piece in self._pieces(chunk):
                if (inside := (t >= piece.begin) & (t <= piece.end)).any():
                    height[inside] = piece.height(t[inside])[0]
                    quaternions[inside] = piece.quaternion(t[inside]).T
        ecef_R_track = Rotation.from_quat(quaternions).as_matrix() if len(t) else np.empty((0, 3, 3))
        up = ecef_R_track[:, :, 2]
        surface = up * [_A**2, _A**2, _B**2] / np.sqrt(_A**2 - _C2 * up[:, 2:] ** 2)
        track_R_travel, tilting = self._tilt(t)
        velocity = np.stack(self._motion.velocity(t), -1)
        track_rate = np.stack(self._track_rate(t, height, *ecef_R_track[:, 2].T), -1)
        return Poses(
            t=t,
            position=surface + height[:, None] * up,
            ecef_R_travel=ecef_R_track @ track_R_travel,
            velocity=_in_travel_axes(velocity, track_R_travel),
            rate=_in_travel_axes(track_rate, track_R_travel) + tilting,
            height=height,
            track_R_travel=track_R_travel,
        )

    def _tilt(self, t: Array) -> tuple[Array, Array]:
        """(k, 3, 3) track_R_travel, and (k, 3) its turn rate in travel axes."""
        pitch, roll = self._motion.tilt(t)
        pitch_rate, roll_rate = derivative(self._motion.tilt, t)
        cos, sin = np.cos(roll), np.sin(roll)
        forward = np.stack([np.cos(pitch), np.zeros(len(t)), -np.sin(pitch)], -1)
        left = np.stack([np.sin(pitch) * sin, cos, np.cos(pitch) * sin], -1)
        track_R_travel = np.stack([forward, left, np.cross(forward, left)], -1)
        return track_R_travel, np.stack([roll_rate, cos * pitch_rate, -sin * pitch_rate], -1)

    def _track_rate(self, t: Any, height: Any, kx: Any, ky: Any, kz: Any) -> tuple[Any, Any, Any]:
        """The turn rate that keeps the track frame level; k is the Earth's axis in track axes.

        The radii of curvature are the matrix (N + h) I - bulge k k' in the level plane. The normal tips
        at its inverse times the level velocity.
        """
        root = (_A**2 - _C2 * kz * kz) ** 0.5
        radius, bulge = _A**2 / root + height, _C2 * _A**2 / root**3
        meridian = radius - bulge * (kx * kx + ky * ky)
        extra_x, extra_y = bulge * kx / meridian, bulge * ky / meridian
        forward, left, _ = (speed / radius for speed in self._motion.velocity(t))
        about_x = -forward * extra_x * ky - left * (1 + extra_y * ky)
        about_y = forward * (1 + extra_x * kx) + left * extra_y * kx
        return about_x, about_y, self._motion.yaw_rate(t)

    def _climb(self, t: float, height: Array) -> list[float]:
        return [self._motion.velocity(t)[2]]

    def _turn(
        self, t: float, quaternion: Array, begin: float, end: float, height: OdeSolution
    ) -> list[float]:
        x, y, z, w = quaternion.tolist()
        t = min(max(t, begin + 1e-9), end - 1e-9)  # Stay on this side of a step.
        axis = 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)
        p, q, r = (float(rate) / 2 for rate in self._track_rate(t, height(t)[0], *axis))
        return [w * p + y * r - z * q, w * q + z * p - x * r, w * r + x * q - y * p, -x * p - y * q - z * r]

    def _corners(self, begin: float, end: float) -> list[float]:
        return sorted({t for t in self._motion.corners(end) if begin < t < end})

    def _integrate(self, chunk: int) -> list[_Piece]:
        while len(self._starts) <= chunk:
            self._pieces(len(self._starts) - 1)
        begin, end = chunk * CHUNK, (chunk + 1) * CHUNK
        pieces = []
        height, quaternion = self._starts[chunk]
        for span in pairwise([begin, *self._corners(begin, end), end]):
            climbed = _solve(self._climb, span, [height])
            turned = _solve(self._turn, span, quaternion, args=(*span, climbed.sol))
            pieces.append(_Piece(span[0], span[1], climbed.sol, turned.sol))
            height, quaternion = climbed.y[0, -1], turned.y[:, -1] / np.linalg.norm(turned.y[:, -1])
        if len(self._starts) == chunk + 1:
            self._starts.append((height, quaternion))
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

        axis, up = nodes.ecef_R_travel[:, 2], nodes.track_R_travel[:, 2]
        earth = _SPIN * axis
        turning = _cross_matrices(nodes.rate + 2 * earth)
        lift = _lift(np.einsum("kij,kj->ki", nodes.track_R_travel, axis), nodes.height)
        force = mean(
            np.einsum("kij,kj->ki", turning, nodes.velocity) + _in_travel_axes(lift, nodes.track_R_travel)
        )
        stretch = np.eye(3) - 3 * up[:, :, None] * up[:, None, :]
        tidal = lift[:, 2, None, None] * stretch / (_A + nodes.height[:, None, None])
        gradient = mean(turning @ _cross_matrices(nodes.rate) + tidal)
        ends = self.poses(t)
        force += np.diff(ends.velocity, axis=0) * rate
        gradient += _cross_matrices(np.diff(ends.rate, axis=0) * rate)
        return Inertial(t[1:], mean(nodes.rate + earth), force, gradient)


cached_path = lru_cache(2)(Path)


def _in_travel_axes(vectors: Array, track_R_travel: Array) -> Array:
    return np.einsum("ki,kij->kj", vectors, track_R_travel)


def _cross_matrices(vectors: Array) -> Array:
    return np.cross(np.eye(3), vectors[:, None, :])


def _lift(axis: Array, height: Array) -> Array:
    """(k, 3) minus normal gravity, in level axes in which the Earth's axis is `axis`.

    Somigliana's formula, to second order in height. Above the ellipsoid the plumb line leans to the pole.
    """
    sin = axis[:, 2]
    sin2 = sin**2
    surface = (_A * _EQUATOR_GRAVITY * (1 - sin2) + _B * _POLE_GRAVITY * sin2) / np.sqrt(_A**2 - _C2 * sin2)
    slope = 2 / _A * (1 + _FLATTENING + (_SPIN * _A) ** 2 * _B / _GM - 2 * _FLATTENING * sin2)
    lean = 2 * (_POLE_GRAVITY - _EQUATOR_GRAVITY) * height[:, None] / _A * sin[:, None] * axis[:, :2]
    return np.column_stack([lean, surface * (1 - slope * height + 3 * (height / _A) ** 2)])
