"""A reference trajectory, whatever it was read from."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymap3d

from ..arrays import Array
from ..nav.datum import Datum, enu_R_ecef
from ..nav.events import Fix, Vector
from .errors import RecordingError, warn

Quaternion = tuple[float, float, float, float]


class ReferencePoint(NamedTuple):
    t: float
    lat: float
    lon: float
    alt: float
    """NaN if unknown."""
    velocity: Vector | None = None
    quaternion: Quaternion | None = None
    """x, y, z, w of the base frame. Like the velocity, it is in east-north-up axes at this point."""


class Pose(NamedTuple):
    """In a Cartesian frame: the map, or Earth-centred and Earth-fixed."""

    t: float
    position: Vector
    quaternion: Quaternion | None
    body_velocity: Vector | None = None


@dataclass(frozen=True)
class Reference:
    name: str
    """The file or topic."""
    warnings: list[str]
    _read: Callable[[], Iterator[ReferencePoint | Pose]]
    cartesian: bool = False
    """Whether it holds x, y and z, so that `points` needs the datum."""

    def points(self, datum: Datum | None = None) -> Iterator[ReferencePoint]:
        """A fresh stream, with rising stamps and finite positions. x, y and z are in the map at `datum`."""
        for item in self.samples():
            if isinstance(item, ReferencePoint):
                yield item
            elif datum is None:
                raise RecordingError(f"{self.name} is in the map frame, which has no datum")
            else:
                lat, lon, alt = datum.to_geodetic(np.array(item.position))
                yield _on_earth(item, (lat, lon, alt), datum.local_R_map(lat, lon))

    def samples(self) -> Iterator[ReferencePoint | Pose]:
        """The same, but a pose in the map frame stays there."""
        latest, skipped = -math.inf, 0
        for item in self._read():
            if (sample := self._screened(item)) and latest < sample.t < math.inf:
                latest = sample.t
                yield sample
            else:
                skipped += 1
        if skipped:
            warn(self.warnings, f"{self.name}: left out {skipped} points with no position, or out of order")

    def _screened(self, item: ReferencePoint | Pose) -> ReferencePoint | Pose | None:
        if isinstance(item, ReferencePoint):
            return item if abs(item.lat) <= 90 and abs(item.lon) <= 360 else None
        distance = math.hypot(*item.position)
        if not distance < 1e8:
            return None
        if 6.35e6 < distance < 6.4e6 and abs(item.position[2]) > 1e4:  # No map is so high: this is ECEF.
            lat, lon, alt = map(float, pymap3d.ecef2geodetic(*item.position))
            return _on_earth(item, (lat, lon, alt), enu_R_ecef(lat, lon))
        if distance > 1e6:
            raise RecordingError(
                f"{self.name} lies {distance / 1e3:.0f} km from its origin. If it is in UTM, "
                "give it as latitude and longitude"
            )
        return item


def _on_earth(pose: Pose, geodetic: Vector, local_R_frame: Array) -> ReferencePoint:
    if pose.quaternion is None:
        return ReferencePoint(pose.t, *geodetic)
    from scipy.spatial.transform import Rotation  # Slow to import, and few references have poses.

    local_R_base = Rotation.from_matrix(local_R_frame) * Rotation.from_quat(pose.quaternion)
    velocity = pose.body_velocity and tuple(local_R_base.apply(pose.body_velocity).tolist())
    return ReferencePoint(pose.t, *geodetic, velocity, tuple(local_R_base.as_quat().tolist()))


def fix_point(fix: Fix) -> ReferencePoint:
    valid = fix.status >= 0 and (fix.lat or fix.lon)
    return ReferencePoint(fix.t, fix.lat if valid else math.nan, fix.lon, fix.alt)


def finite_vector(x: float, y: float, z: float) -> Vector | None:
    return (x, y, z) if math.isfinite(x + y + z) else None


def unit_quaternion(x: float, y: float, z: float, w: float) -> Quaternion | None:
    return (x, y, z, w) if abs(math.hypot(x, y, z, w) - 1) < 0.01 else None
