"""How each vehicle moves. Each function takes a float or an array of seconds.

The track frame is level, and turns with the vehicle's heading. The travel frame is the track frame after a
pitch and then a roll. Both have the axes forward, left and up.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc

from ..arrays import Array

PULL_AWAY = 10.0
"""Seconds from rest to the full motion."""
_STANDARD_GRAVITY = 9.80665


@dataclass(frozen=True)
class Motion:
    """Standing still. Subclasses move; equal motions share a cached path."""

    def speed(self, t: Any) -> Any:
        """m/s along the travel frame's forward axis; continuous."""
        return 0.0 * t

    def yaw_rate(self, t: Any) -> Any:
        """rad/s about the local vertical; at zero the vehicle follows a geodesic."""
        return 0.0 * t

    def tilt(self, t: Any) -> tuple[Any, Any]:
        """Pitch (nose down) and roll (left side up) in radians; smooth enough for `derivative`."""
        return 0.0 * t, 0.0 * t

    def velocity(self, t: Any) -> tuple[Any, Any, Any]:
        """m/s in track axes. A ground vehicle goes where it points."""
        speed, (pitch, _) = self.speed(t), self.tilt(t)
        return speed * np.cos(pitch), 0.0 * t, -speed * np.sin(pitch)

    def corners(self, end: float) -> list[float]:
        """Times, at least all those up to `end`, where a function changes its formula."""
        return []

    def after_rest(self, rest: float) -> Motion:
        """The same motion, after standing for this many seconds."""
        return AfterRest(self, rest)


class City(Motion):
    def speed(self, t: Any) -> Any:
        return 9 + 5 * np.sin(t / 9)

    def yaw_rate(self, t: Any) -> Any:
        return 0.22 * np.sin(t / 6) * (np.sin(t / 17) > 0)

    def corners(self, end: float) -> list[float]:
        return np.arange(0.0, end, 17 * math.pi).tolist()


class Highway(Motion):
    def speed(self, t: Any) -> Any:
        return 28 + np.sin(t / 30)

    def yaw_rate(self, t: Any) -> Any:
        return 0.01 * np.sin(t / 25) + 0.1 * np.sin(t) * (t < 15)

    def corners(self, end: float) -> list[float]:
        return [15.0]


class Rover(Motion):
    def speed(self, t: Any) -> Any:
        return 1 + 0.3 * np.sin(t / 5)

    def yaw_rate(self, t: Any) -> Any:
        return 0.3 * np.sin(t / 4)


class Parked(City):
    """A minute in the city, ten seconds of braking, then rest."""

    def speed(self, t: Any) -> Any:
        return super().speed(t) * _ramp((70 - t) / 10)

    def yaw_rate(self, t: Any) -> Any:
        return 0.22 * np.sin(t / 6) * (t < 60)

    def corners(self, end: float) -> list[float]:
        return [60.0, 70.0]


class Hills(Motion):
    """A winding road over hills, banked into its bends."""

    def speed(self, t: Any) -> Any:
        return 12 + 4 * np.sin(t / 4)

    def yaw_rate(self, t: Any) -> Any:
        return 0.18 * np.sin(t / 3)

    def tilt(self, t: Any) -> tuple[Any, Any]:
        return -0.12 * np.sin(t / 7), -0.1 * np.sin(t / 3)


class Garage(Motion):
    """Streets, two left turns up a helical ramp, and streets again at the height of its top."""

    INDOORS = (60.0, 105.0)
    _RAMP = (62.0, 99.0)
    """When the vehicle begins to steer into the helix, and out of it."""
    _STEERING, _BRAKING = 4.0, 8.0
    """Seconds that each takes."""

    def speed(self, t: Any) -> Any:
        return 3.5 + (4.5 + 3 * np.sin(t / 3)) * self._on_street(t)

    def yaw_rate(self, t: Any) -> Any:
        begin, end = self._RAMP
        return 0.25 * np.sin(t / 3.5) * self._on_street(t) + 4 * math.pi / (end - begin) * self._on_ramp(t)

    def tilt(self, t: Any) -> tuple[Any, Any]:
        on_ramp = self._on_ramp(t)
        return -0.07 * on_ramp, -0.03 * on_ramp

    def corners(self, end: float) -> list[float]:
        enter, leave = self.INDOORS
        steered = [t + self._STEERING for t in self._RAMP]
        return [enter - self._BRAKING, enter, *self._RAMP, *steered, leave, leave + self._BRAKING]

    def _on_street(self, t: Any) -> Any:
        enter, leave = self.INDOORS
        return _ease((enter - t) / self._BRAKING) + _ease((t - leave) / self._BRAKING)

    def _on_ramp(self, t: Any) -> Any:
        begin, end = self._RAMP
        return _ease((t - begin) / self._STEERING) - _ease((t - end) / self._STEERING)


