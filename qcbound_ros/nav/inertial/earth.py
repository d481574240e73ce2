"""The rotating WGS84 Earth, seen from the map frame."""

from __future__ import annotations

from typing import NamedTuple

from ...jit.compiled import kernel
from ...jit.inner import inlined, inner
from ..events import Vector
from .geometry import Matrix, cross, dot, norm, plus, scaled, transposed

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


class Earth(NamedTuple):
    """Its centre and its axis, in the map frame."""

    centre: Vector
    pole: Vector


@inner
def earth_rate(earth: Earth) -> Vector:
    return scaled(earth.pole, EARTH_RATE)


@inlined
def gravity(position: Vector, earth: Earth) -> Vector:
    """Normal gravity: the ellipsoid's attraction up to J4, plus the centrifugal term."""
    pole = earth.pole
    offset = plus(position, earth.centre, -1.0)
    r = norm(offset)
    s = dot(offset, pole) / r
    s2, j2, j4 = s * s, _J2 * (_RADIUS / r) ** 2, _J4 * (_RADIUS / r) ** 4
    radial = 1.0 + 1.5 * j2 * (1.0 - 5.0 * s2) - 1.875 * j4 * (1.0 - 14.0 * s2 + 21.0 * s2 * s2)
    polar = s * (3.0 * j2 - 2.5 * j4 * (3.0 - 7.0 * s2))
    pull, spin = _GM / (r * r), EARTH_RATE**2
    return plus(scaled(offset, spin - pull * radial / r), pole, -pull * polar - spin * r * s)


@inner
def gravity_gradient(position: Vector, earth: Earth) -> Matrix:
    """Of a point mass. The remainder bound covers what that leaves out."""
    offset = plus(position, earth.centre, -1.0)
    r = norm(offset)
    along, across = 3.0 * _GM / r**5, -_GM / r**3
    return (
        plus((across, 0.0, 0.0), offset, along * offset[0]),
        plus((0.0, across, 0.0), offset, along * offset[1]),
        plus((0.0, 0.0, across), offset, along * offset[2]),
    )


@inlined
def _up(position: Vector, earth: Earth) -> Vector:
    g = gravity(position, earth)
    return scaled(g, -1.0 / norm(g))


@kernel
def vertical(position: Vector, earth: Earth) -> Vector:
    return _up(position, earth)


@inlined
def enu_axes(position: Vector, earth: Earth) -> Matrix:
    """Rows are east, north and up."""
    up = _up(position, earth)
    east = cross(earth.pole, up)
    east = scaled(east, 1.0 / norm(east)) if norm(east) > 0.0 else (1.0, 0.0, 0.0)
    return east, cross(up, east), up


@inner
def turn_per_metre(position: Vector, earth: Earth) -> float:
    """The most that a metre of travel turns east, north and up."""
    up, pole = vertical(position, earth), earth.pole
    return (1.0 + abs(dot(up, pole)) / max(norm(cross(up, pole)), 1e-9)) / _LEAST_RADIUS


@inlined
def level_axes(position: Vector, map_R_body: Matrix, earth: Earth) -> Matrix:
    """Rows are level and ahead, level and to the left, and up. Errors along and across the track differ
    greatly, so remainders are sized along these."""
    up, body = _up(position, earth), transposed(map_R_body)
    left = cross(up, body[0] if abs(dot(up, body[0])) < 0.9 else body[2])
    left = scaled(left, 1.0 / norm(left))
    return cross(left, up), left, up
