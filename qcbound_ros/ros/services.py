"""The node's services. Each answers with `success`, and with the cause in `message` if it refuses."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from std_srvs.srv import Trigger

from ..messages.frames import frame_name
from ..nav.datum import Datum
from ..srv import FromLatLon, SetDatum, SetPose, ToLatLon
from .endpoints import Endpoints
from .navigation import Navigation


def _answer(handle: Callable[[Any, Any], None], request: Any, response: Any) -> Any:
    try:
        handle(request, response)
        response.success = True
    except ValueError as error:
        response.success, response.message = False, str(error)
    return response


class Services:
    def __init__(self, endpoints: Endpoints, navigation: Navigation, map_frame: str) -> None:
        self._navigation, self._map_frame = navigation, map_frame
        for kind, handle in (
            (Trigger, self.reset),
            (Trigger, self.acknowledge),
            (SetPose, self.set_pose),
            (SetDatum, self.set_datum),
            (ToLatLon, self.to_lat_lon),
            (FromLatLon, self.from_lat_lon),
        ):
            endpoints.service(kind, f"~/{handle.__name__}", partial(_answer, handle))

    def reset(self, request: Any, response: Any) -> None:
        self._navigation.navigator.reset()
        self._navigation.forget_events()

    def acknowledge(self, request: Any, response: Any) -> None:
        self._navigation.navigator.acknowledge()

    def set_pose(self, request: Any, response: Any) -> None:
        frame = frame_name(request.pose.header.frame_id)
        if frame not in ("", self._map_frame):
            raise ValueError(f"the pose must be in {self._map_frame}, not {frame}")
        pose = request.pose.pose
        p, q = pose.pose.position, pose.pose.orientation
        covariance = np.array(pose.covariance).reshape(6, 6)
        self._navigation.navigator.set_pose((p.x, p.y, p.z), (q.x, q.y, q.z, q.w), covariance)
        self._navigation.forget_events()

    def set_datum(self, request: Any, response: Any) -> None:
        self._navigation.navigator.set_datum(request.latitude, request.longitude, request.altitude)

    def to_lat_lon(self, request: Any, response: Any) -> None:
        point = request.point.x, request.point.y, request.point.z
        if not math.hypot(*point) < 1e8:
            raise ValueError(f"not a point near the Earth: {point}")
        response.latitude, response.longitude, response.altitude = self._datum().to_geodetic(np.array(point))

    def from_lat_lon(self, request: Any, response: Any) -> None:
        place = Datum(request.latitude, request.longitude, request.altitude)  # This checks the ranges.
        point = response.point
        point.x, point.y, point.z = self._datum().to_map(place.lat, place.lon, place.alt).tolist()

    def _datum(self) -> Datum:
        datum = self._navigation.navigator.datum
        if datum is None:
            raise ValueError("there is no datum yet: wait for a fix, or call set_datum")
        return datum
