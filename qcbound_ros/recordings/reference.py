"""Reference trajectories: from a CSV file, a TUM file or a topic of a bag."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pymap3d
from scipy.spatial.transform import Rotation

from ..nav.datum import Datum, enu_R_ecef
from ..nav.events import Vector
from . import columns
from .messages import fix_event, seconds
from .recording import RecordingError, warn
from .table import Table

Quaternion = tuple[float, float, float, float]
_FIX = "sensor_msgs/msg/NavSatFix"
_POSES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
)


class ReferencePoint(NamedTuple):
    t: float
    lat: float
    lon: float
    alt: float
    """NaN if unknown."""
    velocity: Vector | None = None
    quaternion: Quaternion | None = None
    """x, y, z, w of the base frame. Like the velocity, it is in east-north-up axes at this point."""


class _Pose(NamedTuple):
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
    _read: Callable[[], Iterator[ReferencePoint | _Pose]]
    cartesian: bool = False
    """Whether it holds x, y and z, so that `points` needs the datum."""

    def points(self, datum: Datum | None = None) -> Iterator[ReferencePoint]:
        """A fresh stream, with rising stamps and finite positions. x, y and z are in the map at `datum`."""
        latest, skipped = -math.inf, 0
        for item in self._read():
            point = self._on_earth(item, datum) if isinstance(item, _Pose) else item
            if point and latest < point.t < math.inf and abs(point.lat) <= 90 and abs(point.lon) <= 360:
                latest = point.t
                yield point
            else:
                skipped += 1
        if skipped:
            warn(self.warnings, f"{self.name}: left out {skipped} points with no position, or out of order")

    def _on_earth(self, pose: _Pose, datum: Datum | None) -> ReferencePoint | None:
        distance = math.hypot(*pose.position)
        if not distance < 1e8:
            return None
        if 6.35e6 < distance < 6.4e6 and abs(pose.position[2]) > 1e4:  # No map is so high: this is ECEF.
            lat, lon, alt = map(float, pymap3d.ecef2geodetic(*pose.position))
            local_R_frame = enu_R_ecef(lat, lon)
        elif distance > 1e6:
            raise RecordingError(
                f"{self.name} lies {distance / 1e3:.0f} km from its origin. If it is in UTM, "
                "give it as latitude and longitude"
            )
        elif datum is None:
            raise RecordingError(f"{self.name} is in the map frame, which has no datum")
        else:
            lat, lon, alt = datum.to_geodetic(np.array(pose.position))
            local_R_frame = datum.local_R_map(lat, lon)
        if pose.quaternion is None:
            return ReferencePoint(pose.t, lat, lon, alt)
        local_R_base = Rotation.from_matrix(local_R_frame) * Rotation.from_quat(pose.quaternion)
        velocity = pose.body_velocity and tuple(local_R_base.apply(pose.body_velocity).tolist())
        return ReferencePoint(pose.t, lat, lon, alt, velocity, tuple(local_R_base.as_quat().tolist()))


def open_reference(source: str | Path, recording: str | Path | None = None) -> Reference:
    """`source` is a CSV file with the columns of `truth.csv`, a TUM file, or a topic of bag `recording`."""
    path = Path(source)
    if path.is_file():
        return _file_reference(path)
    if recording is None or path.suffix or path.is_dir():
        raise RecordingError(f"the reference {source} is not a file")
    return _topic_reference(Path(recording), str(source))


def csv_reference(path: Path, warnings: list[str], per_second: float = 1.0) -> Reference:
    table = Table(path, columns.TRUTH, warnings, per_second)

    def read() -> Iterator[ReferencePoint]:
        for t, lat, lon, alt, *rest in _rows(table):
            yield ReferencePoint(t, lat, lon, alt, _vector(*rest[:3]), _quaternion(*rest[3:]))

    return Reference(path.name, warnings, read)


def _file_reference(path: Path) -> Reference:
    warnings: list[str] = []
    try:
        return csv_reference(path, warnings)
    except RecordingError:
        if path.suffix.lower() == ".csv":
            raise
    table = Table(path, columns.TUM, warnings)

    def read() -> Iterator[_Pose]:
        return (_Pose(t, (x, y, z), _quaternion(*q)) for t, x, y, z, *q in _rows(table))

    return Reference(path.name, warnings, read, cartesian=True)


def _topic_reference(path: Path, name: str) -> Reference:
    from .bag import Bag

    bag = Bag(path)
    topic = bag.named(name, (_FIX, *_POSES), "the reference is not a file")
    convert = _fix_point if topic.type == _FIX else _pose

    def read() -> Iterator[ReferencePoint | _Pose]:
        return (convert(message) for _, _, message in bag.messages([topic]))

    return Reference(topic.name, bag.warnings, read, cartesian=topic.type != _FIX)


def _rows(table: Table) -> Iterator[list[float]]:
    return (row for rows in table.chunks() for row in rows.tolist())


def _fix_point(message: Any) -> ReferencePoint:
    fix = fix_event(message)
    valid = fix.status >= 0 and (fix.lat or fix.lon)
    return ReferencePoint(fix.t, fix.lat if valid else math.nan, fix.lon, fix.alt)


def _pose(message: Any) -> _Pose:
    pose = getattr(message.pose, "pose", message.pose)
    p, q, velocity = pose.position, pose.orientation, None
    if hasattr(message, "twist"):
        v = message.twist.twist.linear
        velocity = _vector(v.x, v.y, v.z)
    return _Pose(seconds(message.header.stamp), (p.x, p.y, p.z), _quaternion(q.x, q.y, q.z, q.w), velocity)


def _vector(x: float, y: float, z: float) -> Vector | None:
    return (x, y, z) if math.isfinite(x + y + z) else None


def _quaternion(x: float, y: float, z: float, w: float) -> Quaternion | None:
    return (x, y, z, w) if abs(math.hypot(x, y, z, w) - 1) < 0.01 else None
