"""The map frame: Cartesian, fixed to the Earth, level at its origin, and as a rule east-north-up there."""

from __future__ import annotations

import numpy as np
import pymap3d
from transforms3d.euler import euler2mat

from ..arrays import Array
from .events import Vector
from .parameters import DatumParameters

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")


def enu_R_ecef(lat: float, lon: float) -> Array:
    """Rows are east, north and up at a latitude and longitude in degrees."""
    return np.array(pymap3d.ecef2enuv(*np.eye(3), lat, lon))


class Datum:
    """The tangent frame at a WGS84 latitude and longitude (degrees) and ellipsoidal height (metres).

    Its x axis lies `yaw` radians anticlockwise from east.
    """

    def __init__(self, lat: float, lon: float, alt: float, yaw: float = 0.0) -> None:
        if not (abs(lat) <= 90 and abs(lon) <= 360 and abs(alt) <= 1e6):
            raise ValueError(f"not a position on Earth: latitude {lat}, longitude {lon}, height {alt}")
        self.lat, self.lon, self.alt, self.yaw = lat, lon, alt, yaw
        self.map_R_ecef = euler2mat(0.0, 0.0, -yaw) @ enu_R_ecef(lat, lon)
        self.origin = np.array(pymap3d.geodetic2ecef(lat, lon, alt, _WGS84), float)

    def __repr__(self) -> str:
        yaw = f", {self.yaw!r}" if self.yaw else ""
        return f"Datum({self.lat!r}, {self.lon!r}, {self.alt!r}{yaw})"

    @classmethod
    def given(cls, datum: DatumParameters) -> Datum | None:
        return cls(datum.latitude, datum.longitude, datum.altitude, datum.yaw) if datum.fixed else None

    def to_map(self, lat: float, lon: float, alt: float) -> Array:
        return self.map_R_ecef @ (np.array(pymap3d.geodetic2ecef(lat, lon, alt, _WGS84)) - self.origin)

    def to_geodetic(self, position: Array) -> Vector:
        lat, lon, alt = self.to_geodetic_rows(position[None])[0].tolist()
        return lat, lon, alt

    def to_geodetic_rows(self, positions: Array) -> Array:
        """(n, 3) for (n, 3)."""
        return np.column_stack(pymap3d.ecef2geodetic(*(self.origin + positions @ self.map_R_ecef).T, _WGS84))

    def local_R_map(self, lat: float, lon: float) -> Array:
        """Turns map axes into east, north and up at another place."""
        return enu_R_ecef(lat, lon) @ self.map_R_ecef.T
