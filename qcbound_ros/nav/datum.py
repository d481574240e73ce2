"""The map frame: Cartesian, fixed to the Earth, east-north-up at its origin."""

from __future__ import annotations

import math

import numpy as np
import pymap3d

from ..bounds.compiled import Array

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")


def enu_R_ecef(lat: float, lon: float) -> Array:
    """Rows are east, north and up at a latitude and longitude in degrees."""
    sin_lat, cos_lat = math.sin(math.radians(lat)), math.cos(math.radians(lat))
    sin_lon, cos_lon = math.sin(math.radians(lon)), math.cos(math.radians(lon))
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


class Datum:
    """The tangent frame at a WGS84 latitude and longitude (degrees) and ellipsoidal height (metres)."""

    def __init__(self, lat: float, lon: float, alt: float) -> None:
        if not (abs(lat) <= 90 and abs(lon) <= 360 and abs(alt) <= 1e6):
            raise ValueError(f"not a position on Earth: latitude {lat}, longitude {lon}, height {alt}")
        self.lat, self.lon, self.alt = lat, lon, alt
        self.map_R_ecef = enu_R_ecef(lat, lon)
        self.origin = np.array(pymap3d.geodetic2ecef(lat, lon, alt, _WGS84), float)

    def to_map(self, lat: float, lon: float, alt: float) -> Array:
        return self.map_R_ecef @ (np.array(pymap3d.geodetic2ecef(lat, lon, alt, _WGS84)) - self.origin)

    def to_geodetic(self, position: Array) -> tuple[float, float, float]:
        """Two rounds of Bowring's formula: exact to rounding, and far cheaper than the general routine."""
        x, y, z = (self.origin + position @ self.map_R_ecef).tolist()
        a, b = _WGS84.semimajor_axis, _WGS84.semiminor_axis
        focal, radius = a * a - b * b, math.hypot(x, y)
        reduced = math.atan2(a * z, b * radius)
        for _ in range(2):
            rise, run = z + focal / b * math.sin(reduced) ** 3, radius - focal / a * math.cos(reduced) ** 3
            reduced = math.atan2(b * rise, a * run)
        lat = math.atan2(rise, run)
        sin, cos = math.sin(lat), math.cos(lat)
        alt = radius * cos + z * sin - math.hypot(a * cos, b * sin)
        return math.degrees(lat), math.degrees(math.atan2(y, x)), alt

    def local_R_map(self, lat: float, lon: float) -> Array:
        """Turns map axes into east, north and up at another place."""
        return enu_R_ecef(lat, lon) @ self.map_R_ecef.T
