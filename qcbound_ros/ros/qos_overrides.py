"""Refuses a QoS override that names none of our topics, which ROS would ignore."""

from __future__ import annotations

from rclpy.node import Node

from ..messages.halves import HALVES
from ..messages.sensors import SENSORS
from ..nav.schema import ParameterError
from .endpoints import OVERRIDABLE_POLICIES

_BOTH_WAYS = (*(sensor.topic for sensor in SENSORS.values()), "/tf", "/tf_static", "/clock")
_INPUTS = ("initialpose", *(half.topic for half in HALVES.values()))
_OUTPUTS = (
    "odometry/filtered",
    "bounded_covariance",
    "protection_levels",
    "position_integrity",
    "gnss/filtered",
    "truth",
)
_TOPICS = {"subscription": (*_BOTH_WAYS, *_INPUTS), "publisher": (*_BOTH_WAYS, *_OUTPUTS)}
"""Of `nav_node` and `play` together, under any settings."""


def refuse_unused_qos_overrides(node: Node) -> None:
    """Call this once every topic is open: opening one declares its overrides.

    A shared file or a dump may hold overrides for any topic of our nodes, whether or not this one opens it.
    """
    excused = {
        f"qos_overrides.{node.resolve_topic_name(topic)}.{role}.{policy.name.lower()}"
        for role, topics in _TOPICS.items()
        for topic in topics
        for policy in OVERRIDABLE_POLICIES
    }
    for name in node._parameter_overrides:
        if name.startswith("qos_overrides.") and not (node.has_parameter(name) or name in excused):
            example = "qos_overrides./imu/data.subscription.reliability"
            raise ParameterError(
                f"unknown parameter {name}; an override names the full topic, as in {example}"
            )
