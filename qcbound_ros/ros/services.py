"""The node's services, and `initialpose`. A refusal gives its cause: in `message`, or else in the log."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import QoSProfile
from std_srvs.srv import Trigger

from ..messages.frames import frame_name
from ..settings import Settings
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
    def __init__(self, endpoints: Endpoints, navigation: Navigation, settings: Settings) -> None:
        self._navigation, self._settings = navigation, settings
        self._logger = endpoints.node.get_logger()
        endpoints.subscription(
            PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, QoSProfile(depth=1)
        )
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
        self._set_pose(request.pose)

    def set_datum(self, request: Any, response: Any) -> None:
        self._navigation.set_datum(request.latitude, request.longitude, request.altitude)

    def to_lat_lon(self, request: Any, response: Any) -> None:
        point = request.point
        place = self._navigation.to_geodetic(point.x, point.y, point.z)
        response.latitude, response.longitude, response.altitude = place

    def from_lat_lon(self, request: Any, response: Any) -> None:
        point = response.point
        point.x, point.y, point.z = self._navigation.to_map(
            request.latitude, request.longitude, request.altitude
        )

    def _on_initial_pose(self, message: Any) -> None:
        try:
            self._set_pose(message)
        except ValueError as error:
            self._logger.warning(f"The pose on initialpose is refused: {error}")
        else:
            self._logger.info("The pose on initialpose is taken.")

    def _set_pose(self, message: Any) -> None:
        frame, map_frame = frame_name(message.header.frame_id), self._settings.frames.map
        if frame not in ("", frame_name(map_frame)):
            raise ValueError(f"the pose must be in {map_frame}, not {frame}")
        p, q = message.pose.pose.position, message.pose.pose.orientation
        covariance = np.array(message.pose.covariance).reshape(6, 6)
        if self._settings.output.planar and p.z == 0.0:  # A pose from a flat map says nothing of the height.
            covariance[2, :] = covariance[:, 2] = 0.0
        self._navigation.navigator.set_pose((p.x, p.y, p.z), (q.x, q.y, q.z, q.w), covariance)
        self._navigation.forget_events()
