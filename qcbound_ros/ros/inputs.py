"""Subscribes to the sensors, in whichever of the accepted message types their drivers use."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from geometry_msgs.msg import QuaternionStamped, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix

from ..nav import events
from ..nav.outputs import Problem
from ..recordings import messages
from ..recordings.outgoing import SENSOR_TOPICS
from .endpoints import Endpoints, best_effort

_SILENCE = 1.0
"""Seconds of wall time without an IMU sample that count as a stop."""


class _Sensor(NamedTuple):
    event: type
    convert: Callable[[Any], events.Event] | None
    """None for the IMU, whose bytes are passed on."""
    kinds: tuple[type, ...]
    depth: int


# The IMU is last: once it has a subscriber, everything has. Its queue holds two seconds at 1 kHz.
_SENSORS = {
    "odometry": _Sensor(
        events.WheelOdometry,
        messages.odometry_event,
        (Odometry, TwistWithCovarianceStamped, TwistStamped),
        400,
    ),
    "heading": _Sensor(events.Heading, messages.heading_event, (Imu, QuaternionStamped), 200),
    "velocity": _Sensor(
        events.Velocity, messages.velocity_event, (TwistWithCovarianceStamped, TwistStamped), 200
    ),
    "fix": _Sensor(events.Fix, messages.fix_event, (NavSatFix,), 200),
    "imu": _Sensor(events.Imu, None, (Imu,), 2000),
}


def _type_name(kind: type) -> str:
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"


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
        for name, sensor in _SENSORS.items():
            self._subscribe(name, sensor.kinds[0])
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
            accepted = {_type_name(kind): kind for kind in _SENSORS[name].kinds}
            usable = [kind for text, kind in accepted.items() if text in offered]
            if name not in self._subscriptions:
                self._subscribe(name, (usable or _SENSORS[name].kinds)[0])
            elif usable and self._subscriptions[name].msg_type not in usable:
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

    def _subscribe(self, name: str, kind: type) -> None:
        sensor = _SENSORS[name]

        def receive(message: Any) -> None:
            self._heard[name] = time.monotonic()
            if sensor.convert is None:
                self._on_imu(message)
            else:
                self._on_aid(name, sensor.convert(message), message)

        topic = SENSOR_TOPICS[sensor.event].name
        self._subscriptions[name] = self._endpoints.subscription(
            kind, topic, receive, best_effort(sensor.depth), raw=sensor.convert is None
        )
