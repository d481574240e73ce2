"""Message types for bags, with no ROS installed."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ...definitions import message_definitions
from ...messages.sensor import GPS_FIXES

BOUNDS = "qcbound_ros/msg/BoundedCovariance"
POSITION = "qcbound_ros/msg/PositionIntegrity"
LEVELS = "qcbound_ros/msg/ProtectionLevels"
SAFETY = "qcbound_ros/msg/SafetyStatus"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
ENCODINGS = ("cdr", "ros1")
GPS_FIELDS = {
    "GPSStatus": (
        "std_msgs/Header header",
        "uint16 satellites_used",
        "int32[] satellite_used_prn",
        "uint16 satellites_visible",
        *(f"int32[] satellite_visible_{name}" for name in ("prn", "z", "azimuth", "snr")),
        "int16 status",
        *(f"uint16 {name}_source" for name in ("motion", "orientation", "position")),
    ),
    "GPSFix": (
        "std_msgs/Header header",
        "GPSStatus status",
        *(f"float64 {name}" for name in ("latitude", "longitude", "altitude", "track", "speed", "climb")),
        *(f"float64 {name}" for name in ("pitch", "roll", "dip", "time")),
        *(f"float64 {kind}dop" for kind in "gphvt"),
        "float64 err",
        *(f"float64 err_{name}" for name in ("horz", "vert", "track", "speed", "climb")),
        *(f"float64 err_{name}" for name in ("time", "pitch", "roll", "dip")),
        "float64[9] position_covariance",
        "uint8 position_covariance_type",
    ),
}
"""The layout of gps_msgs, which `rosbags` lacks. A sqlite3 bag need not carry it."""


@cache
def typestore(encoding: str) -> Typestore:
    """The standard messages that we read have the same layout in every ROS 2 distribution."""
    if encoding == "ros1":
        store = get_typestore(Stores.ROS1_NOETIC)
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TRANSFORMS))
    else:
        store = get_typestore(Stores.ROS2_HUMBLE)
        for name, definition in message_definitions().items():
            store.register(get_types_from_msg(definition, name))
    for package in (name.partition("/")[0] for name in GPS_FIXES):
        for name, fields in GPS_FIELDS.items():
            store.register(get_types_from_msg("\n".join(fields), f"{package}/msg/{name}"))
    return store


def blank(store: Typestore, name: str) -> Any:
    """A message of zeros and empty sequences, to be filled."""
    return store.types[name](*(_blank_field(store, *field) for _, field in store.fielddefs[name][1]))


def _blank_field(store: Typestore, kind: Nodetype, details: Any) -> Any:
    if kind == Nodetype.NAME:
        return blank(store, details)
    if kind == Nodetype.BASE:
        return "" if details[0] == "string" else 0
    (item_kind, item), size = details
    if item_kind == Nodetype.BASE and item[0] != "string":
        return np.zeros(size if kind == Nodetype.ARRAY else 0, item[0])
    return []
