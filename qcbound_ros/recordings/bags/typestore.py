"""Message types for bags, with no ROS installed."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ...definitions import message_definitions

BOUNDS = "qcbound_ros/msg/BoundedCovariance"
POSITION = "qcbound_ros/msg/PositionIntegrity"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
ENCODINGS = ("cdr", "ros1")


@cache
def typestore(encoding: str) -> Typestore:
    """The standard messages that we read have the same layout in every ROS 2 distribution."""
    if encoding == "ros1":
        store = get_typestore(Stores.ROS1_NOETIC)
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TRANSFORMS))
    else:
        store = get_typestore(Stores.ROS2_HUMBLE)
        for name in (BOUNDS, POSITION):
            store.register(get_types_from_msg(message_definitions()[name], name))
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
