"""How the IMU is mounted, from gravity and the direction of travel; and what kind of vehicle moves so."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from transforms3d.euler import euler2mat, mat2euler

from ...arrays import Array
from ...nav.diagnosis.evidence import MOVING
from ...nav.events import Vector
from .segments import SmoothedMotion

_SQUARE = Rotation.create_group("O").as_matrix().round()
"""The 24 mountings in which the axes of the IMU lie along those of the vehicle."""
_WEAKEST_HEADING = 0.35
_LEAST_HEADING_SIGMA = 0.01
_ON_WHEELS, _NOSE_FIRST = math.radians(2), math.radians(20)
"""The median angle between the travel and one fixed axis, for a wheeled vehicle and for a fixed wing."""
_KNOWN_YAW = math.radians(12)
_EXACTLY, _ROUGHLY = math.radians(3), math.radians(25)
"""Smaller angles from a square mounting are left out: the first where wheels show them, else the second."""


class TravelAxis(NamedTuple):
    """The vehicle mostly moves along one axis of its own."""

    forward: Array
    """In the IMU's axes."""
    yaw_error: float
    on_wheels: bool


class Mounting(NamedTuple):
    base_R_imu: Array
    tolerance: float
    """A mounting within this angle does not contradict the data."""
    note: str

    @property
    def rpy(self) -> Vector:
        angles = np.array(mat2euler(self.base_R_imu, "sxyz"))
        angles[np.isclose(angles, -math.pi)] = math.pi
        roll, pitch, yaw = (angles.round(6) + 0.0).tolist()
        return roll, pitch, yaw


def rotation_of(rpy: Vector) -> Array:
    return euler2mat(*rpy, "sxyz")


def angle_between(one: Array, other: Array) -> float:
    return math.acos(np.clip((np.sum(one * other) - 1) / 2, -1.0, 1.0))


def find_travel(motions: Sequence[SmoothedMotion]) -> TravelAxis | None:
    """None if the vehicle moves in any direction, or its heading is too weakly seen to tell."""
    segments = []
    for motion in motions:
        velocity = motion.body_velocity(np.zeros(3))
        speed = np.linalg.norm(velocity, axis=1)
        fast = speed > max(MOVING, speed.max() / 3)
        if motion.heading_sigma < _WEAKEST_HEADING and fast.any():
            heading_sigma = math.hypot(motion.heading_sigma, _LEAST_HEADING_SIGMA)
            segments.append(
                (
                    velocity[fast] / speed[fast, None],
                    motion.enu_R_imu[fast, 2],
                    np.full(fast.sum(), heading_sigma),
                )
            )
    if not segments:
        return None
    direction, up, sigma = (np.concatenate(column) for column in zip(*segments, strict=True))
    weight = robust = sigma**-2
    for _ in range(3):  # A line, not a mean, since the vehicle may reverse.
        forward = np.linalg.eigh(direction.T * robust @ direction)[1][:, -1]
        off = np.arccos(np.minimum(np.abs(direction @ forward), 1.0))
        usual = _weighted_median(off, weight)
        robust = weight / (1 + (off / (3 * usual + 1e-9)) ** 2)
    forward = forward * math.copysign(1.0, weight @ direction @ forward)
    typical_sigma = _weighted_median(sigma, weight)
    yaw_error = max(1.5 * usual, typical_sigma) / math.sqrt(len(segments))
    if usual > _NOSE_FIRST or yaw_error > _KNOWN_YAW:
        return None
    normal = up.mean(axis=0) - forward * (forward @ up.mean(axis=0))
    climb = _weighted_median(np.abs(direction @ normal), weight)
    return TravelAxis(forward, yaw_error, climb < _ON_WHEELS and usual < _ON_WHEELS + typical_sigma)


def find_mounting(
    force: Array, motions: Sequence[SmoothedMotion], travel: TravelAxis | None, wheeled: bool, given: Array
) -> Mounting:
    """`force` is the usual specific force. What the data do not show stays as in `given`, a base_R_imu."""
    up = force / np.linalg.norm(force)
    if travel and (wheeled or travel.on_wheels):
        # In bends the force leans outwards, but the vertical that the segments found does not.
        up = np.mean([motion.enu_R_imu[:, 2].mean(axis=0) for motion in motions], axis=0)
        limits = np.array([_EXACTLY, _EXACTLY, max(_EXACTLY, 3 * travel.yaw_error)])
        note = f"from gravity and the direction of travel; yaw +/- {math.degrees(travel.yaw_error):.1f} deg"
        return Mounting(_squared(_axes(travel.forward, up), limits), 2 * float(limits.max()), note)
    if travel:
        measured = _axes(travel.forward - up * (up @ travel.forward), up)
        note = "from gravity, and taking the vehicle to move nose first"
        return Mounting(_squared(measured, np.full(3, _ROUGHLY)), 1.5 * _ROUGHLY, note)
    note = "from gravity alone: the motion does not show which way is forward, so check the yaw"
    if up @ given[2] > math.cos(_ROUGHLY):
        return Mounting(given, _ROUGHLY, note)
    forward = given[0] if abs(up @ given[0]) < math.sqrt(0.5) else np.cross(given[1], up)
    measured = _axes(forward - up * (up @ forward), up)
    return Mounting(_squared(measured, np.full(3, _ROUGHLY)), _ROUGHLY, note)


def _axes(forward: Array, up: Array) -> Array:
    """The base_R_imu with exactly this forward axis, and its z axis as near to `up` as that allows."""
    left = np.cross(up, forward)
    rows = np.array([forward, left, np.cross(forward, left)])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _squared(base_R_imu: Array, limits: Array) -> Array:
    """The same, without any roll, pitch or yaw from the nearest square mounting that is within its limit."""
    square = max(_SQUARE, key=lambda candidate: np.sum(candidate * base_R_imu))
    angles = np.array(mat2euler(base_R_imu @ square.T, "sxyz"))
    return euler2mat(*np.where(np.abs(angles) > limits, angles, 0.0), "sxyz") @ square


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
