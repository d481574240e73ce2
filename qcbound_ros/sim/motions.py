"""Speed and yaw rate against time. Each function takes a float or an array of seconds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

PULL_AWAY = 10.0
"""Seconds from rest to the full motion."""


@dataclass(frozen=True)
class Motion:
    """Standing still. Subclasses move; equal motions share a cached path."""

    def speed(self, t: Any) -> Any:
        """m/s; continuous."""
        return 0.0 * t

    def yaw_rate(self, t: Any) -> Any:
        """rad/s about the local vertical; at zero the vehicle follows a geodesic."""
        return 0.0 * t

    def corners(self, end: float) -> list[float]:
        """Times, at least all those up to `end`, where either function has a step or a kink."""
        return []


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


@dataclass(frozen=True)
class AfterRest(Motion):
    """Stand for `rest` seconds, then ease into `motion`."""

    motion: Motion
    rest: float

    def speed(self, t: Any) -> Any:
        return self.motion.speed(t - self.rest) * _ramp((t - self.rest) / PULL_AWAY)

    def yaw_rate(self, t: Any) -> Any:
        return self.motion.yaw_rate(t - self.rest) * _ramp((t - self.rest) / PULL_AWAY)

    def corners(self, end: float) -> list[float]:
        return [self.rest + t for t in (0.0, PULL_AWAY, *self.motion.corners(end))]


def _ramp(x: Any) -> Any:
    """0 up to x = 0, 1 from x = 1, and smooth between."""
    x = np.minimum(np.maximum(x, 0.0), 1.0)
    return x * x * (3 - 2 * x)


MOTIONS = {"city": City(), "highway": Highway(), "rover": Rover(), "parked": Parked()}
