"""Subscribes to the sensors, in whichever of the accepted message types their drivers use."""

from __future__ import annotations

import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

from ..messages.sensors import SENSORS
from ..nav.outputs import Problem
from .endpoints import Endpoints, best_effort

_SILENCE = 1.0
"""Seconds of wall time without an IMU sample that count as a stop."""


def message_type(name: str) -> type:
    """The class of a type such as sensor_msgs/msg/Imu."""
    package, _, kind = name.split("/")
    return getattr(import_module(f"{package}.msg"), kind)


class Inputs:
    """Calls `on_imu(bytes)` for each IMU sample, and `on_aid(sensor, event, message)` for the rest.

    Attributes:
        topics: the resolved topic of each sensor.
    """

    def __init__(
        self, endpoints: Endpoints, on_imu: Callable[[bytes], None], on_aid: Callable[[str, Any, Any], None]
    ) -> None:
        self._endpoints, self._on_imu, self._on_aid = endpoints, on_imu, on_aid
        self._subscriptions: dict[str, Any] = {}
        self._heard: dict[str, float] = {}
        for name in reversed(SENSORS):  # The IMU is last: once it has a subscriber, everything has.
            self._subscribe(name, SENSORS[name].type)
        self.topics: dict[str, str] = {name: sub.topic_name for name, sub in self._subscriptions.items()}

    def review(self, required: set[str]) -> list[Problem]:
        """Follow each publisher's type, and say why the `required` sensors, or any other, are not heard."""
        problems = []
        for name, topic in self.topics.items():
            silence = time.monotonic() - self._heard.get(name, -_SILENCE)
            if silence < _SILENCE:
                continue
            publishers = self._endpoints.node.get_publishers_info_by_topic(topic)
            offered = {publisher.topic_type for publisher in publishers}
            accepted = SENSORS[name].types
            usable = [kind for kind in accepted if kind in offered]
            if name not in self._subscriptions:
                self._subscribe(name, (usable or accepted)[0])
            elif usable and self._subscriptions[name].msg_type not in map(message_type, usable):
                # DDS allows one type for a topic, and the executor holds the old one until it next spins.
                self._endpoints.destroy(self._subscriptions.pop(name))
            level = 2 if name == "imu" else 1
            if offered and not usable:
                cause = f"{topic} carries {', '.join(sorted(offered))}"
                problems.append(Problem("wrong_type", 2, name, cause, f"publish {' or '.join(accepted)}"))
            elif name in required and name not in self._heard:
                cause = f"waiting for {topic}, " + (
                    "which is silent" if offered else "which has no publisher"
                )
                cure = "check the driver and any qos_overrides" if offered else "start the driver, or remap"
                problems.append(Problem(f"waiting_for_{name}", level, name, cause, cure))
            elif name == "imu":
                cause = f"{topic} stopped {silence:.0f} s ago, so nothing is published"
                problems.append(Problem("stopped", level, name, cause, "check the driver"))
        return problems

    def _subscribe(self, name: str, kind: str) -> None:
        sensor, raw = SENSORS[name], name == "imu"

        def receive(message: Any) -> None:
            self._heard[name] = time.monotonic()
            if raw:
                self._on_imu(message)
            else:
                self._on_aid(name, sensor.readers[kind](message), message)

        self._subscriptions[name] = self._endpoints.subscription(
            message_type(kind), sensor.topic, receive, best_effort(sensor.queue), raw=raw
        )