class Reversing(Motion):
    """A car that shunts: 15 s forwards and 10 s backwards. It turns only as it rolls."""

    def speed(self, t: Any) -> Any:
        return 1.5 + 4.5 * np.cos(t / 4)

    def yaw_rate(self, t: Any) -> Any:
        return self.speed(t) * 0.08 * np.sin(t / 2.5)


class Boat(Motion):
    """It skids out of its turns, is set sideways by the wind, and rocks in a light swell."""

    def speed(self, t: Any) -> Any:
        return 4 + 2 * np.sin(t / 4)

    def yaw_rate(self, t: Any) -> Any:
        return 0.2 * np.sin(t / 3)

    def tilt(self, t: Any) -> tuple[Any, Any]:
        return 0.03 * np.sin(1.3 * t), 0.08 * np.sin(0.9 * t)

    def velocity(self, t: Any) -> tuple[Any, Any, Any]:
        forward = self.speed(t)
        return forward, 0.3 * np.sin(t / 11) - forward * self.yaw_rate(t), 0.15 * np.cos(1.1 * t)

    def after_rest(self, rest: float) -> Motion:
        return Stopping(self, ((0.0, rest),))


@dataclass(frozen=True)
class Multirotor(Motion):
    """Takes off, then flies in any direction whatever its heading. It tilts to point its thrust."""

    rest: float = 0.0
    """Seconds on the ground."""
    _TAKE_OFF = 8.0

    def yaw_rate(self, t: Any) -> Any:
        flown = t - self.rest
        return 0.4 * np.sin(flown / 5) * _ease(flown / self._TAKE_OFF)

    def velocity(self, t: Any) -> tuple[Any, Any, Any]:
        flown = t - self.rest
        flying = _ease(flown / self._TAKE_OFF)
        forward = 1 + 4 * np.sin(flown / 2.5)
        left = 3 * np.sin(flown / 1.7)
        up = 1.5 * np.sin(flown / 6) + 8 * (1 - flying)
        return forward * flying, left * flying, up * flying

    def tilt(self, t: Any) -> tuple[Any, Any]:
        forward, left, _ = self.velocity(t)
        change, turning = derivative(self.velocity, t), self.yaw_rate(t)
        thrust_forward = change[0] - turning * left
        thrust_left = change[1] + turning * forward
        thrust_up = change[2] + _STANDARD_GRAVITY
        pitch = np.arctan2(thrust_forward, thrust_up)
        return pitch, -np.arctan2(thrust_left, np.hypot(thrust_forward, thrust_up))

    def corners(self, end: float) -> list[float]:
        return [self.rest, self.rest + self._TAKE_OFF]

    def after_rest(self, rest: float) -> Motion:
        return replace(self, rest=self.rest + rest)


@dataclass(frozen=True)
class AfterRest(Motion):
    """Stand for `rest` seconds, then ease into `motion`."""

    motion: Motion
    rest: float

    def speed(self, t: Any) -> Any:
        return self.motion.speed(t - self.rest) * _ramp((t - self.rest) / PULL_AWAY)

    def yaw_rate(self, t: Any) -> Any:
        return self.motion.yaw_rate(t - self.rest) * _ramp((t - self.rest) / PULL_AWAY)

    def tilt(self, t: Any) -> tuple[Any, Any]:
        pitch, roll = self.motion.tilt(t - self.rest)
        share = _ease((t - self.rest) / PULL_AWAY)
        return pitch * share, roll * share

    def corners(self, end: float) -> list[float]:
        return [self.rest + t for t in (0.0, PULL_AWAY, *self.motion.corners(end))]


