"""Every publisher of a node. A message that DDS refuses is counted and reported, and the node goes on.

DDS refuses a message when it has no room for it, as when a reliable subscriber has stopped reading.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.qos import QoSProfile

_PAUSE_FACTOR = 10
"""DDS can wait before it refuses. A topic then pauses this many times as long, to leave the node its time."""
_LOG_PERIOD = 5.0
_RECENT = 3.0
"""Seconds for which a lost message is an error in the diagnostics."""
_CURE = "look for a reliable subscriber that has stopped reading, and for keep_all in the publisher's QoS"


@dataclass
class Losses:
    """Of one topic, since the node started. Times are those of `time.monotonic`."""

    count: int = 0
    last: float = -math.inf
    logged: float = -math.inf

    def within(self, seconds: float) -> bool:
        return time.monotonic() - self.last < seconds


class Publisher:
    """For one thread at a time. `ros` is rclpy's publisher, for all but publishing."""

    def __init__(self, node: Node, create: Callable[[], Any], losses: Losses) -> None:
        self._node, self._create, self.losses = node, create, losses
        self._paused_until = -math.inf
        self.ros = create()

    def publish(self, message: Any) -> bool:
        """Whether DDS took the message."""
        start = time.monotonic()
        if start >= self._paused_until:
            try:
                self.ros.publish(message)
                return True
            except RuntimeError as error:  # RCLError, which is private to rclpy.
                self._paused_until = start + _PAUSE_FACTOR * (time.monotonic() - start)
                self._log(error)
        self.losses.count += 1
        self.losses.last = time.monotonic()
        return False

    def reopen(self) -> None:
        """Drop the messages that fill the queue, so that subscribers who still read get the next ones."""
        self.close()
        self.ros, self._paused_until = self._create(), -math.inf

    def close(self) -> None:
        self._node.destroy_publisher(self.ros)

    def _log(self, error: Exception) -> None:
        if time.monotonic() - self.losses.logged >= _LOG_PERIOD:  # rclpy would throttle all topics as one.
            self.losses.logged = time.monotonic()
            cause = f"DDS refuses messages on {self.ros.topic_name}, {self.losses.count + 1} lost so far"
            self._node.get_logger().error(f"publishing: {cause}; {_CURE} ({error})")


class Publishing:
    """Opens a node's publishers, and adds what they have lost to its diagnostics."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._losses: dict[str, Losses] = {}
        self._diagnostics = self.open(DiagnosticArray, "/diagnostics", 10)

    def open(self, kind: type, topic: str, qos: QoSProfile | int, **options: Any) -> Publisher:
        losses = self._losses.setdefault(self._node.resolve_topic_name(topic), Losses())
        return Publisher(
            self._node, partial(self._node.create_publisher, kind, topic, qos, **options), losses
        )

    def report(self, statuses: Iterable[DiagnosticStatus] = ()) -> None:
        """Publish these on /diagnostics; and once a message has been lost, the status `publishing`."""
        message = DiagnosticArray(status=list(statuses))
        if lossy := {topic: losses for topic, losses in self._losses.items() if losses.count}:
            message.status.append(self._status(lossy))
        if message.status:
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._diagnostics.publish(message)

    def _status(self, lossy: dict[str, Losses]) -> DiagnosticStatus:
        name = self._node.get_fully_qualified_name().lstrip("/")
        failing = ", ".join(topic for topic, losses in lossy.items() if losses.within(_RECENT))
        return DiagnosticStatus(
            level=DiagnosticStatus.ERROR if failing else DiagnosticStatus.OK,
            name=f"{name}: publishing",
            message=f"DDS refuses messages on {failing}; {_CURE}" if failing else "OK",
            hardware_id=name,
            values=[
                KeyValue(key=f"lost.{topic}", value=str(losses.count)) for topic, losses in lossy.items()
            ],
        )
