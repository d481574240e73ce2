"""A localiser's poses on a map."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...nav.events import MapPose
from ..poses import NOWHERE, PLACE, UNKNOWN_VARIANCE, child_frame, fill_place, place_cells, place_of, tuples
from ..sensor import GNSS_WORDS, ODOMETRY, POSES, Candidate, Columns, CsvFile, Rows, Sensor, columns
from ..sigmas import covariances, sigma, sigma_cells, variances
from ..stamps import fill_header, seconds

_SIGMAS = "std_x std_y std_z"
_COLUMNS = Columns(PLACE, (columns("std_x std_y", "m"), {"std_z": "m"}, {"std_yaw": "rad"}))
_LOCALISERS = r"/pose/map$|amcl|slam|locali[sz]|(?<![a-z])ndt(?![a-z])"
_NO_LOCALISERS = rf"{GNSS_WORDS}|initial|set_?pose|goal"


def map_pose_event(message: Any) -> MapPose:
    """A planar localiser leaves z at exactly 0, or gives it no variance."""
    (x, y, z), quaternion = place_of(message)
    covariance = np.reshape(message.pose.covariance, (6, 6))
    t, yaw_variance = seconds(message.header.stamp), float(covariance[5, 5]) or None
    covariance = np.array(covariance[:3, :3], float)
    of_x, of_y, of_z = covariance.diagonal().tolist()
    if max(of_x, of_y) >= UNKNOWN_VARIANCE:
        return MapPose(t, NOWHERE, quaternion)
    is_level = not any(quaternion[:2])  # This tells where there is no covariance at all.
    if not z or (not 0 < of_z < UNKNOWN_VARIANCE and (of_x or is_level)):
        covariance[2, 2] = math.nan
    return MapPose(t, (x, y, z or math.nan), quaternion, covariance, yaw_variance)


def fill_map_pose(message: Any, event: MapPose, frame: str) -> Any:
    fill_header(message.header, event.t, frame)
    x, y, z = event.position
    fill_place(message.pose.pose, (x, y, 0.0 if math.isnan(z) else z), event.quaternion)
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = 0.0 if event.covariance is None else np.nan_to_num(event.covariance)
    covariance[5, 5] = event.yaw_variance or 0.0
    message.pose.covariance[:] = covariance.ravel()
    return message


def _events(rows: Rows) -> Iterable[MapPose]:
    """As in a message, a z of exactly 0 is planar."""
    places = ((x, y, z or math.nan) for x, y, z in tuples(rows, "x y z")), tuples(rows, "qx qy qz qw")
    return map(MapPose, rows["t"].tolist(), *places, covariances(rows, _SIGMAS), variances(rows["std_yaw"]))


def _cells(event: MapPose) -> dict[str, float]:
    return (
        place_cells(event) | sigma_cells(_SIGMAS, event.covariance) | {"std_yaw": sigma(event.yaw_variance)}
    )


def _may_be(topic: Candidate) -> bool:
    is_named = re.search(_LOCALISERS, topic.name) or (topic.type != ODOMETRY and not topic.beside_fix)
    return bool(is_named) and not re.search(_NO_LOCALISERS, topic.name)


def _is_likely(topic: Candidate) -> bool:
    """Beside fixes, a localiser's map must be put in ours by `pose.origin`. So the user has to ask for it."""
    is_a_localiser = topic.type != ODOMETRY and (re.search(_LOCALISERS, topic.name) or topic.leaf == "pose")
    return topic.name.endswith("/pose/map") or bool(is_a_localiser and not topic.with_fixes)


SENSOR = Sensor(
    label="pose on a map",
    event=MapPose,
    group="pose",
    topic="pose/map",
    readers=dict.fromkeys((POSES[0], ODOMETRY), map_pose_event),
    fill=fill_map_pose,
    frame="map",
    csv=CsvFile("pose.csv", _COLUMNS, _events, needs_its_name=True),
    cells=_cells,
    may_be=_may_be,
    is_likely=_is_likely,
    mounted_frame=child_frame,
)