@dataclass(frozen=True)
class Stopping(Motion):
    """Follows the track of `motion`, but stands through each of `stops`, and keeps its tilt meanwhile.

    It brakes for PULL_AWAY seconds before a stop, and takes as long to pull away. Stops lie that far apart.
    """

    motion: Motion
    stops: tuple[tuple[float, float], ...]
    spin: float = 0.0
    """The yaw rate on the spot."""

    def yaw_rate(self, t: Any) -> Any:
        standing = self._standing(t)
        return self.motion.yaw_rate(self._driven(t)) * (1 - standing) + self.spin * standing

    def tilt(self, t: Any) -> tuple[Any, Any]:
        return self.motion.tilt(self._driven(t))

    def velocity(self, t: Any) -> tuple[Any, Any, Any]:
        (forward, left, up), pace = self.motion.velocity(self._driven(t)), 1 - self._standing(t)
        return forward * pace, left * pace, up * pace

    def corners(self, end: float) -> list[float]:
        own = [t for begin, until in self.stops for t in (begin - PULL_AWAY, begin, until, until + PULL_AWAY)]
        reached = [
            corner for corner in self.motion.corners(end) if self._driven(0.0) < corner < self._driven(end)
        ]
        return own + [brentq(lambda t, c: self._driven(t) - c, 0.0, end, args=(c,)) for c in reached]

    def _standing(self, t: Any) -> Any:
        """From 0 at full pace to 1 at a stop."""
        return self._over_stops(_ease, t)

    def _driven(self, t: Any) -> Any:
        """The time of `motion` itself."""
        return t - PULL_AWAY * self._over_stops(_ease_integral, t)

    def _over_stops(self, step: Callable[[Any], Any], t: Any) -> Any:
        return sum(
            step((t - begin) / PULL_AWAY + 1) - step((t - end) / PULL_AWAY) for begin, end in self.stops
        )


@dataclass(frozen=True)
class Crabbing(Motion):
    """From `start` on, the course of `motion` eases to this angle left of its heading."""

    motion: Motion
    start: float
    angle: float

    def yaw_rate(self, t: Any) -> Any:
        return self.motion.yaw_rate(t)

    def tilt(self, t: Any) -> tuple[Any, Any]:
        return self.motion.tilt(t)

    def velocity(self, t: Any) -> tuple[Any, Any, Any]:
        forward, left, up = self.motion.velocity(t)
        angle = self.angle * _ease((t - self.start) / PULL_AWAY)
        cos, sin = np.cos(angle), np.sin(angle)
        return forward * cos - left * sin, forward * sin + left * cos, up

    def corners(self, end: float) -> list[float]:
        return [self.start, self.start + PULL_AWAY, *self.motion.corners(end)]


def derivative(function: Callable[[Any], tuple[Any, ...]], t: Any) -> Array:
    """Of each of a smooth function's values, by a fourth-order difference. It is good to about 1e-11."""
    step = 2.0**-8
    near = np.subtract(function(t + step), function(t - step))
    far = np.subtract(function(t + 2 * step), function(t - 2 * step))
    return (8 * near - far) / (12 * step)


def _ramp(x: Any) -> Any:
    """0 up to x = 0 and 1 from x = 1, with a continuous slope."""
    x = np.minimum(np.maximum(x, 0.0), 1.0)
    return x * x * (3 - 2 * x)


def _ease(x: Any) -> Any:
    """As `_ramp`, with four continuous derivatives."""
    return betainc(5, 5, np.minimum(np.maximum(x, 0.0), 1.0))


def _ease_integral(x: Any) -> Any:
    return x * _ease(x) - betainc(6, 5, np.minimum(np.maximum(x, 0.0), 1.0)) / 2


MOTIONS = {
    "city": City(),
    "highway": Highway(),
    "rover": Rover(),
    "parked": Parked(),
    "hills": Hills(),
    "garage": Garage(),
    "reversing": Reversing(),
    "boat": Boat(),
    "multirotor": Multirotor(),
}
