"""The map frame: Cartesian, fixed to the Earth, east-north-up at its origin."""

from __future__ import annotations

import math

import numpy as np
import pymap3d

from ..arrays import Array
from ..jit.compiled import kernel
from ..jit.inner import inner
from .events import Vector
from .inertial.geometry import (
    Matrix,
    add,
    as_array,
    matrix,
    plus,
    product,
    put,
    transposed,
    turn,
    turn_back,
    vector,
)

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")
_MAJOR, _MINOR = float(_WGS84.semimajor_axis), float(_WGS84.semiminor_axis)


@inner
def _local_axes(lat: float, lon: float) -> Matrix:
    sin_lat, cos_lat = math.sin(math.radians(lat)), math.cos(math.radians(lat))
    sin_lon, cos_lon = math.sin(math.radians(lon)), math.cos(math.radians(lon))
    return (
        (-sin_lon, cos_lon, 0.0),
        (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
        (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
    )


def enu_R_ecef(lat: float, lon: float) -> Array:
    """Rows are east, north and up at a latitude and longitude in degrees."""
    return np.array(_local_axes(lat, lon))


@inner
def _geodetic(x: float, y: float, z: float) -> Vector:
    """Two rounds of Bowring's formula: exact to rounding, and far cheaper than the general routine."""
    a, b = _MAJOR, _MINOR
    focal, radius = a * a - b * b, math.hypot(x, y)
    reduced = math.atan2(a * z, b * radius)
    for _ in range(2):
        rise, run = z + focal / b * math.sin(reduced) ** 3, radius - focal / a * math.cos(reduced) ** 3
        reduced = math.atan2(b * rise, a * run)
    lat = math.atan2(rise, run)
    sin, cos = math.sin(lat), math.cos(lat)
    alt = radius * cos + z * sin - math.hypot(a * cos, b * sin)
    return math.degrees(lat), math.degrees(math.atan2(y, x)), alt


@kernel
def _located(position: Array, origin: Array, map_R_ecef: Array) -> tuple[Vector, Array]:
    axes = matrix(map_R_ecef)
    x, y, z = add(vector(origin, 0), turn_back(axes, vector(position, 0)))
    geodetic = _geodetic(x, y, z)
    return geodetic, as_array(product(_local_axes(geodetic[0], geodetic[1]), transposed(axes)))


@kernel
def _placed(lat: float, lon: float, alt: float, origin: Array, map_R_ecef: Array) -> tuple[Array, Array]:
    sin_lat, cos_lat = math.sin(math.radians(lat)), math.cos(math.radians(lat))
    radius = _MAJOR**2 / math.hypot(_MAJOR * cos_lat, _MINOR * sin_lat)
    from_axis, height = (radius + alt) * cos_lat, (radius * (_MINOR / _MAJOR) ** 2 + alt) * sin_lat
    ecef = from_axis * math.cos(math.radians(lon)), from_axis * math.sin(math.radians(lon)), height
    axes, position = matrix(map_R_ecef), np.empty(3)
    put(position, 0, turn(axes, plus(ecef, vector(origin, 0), -1.0)))
    return position, as_array(product(_local_axes(lat, lon), transposed(axes)))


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

    def placed(self, lat: float, lon: float, alt: float) -> tuple[Array, Array]:
        """`to_map`, and the `local_R_map` there, from one kernel."""
        return _placed(float(lat), float(lon), float(alt), self.origin, self.map_R_ecef)

    def to_geodetic(self, position: Array) -> Vector:
        return _geodetic(*(self.origin + position @ self.map_R_ecef).tolist())

    def located(self, position: Array) -> tuple[Vector, Array]:
        """`to_geodetic`, and the `local_R_map` there, from one kernel."""
        return _located(position, self.origin, self.map_R_ecef)

    def local_R_map(self, lat: float, lon: float) -> Array:
        """Turns map axes into east, north and up at another place."""
        return enu_R_ecef(lat, lon) @ self.map_R_ecef.T
