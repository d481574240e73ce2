"""The datum of a node's map, from estimates that it published both in the map and on the Earth."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pymap3d
from transforms3d.euler import euler2mat

from ...arrays import Array
from ...nav.datum import Datum, enu_R_ecef
from ...nav.events import Vector

_TOLERANCE, _LEAST_STEP, _ROUNDING = 1e-3, 1e-5, 1e-7
"""Metres: by which a datum may miss; between two estimates that show its yaw; and of a latitude."""


class Sighting(NamedTuple):
    position: Array
    geodetic: Vector

    @property
    def ecef(self) -> Array:
        return np.array(pymap3d.geodetic2ecef(*self.geodetic))

    def fits(self, datum: Datum) -> bool:
        return bool(np.linalg.norm(datum.to_map(*self.geodetic) - self.position) < _TOLERANCE)


def datum_of(now: Sighting, later: Iterable[Sighting], last: Datum | None) -> Datum | None:
    """The last one, while that still fits. The step to a later sighting on the same map shows the yaw."""
    if last and now.fits(last):
        return last
    steps = ((other.position - now.position, other.ecef - now.ecef) for other in later)
    alike = [step for step in steps if abs(math.hypot(*step[0]) - math.hypot(*step[1])) < _ROUNDING]
    on_map, on_earth = max(alike, key=lambda step: math.hypot(*step[0][:2]), default=(np.zeros(3),) * 2)
    origin, yaw = now.geodetic, last.yaw if last else 0.0
    for _ in range(100):  # Each turn shrinks the error by about the distance over that to the pole.
        axes = enu_R_ecef(*origin[:2])
        if abs(step := complex(*on_map[:2])) > _LEAST_STEP:
            turned = complex(*axes[:2] @ on_earth)
            yaw = cmath.phase(turned / step) if abs(turned - step) > _ROUNDING else 0.0
        origin = pymap3d.ecef2geodetic(*(now.ecef - euler2mat(0.0, 0.0, yaw) @ now.position @ axes))
    lat, lon, alt = map(float, origin)
    if not abs(alt) <= 1e6:
        return last
    datum = Datum(lat, lon, alt, yaw)
    return datum if now.fits(datum) else last
