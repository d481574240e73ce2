"""`fromLL` and `toLL`, in the types of robot_localization, for Nav2 and other clients of navsat_transform."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..nav.events import Vector
from .endpoints import Endpoints
from .navigation import Navigation

try:
    from robot_localization.srv import FromLL, ToLL
except ImportError:
    FromLL = ToLL = None

_NOWHERE = -math.inf
"""A refusal. Zero is the datum, and NaN passes a costmap's test of its lower edges; this fails that test."""


class NavsatServices:
    """These types cannot say that they failed, so the services open only once there is a datum.

    Nav2's waypoint follower waits until they do.
    """

    def __init__(self, endpoints: Endpoints, navigation: Navigation, planar: bool) -> None:
        self._endpoints, self._navigation, self._planar = endpoints, navigation, planar
        self._logger = endpoints.node.get_logger()
        self._waiting = FromLL is not None
        self.open_when_ready()

    def open_when_ready(self) -> None:
        if self._waiting and self._navigation.navigator.datum is not None:
            self._waiting = False
            self._endpoints.service(FromLL, "fromLL", self._from_ll)
            self._endpoints.service(ToLL, "toLL", self._to_ll)

    def to_map(self, lat: float, lon: float, alt: float) -> Vector:
        """Verticals lean away from the datum's, so a height moves x and y. A missing one is the robot's."""
        if math.isnan(alt) or (self._planar and alt == 0.0):
            _, _, alt = self._navigation.to_geodetic(*self._robot_position())
        x, y, z = self._navigation.to_map(lat, lon, alt)
        return x, y, 0.0 if self._planar else z

    def to_geodetic(self, x: float, y: float, z: float) -> Vector:
        if self._planar and z == 0.0:
            z = self._robot_position()[2]
        return self._navigation.to_geodetic(x, y, z)

    def _from_ll(self, request: Any, response: Any) -> Any:
        place, point = request.ll_point, response.map_point
        try:
            point.x, point.y, point.z = self.to_map(place.latitude, place.longitude, place.altitude)
        except ValueError as error:
            self._logger.error(f"fromLL is refused: {error}")
            point.x = point.y = point.z = _NOWHERE
        return response

    def _to_ll(self, request: Any, response: Any) -> Any:
        point, place = request.map_point, response.ll_point
        try:
            place.latitude, place.longitude, place.altitude = self.to_geodetic(point.x, point.y, point.z)
        except ValueError as error:
            self._logger.error(f"toLL is refused: {error}")
            place.latitude = place.longitude = place.altitude = math.nan
        return response

    def _robot_position(self) -> Array:
        estimate = self._navigation.navigator.estimate()
        return np.zeros(3) if estimate is None else estimate.position
