"""Sensors that give a pose or an orientation: a localiser, lidar or visual odometry, and an AHRS.

Each is its group of the navigator's parameters, from which its errors are drawn, with a few fields more.
Times are seconds from the start, and a span holds while start < t <= end.
"""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ..arrays import Array
from ..nav.events import MagneticHeading, MapPose, OdometryPose, Vector
from ..nav.parameters import CompassParameters, PoseOdometryParameters, PoseParameters

Spans = tuple[tuple[float, float], ...]
PoseEvent = MapPose | OdometryPose | MagneticHeading

_CREEPING, _METRES_PER_RADIAN = 0.1, np.array([1.0, 1.0, 1.0, 10.0])
"""The odometry's x, y, z and yaw drift as if it went so many m/s faster, and so much further in a turn."""
_DEVIATION_TIME, _DEVIATION_TURN = 5.0, 1.0
"""Seconds and radians, after either of which the correlation of a compass's deviation is 1 / e."""
_NED_R_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


class Place(NamedTuple):
    """The vehicle when a sensor reads."""

    t: float
    position: Array
    """Of the base frame in the map."""
    map_R_base: Rotation
    local_R_map: Rotation
    base_R_imu: Rotation


class PoseOffset(NamedTuple):
    """A localiser is off by this much along its map's axes, and does not say so."""

    start: float
    end: float
    error: Vector
    yaw: float = 0.0


Normal = Callable[[int], Array]
"""Gives so many new standard normal numbers."""


@dataclass(frozen=True)
class PoseSensor(ABC):
    group: ClassVar[type]
    """Of the navigator's parameters."""

    rate: float = 5.0
    spans: Spans = ((0.0, math.inf),)
    """It is heard only within these."""
    frozen: Spans = ()
    """It repeats its last reading, with new stamps."""
    delay: float = 0.0
    """Its readings arrive this late, with their stamps unchanged."""
    time_offset_error: float | None = None
    """A stamp, plus `time_offset`, plus this, is the true time. None draws it."""

    time_offset: float = 0.0
    time_offset_sigma: float = 0.0
    """These two are the group's, and so are their defaults."""

    def __post_init__(self) -> None:
        if not 0.01 <= self.rate <= 1e3:
            raise ValueError(f"a sensor's rate must be between 0.01 and 1000, not {self.rate}")
        if not 0 <= self.delay <= 1e3:
            raise ValueError(f"a sensor's delay must be between 0 and 1000, not {self.delay}")
        for begin, end in (*self.spans, *self.frozen):
            if not begin < end:
                raise ValueError(f"a span must end after it starts, not {begin:g}:{end:g}")

    @property
    def parameters(self) -> dict[str, Any]:
        """Those of its group."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self.group)}

    def arrivals(
        self, places: Iterable[Place], start: float, normal: Normal
    ) -> Iterator[tuple[float, PoseEvent]]:
        """When each event arrives, and that event, in this order."""
        drawn = self.time_offset_sigma * float(normal(1)[0])
        clock_error = drawn if self.time_offset_error is None else self.time_offset_error
        said = None
        for event in self._events(places, normal):
            t = event.t
            said = said if said and _within(t, self.frozen) else event
            if _within(t, self.spans):
                stamp = start + t - self.time_offset - clock_error
                yield t + max(self.delay, -clock_error), said._replace(t=stamp)

    @abstractmethod
    def _events(self, places: Iterable[Place], normal: Normal) -> Iterator[PoseEvent]:
        """One for each place, stamped with its t."""


@dataclass(frozen=True)
class Localiser(PoseParameters, PoseSensor):
    group = PoseParameters

    on_our_map: bool = True
    sigma: float = 0.1
    yaw_sigma: float = 0.02
    """What it states. Its white and its correlated error are each this large."""
    planar: bool = False
    offsets: tuple[PoseOffset, ...] = ()
    origin_error: tuple[float, float, float, float] | None = None
    """Where its map truly lies, minus `origin`. None draws it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.sigma > 0 and self.yaw_sigma > 0):
            raise ValueError(f"a pose's sigmas must be above 0, not {self.sigma} and {self.yaw_sigma}")

    @property
    def parameters(self) -> dict[str, Any]:
        return super().parameters | {
            "sigma_floor": min(self.sigma, self.sigma_floor),
            "yaw_sigma_floor": min(self.yaw_sigma, self.yaw_sigma_floor),
        }

    def _events(self, places: Iterable[Place], normal: Normal) -> Iterator[MapPose]:
        drawn = normal(4) * np.r_[[self.origin_sigma] * 3, self.origin_yaw_sigma]
        origin = np.add(self.origin, drawn if self.origin_error is None else self.origin_error)
        own_R_map, sigmas = _about_z(-origin[3]), np.r_[[self.sigma] * 3, self.yaw_sigma]
        lasting, slow = math.sqrt(self.constant_fraction) * normal(4), normal(4)
        for place in places:
            slow = _moved_on(slow, 1 / (self.rate * self.correlation_time), normal)
            error = sigmas * (normal(4) + slow + lasting)
            for start, end, offset, yaw in self.offsets:
                error += np.r_[offset, yaw] * (start < place.t <= end)
            x, y, z = (own_R_map.apply(place.position - origin[:3]) + error[:3]).tolist()
            R = _about_z(error[3]) * own_R_map * place.map_R_base
            position, R = ((x, y, math.nan), _level(R)) if self.planar else ((x, y, z), R)
            yield MapPose(
                place.t, position, _tuple(R.as_quat()), self.sigma**2 * np.eye(3), self.yaw_sigma**2
            )


