"""The same motion as the fixes and as the IMU tell it. Nothing here needs an alignment or a mounting.

turn:  the acceleration across the course, against the speed times the IMU's rate about the vertical
body:  the acceleration along and across the course, against the level force in the IMU's axes
force: the acceleration east and north, against the level force in axes that the gyro holds still

The first two hold for a vehicle that points where it goes. The last holds for any.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..inertial.earth import STANDARD_GRAVITY
from .segments import FLOOR, Match, Segments, centred, direction, levelled
from .steadied import steadied_force
from .units import CALIBRATION
from .window import Integral, RawWindow

_GRID = 0.1
"""Seconds between the steps of the dead reckoning."""
_REVERSAL = 2.0
"""Radians from one step of a segment to the next that mean a change of gear, or a course that is noise."""
_FEWEST_TURNS = 5
"""In a segment, counted by their weights. Fewer fit anything."""


class Matches(NamedTuple):
    """Each has the axes (sign, gyro, offset, segment). At sign 1 the accelerometer is negated."""

    turn: Match
    body: Match
    force: Match

    def scores(self) -> Array:
        """Each gain is a little free, or a wrong sign could win by making up for the calibration."""
        return reduce(np.add, (match.score(match.gain.clip(1 / CALIBRATION, CALIBRATION)) for match in self))

    def sharp_scores(self) -> Array:
        """With no allowance for calibration or the fixes' wander. They place a peak, but prove nothing."""
        return reduce(np.add, (match._replace(floor=FLOOR).score() for match in self))

    def blind_scores(self) -> Array:
        """(gyro, offset, segment) with each match at its best gain and sign: only the clock matters."""
        return reduce(np.add, (match.score(match.gain).max(axis=0) for match in self))


def _without_drift(force: Array) -> Array:
    """Less a steady change, which is what any bias of the gyro adds at first."""
    return centred(force, np.linspace(-1.0, 1.0, force.shape[-1]))


class Comparison:
    def __init__(self, window: RawWindow, accel_factor: float) -> None:
        self._t = t = np.arange(window.imu.t[-1], window.imu.t[0], -_GRID)[::-1]
        angle, velocity = np.split(window.imu.at(t), 2)
        velocity = accel_factor * (velocity - velocity[:, :1])
        self._delta_theta, self._delta_v = (np.diff(each, prepend=each[:, :1]) for each in (angle, velocity))
        self._body_force = Integral(t, velocity).again()
        self.segments = segments = Segments(window.fixes.t)

        east, north, _ = segments.rates(window.fixes)
        travel = east + 1j * north
        speeds, turned = np.abs(travel), np.angle(travel[:, 1:] * travel[:, :-1].conj())
        speed = np.minimum(speeds[:, 1:], speeds[:, :-1]) * (np.abs(turned) < _REVERSAL)
        across = speed * turned / segments.seconds
        has_course = speed.sum(axis=1) ** 2 > _FEWEST_TURNS * np.sum(speed**2, axis=1)
        self._turning_speed = speed * has_course[:, None]
        # The IMU's vertical is that of the force, which leans into the bend.
        tilt_cosine = STANDARD_GRAVITY / np.hypot(STANDARD_GRAVITY, across)
        self._turn = centred(across * tilt_cosine * has_course[:, None], self._turning_speed)
        self._body = centred(np.diff(speeds) / segments.seconds + 1j * across)
        force = segments.changes(window.fixes)
        force[2] += STANDARD_GRAVITY
        self._force = _without_drift(levelled(force))
        sigma = segments.rates(Integral.of(window.fixes.t, window.fix_sigma)).max(axis=1)
        self._floor = np.hypot(FLOOR, sigma / 2 / segments.seconds.mean(axis=1) ** 2)
        """A receiver's wander can look like any gentle manoeuvre."""

    @property
    def shows_motion(self) -> bool:
        """Whether the fixes accelerate by more than they may wander. If not, no score can be won."""
        return bool(np.any(np.abs(self._force).max(axis=1) > self._floor))

    def matches(self, gyro_scales: Array, gyro_biases: Array, offsets: Array) -> Matches:
        """For each of (gyros, 3) scales and biases, and with each offset added to the fixes' stamps."""
        changes, speed = self.segments.changes, self._turning_speed
        angles = gyro_scales[..., None] * (self._delta_theta - gyro_biases[..., None] * _GRID)
        yaw = Integral(self._t, np.sum(angles * direction(self._delta_v), axis=1).cumsum(axis=1))
        turn = centred(speed * changes(yaw.again(), offsets), speed)
        tables = (np.vstack((each, self._delta_v)).T.copy() for each in angles)
        steadied = Integral(self._t, np.stack([steadied_force(each).T for each in tables], axis=1))
        body = levelled(changes(self._body_force, offsets))[None]
        force = _without_drift(levelled(changes(steadied.again(), offsets)))
        return Matches(
            Match.of(np.array([self._turn, -self._turn])[:, None, None], turn, self._floor),
            Match.of(np.array([self._body, self._body.conj()])[:, None, None], body, self._floor),
            Match.of(np.array([self._force, self._force.conj()])[:, None, None], force, self._floor),
        )

    def travel(self, base_R_imu: Array) -> tuple[Match, Array]:
        """The `body` match in the base frame's axes, and the yaw of the course in those, for each segment."""
        forward, left = np.tensordot(base_R_imu[:2], self.segments.changes(self._body_force), 1)
        felt = centred(forward + 1j * left)
        return Match.of(self._body, felt, self._floor), np.angle(np.sum(felt * self._body.conj(), axis=1))

    def forward(self, sign: float, offset: float, weights: Array) -> Array:
        """The way that the vehicle mostly goes, in the IMU's axes; zero if no segment has a weight."""
        force = sign * np.nan_to_num(self.segments.changes(self._body_force, offset))
        pull = np.einsum("isk,sk,s->i", force, self._body, np.nan_to_num(weights))
        return direction(pull.real + np.cross(pull.imag, direction(force.sum(axis=(1, 2)))))
