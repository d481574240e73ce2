"""The rotating WGS84 Earth, seen from the map frame."""

from __future__ import annotations

from ...bounds.compiled import Array, kernel
from ..events import Vector
from .geometry import Matrix, as_array, cross, dot, norm, plus, scaled, vector
from .model import CENTRE, POLE, POSITION

EARTH_RATE = 7.292115e-5
STANDARD_GRAVITY = 9.80665
_GM = 3.986004418e14
_RADIUS = 6378137.0
_J2, _J4 = 1.08262982131e-3, -2.37091120053e-6
_LEAST_RADIUS = 6.3e6

GRADIENT_LIMIT = 2 * _GM / _LEAST_RADIUS**3
"""Largest norm of the point-mass gradient."""
GRADIENT_MISMATCH = 13 * _J2 * _GM * _RADIUS**2 / _LEAST_RADIUS**5 + EARTH_RATE**2
"""How far the true gradient is from it: 12 J2 for the flattening, 1 J2 to cover J4, and the spin."""
CURVATURE_LIMIT = 6 * _GM / _LEAST_RADIUS**4
"""How fast the point-mass gradient changes, per metre."""


@kernel
def earth_rate(model: Array) -> Vector:
    return scaled(vector(model, POLE), EARTH_RATE)


@kernel
def gravity(position: Vector, model: Array) -> Vector:
    """Normal gravity: the ellipsoid's attraction up to J4, plus the centrifugal term."""
    pole = vector(model, POLE)
    offset = plus(position, vector(model, CENTRE), -1.0)
    r = norm(offset)
    s = dot(offset, pole) / r
    s2, j2, j4 = s * s, _J2 * (_RADIUS / r) ** 2, _J4 * (_RADIUS / r) ** 4
    radial = 1.0 + 1.5 * j2 * (1.0 - 5.0 * s2) - 1.875 * j4 * (1.0 - 14.0 * s2 + 21.0 * s2 * s2)
    polar = s * (3.0 * j2 - 2.5 * j4 * (3.0 - 7.0 * s2))
    pull, spin = _GM / (r * r), EARTH_RATE**2
    return plus(scaled(offset, spin - pull * radial / r), pole, -pull * polar - spin * r * s)


@kernel
def gravity_gradient(position: Vector, model: Array) -> Matrix:
    """Of a point mass. The remainder bound covers what that leaves out."""
    offset = plus(position, vector(model, CENTRE), -1.0)
    r = norm(offset)
    along, across = 3.0 * _GM / r**5, -_GM / r**3
    return (
        plus((across, 0.0, 0.0), offset, along * offset[0]),
        plus((0.0, across, 0.0), offset, along * offset[1]),
        plus((0.0, 0.0, across), offset, along * offset[2]),
    )


@kernel
def vertical(position: Vector, model: Array) -> Vector:
    g = gravity(position, model)
    return scaled(g, -1.0 / norm(g))


@kernel
def enu_axes(x: Array, model: Array) -> Array:
    """Rows are east, north and up at the state's position."""
    up = vertical(vector(x, POSITION), model)
    east = cross(vector(model, POLE), up)
    east = scaled(east, 1.0 / norm(east)) if norm(east) > 0.0 else (1.0, 0.0, 0.0)
    return as_array((east, cross(up, east), up))


@kernel
def turn_per_metre(position: Vector, model: Array) -> float:
    """The most that a metre of travel turns east, north and up."""
    up, pole = vertical(position, model), vector(model, POLE)
    return (1.0 + abs(dot(up, pole)) / max(norm(cross(up, pole)), 1e-9)) / _LEAST_RADIUS


@kernel
def level_axes(position: Vector, model: Array) -> Matrix:
    """Two level axes near the map's x and y, and up. They hardly turn, so a channel's blocks merge well."""
    up = vertical(position, model)
    y = cross(up, (1.0, 0.0, 0.0) if abs(up[0]) < 0.9 else (0.0, 0.0, 1.0))
    y = scaled(y, 1.0 / norm(y))
    return cross(y, up), y, up