@dataclass(frozen=True)
class PoseOdometer(PoseOdometryParameters, PoseSensor):
    """Its frame begins at its first pose."""

    group = PoseOdometryParameters

    planar: bool = False
    resets: tuple[float, ...] = ()
    """After each of these times its frame begins again, where it then is."""
    scale_error: float | None = None
    """Its distances are 1 + this times the true ones. None draws it."""
    mounting_error: Vector | None = None
    """The rotation vector of its axes in the base frame. None draws it."""

    def _events(self, places: Iterable[Place], normal: Normal) -> Iterator[OdometryPose]:
        origin, own_R_map, resets = np.zeros(3), Rotation.identity(), -1
        for t, position, R in self._reckoned(places, normal):
            if resets < (resets := sum(reset < t for reset in self.resets)):
                origin, own_R_map = position, (_level(R) if self.planar else R).inv()
            x, y, z = (own_R_map.apply(position - origin) + self.jitter * normal(3)).tolist()
            R = own_R_map * R * Rotation.from_rotvec(self.jitter * normal(3))
            z, R = (0.0, _level(R)) if self.planar else (z, R)
            yield OdometryPose(t, (x, y, z), _tuple(R.as_quat()))

    def _reckoned(self, places: Iterable[Place], normal: Normal) -> Iterator[tuple[float, Array, Rotation]]:
        """The sum of its steps, in axes that start as the map's."""
        scale, mounting = self.scale_sigma * normal(1), self.mounting_sigma * normal(3)
        scale = scale if self.scale_error is None else np.array(self.scale_error)
        base_R_own = Rotation.from_rotvec(mounting if self.mounting_error is None else self.mounting_error)
        drifts = np.r_[[self.position_drift] * 3, self.heading_drift]
        before, position, yaw = None, np.zeros(3), 0.0
        for place in places:
            if before:
                step, turn = place.position - before.position, before.map_R_base.inv() * place.map_R_base
                path = np.linalg.norm(step) + _CREEPING / self.rate + _METRES_PER_RADIAN * turn.magnitude()
                drift = drifts * np.sqrt(path) * normal(4)
                position = position + _about_z(yaw + drift[3] / 2).apply((1 + scale) * step) + drift[:3]
                yaw += drift[3]
            before = place
            yield place.t, position, _about_z(yaw) * place.map_R_base * base_R_own


@dataclass(frozen=True)
class Compass(CompassParameters, PoseSensor):
    """A `declination` of 0 is unknown to the navigator, and so the true one is drawn."""

    group = CompassParameters

    sigma: float = 0.02
    """What it states, and its white error."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.sigma > 0:
            raise ValueError(f"a compass's sigma must be above 0, not {self.sigma}")

    @property
    def parameters(self) -> dict[str, Any]:
        return super().parameters | {"sigma_floor": min(self.sigma, self.sigma_floor)}

    def _events(self, places: Iterable[Place], normal: Normal) -> Iterator[MagneticHeading]:
        drawn = self.unknown_declination_sigma * normal(1)
        declination, lasting, changing, before = self.declination or drawn, normal(1), normal(1), None
        for place in places:
            R = place.local_R_map * place.map_R_base
            turn = 0.0 if before is None else (_level(before).inv() * _level(R)).magnitude()
            changing = _moved_on(changing, 1 / (self.rate * _DEVIATION_TIME) + turn / _DEVIATION_TURN, normal)
            error = declination + self.deviation_sigma * (lasting + changing) + self.sigma * normal(1)
            before, R = R, _about_z(float(error[0])) * R
            R = R * place.base_R_imu if self.axes == "imu" else R
            R = _NED_R_ENU * R if self.world == "ned" else R
            yield MagneticHeading(place.t, _tuple(R.as_quat()), self.sigma**2)


def _within(t: float, spans: Spans) -> bool:
    return any(start < t <= end for start, end in spans)


def _moved_on(error: Array, time_constants: float, normal: Normal) -> Array:
    """A unit Gauss-Markov error, so much later."""
    kept = math.exp(-time_constants)
    return kept * error + math.sqrt(1 - kept**2) * normal(len(error))


def _about_z(angle: float) -> Rotation:
    return Rotation.from_rotvec([0.0, 0.0, angle])


def _level(R: Rotation) -> Rotation:
    """Its yaw alone."""
    x, y, _ = R.apply([1.0, 0.0, 0.0])
    return _about_z(math.atan2(y, x))


def _tuple(values: ArrayLike) -> Any:
    return tuple(np.asarray(values).tolist())
