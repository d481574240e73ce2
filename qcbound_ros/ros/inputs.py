"""Subscribes to the sensors, in whichever of the accepted message types their drivers use."""

from __future__ import annotations

import time
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ..messages.halves import HALVES, Half, InStampOrder
from ..messages.sensor import FIX, Sensor
from ..messages.sensors import SENSORS
from ..nav import faults
from ..nav.events import Fix, Imu
from ..nav.outputs import Problem
from ..nav.schema import ParameterError
from .endpoints import Endpoints, best_effort
from .wire import Sample, read_fix, read_imu, sample_of

_SILENCE = 1.0
"""Seconds of wall time without an IMU sample that count as a stop."""
_INPUTS: dict[str, Sensor | Half] = {**SENSORS, **HALVES}


def message_type(name: str) -> type:
    """The class of a type such as sensor_msgs/msg/Imu."""
    package, _, kind = name.split("/")
    return getattr(import_module(f"{package}.msg"), kind)


def _package(kind: str) -> str:
    return kind.partition("/")[0]


class Inputs:
    """Calls `on_imu(sample)`, `on_fix(fix, frame)`, and `on_aid(sensor, event, message)` for the rest.

    A topic wins over what can stand in for it: the IMU's two halves, or the velocity in a GPSFix.

    Attributes:
        topics: the resolved topic of each sensor.
    """

    def __init__(
        self,
        endpoints: Endpoints,
        on_imu: Callable[[Sample], None],
        on_fix: Callable[[Fix, str], None],
        on_aid: Callable[[str, Any, Any], None],
    ) -> None:
        self._endpoints, self._on_imu, self._on_fix, self._on_aid = endpoints, on_imu, on_fix, on_aid
        self._subscriptions: dict[str, Any] = {}
        self._heard: dict[str, float] = {}
        """When each topic, or a stand-in for it, last had a message."""
        self._spoke: set[str] = set()
        """Those that have had a message of their own."""
        self._halves: InStampOrder[Sample] = InStampOrder()
        self._resolved = {name: endpoints.node.resolve_topic_name(row.topic) for name, row in _INPUTS.items()}
        outputs = {publisher.topic_name for publisher in endpoints.node.publishers}
        for name, topic in self._resolved.items():
            if topic in outputs:
                raise ParameterError(
                    f"{_INPUTS[name].topic} cannot be {topic}: that is the node's own output"
                )
        for name in reversed(_INPUTS):  # The IMU is last: once it has a subscriber, everything has.
            self._subscribe(name, _INPUTS[name].types[0])
        self.topics: dict[str, str] = {name: self._resolved[name] for name in SENSORS}

    def review(self, required: set[str]) -> list[Problem]:
        """Follow each publisher's type, and say why the `required` sensors, or any other, are not heard."""
        problems = []
        for name, topic in self._resolved.items():
            silence = time.monotonic() - self._heard.get(name, -_SILENCE)
            if (silence < _SILENCE and name in self._spoke) or (name in HALVES and "imu" in self._spoke):
                continue
            publishers = self._endpoints.node.get_publishers_info_by_topic(topic)
            offered = {publisher.topic_type for publisher in publishers}
            if refusal := self._follow(name, offered):
                problems.append(refusal)
            elif name in required and name not in self._heard:
                problems.append(_unheard(name, topic, has_publisher=bool(offered)))
            elif name == "imu" and silence >= _SILENCE:
                problems.append(faults.IMU_STOPPED.problem(topic=self.topics[name], seconds=silence))
        return problems

    def _follow(self, name: str, offered: set[str]) -> Problem | None:
        """Subscribe in a type that is offered, or say why none will do."""
        accepted = _INPUTS[name].types
        known = [kind for kind in accepted if kind in offered]
        usable = [kind for kind in known if find_spec(_package(kind))]
        if name not in self._subscriptions:
            self._subscribe(name, (usable or accepted)[0])
        elif usable and self._subscriptions[name].msg_type not in map(message_type, usable):
            # DDS allows one type for a topic, and the executor holds the old one until it next spins.
            self._endpoints.destroy(self._subscriptions.pop(name))
        if usable or not offered:
            return None
        return (faults.TYPE_NOT_INSTALLED if known else faults.WRONG_TYPE).problem(
            sensor="imu" if name in HALVES else name,
            topic=self._resolved[name],
            types=", ".join(sorted(offered)),
            accepted=" or ".join(kind for kind in accepted if find_spec(_package(kind))),
            package=_package(known[0]) if known else "",
        )

    def _subscribe(self, name: str, kind: str) -> None:
        raw = name == "imu" or (name, kind) == ("fix", FIX)

        def receive(message: Any) -> None:
            self._heard[name] = time.monotonic()
            self._spoke.add(name)
            if name == "imu":
                self._on_imu(read_imu(message))
            elif raw:
                self._on_fix(*read_fix(message))
            elif name == "fix":
                self._on_fix(SENSORS[name].readers[kind](message), message.header.frame_id)
                self._on_carried(kind, message)
            elif name in HALVES:
                self._on_half(name, HALVES[name].readers[kind](message), message.header)
            else:
                self._on_aid(name, SENSORS[name].readers[kind](message), message)

        # Inputs on one topic, such as an AHRS's rates and its heading, get the QoS of the first to subscribe.
        sharing = [other for other, topic in self._resolved.items() if topic == self._resolved[name]]
        queue = max(SENSORS["imu" if other in HALVES else other].queue for other in sharing)
        self._subscriptions[name] = self._endpoints.subscription(
            message_type(kind), _INPUTS[name].topic, receive, best_effort(queue), raw=raw
        )

    def _on_half(self, name: str, event: Imu, header: Any) -> None:
        if "imu" in self._spoke:
            return
        for sample in self._halves.add(name, event.t, sample_of(event, header)):
            self._heard["imu"] = time.monotonic()
            self.topics["imu"] = " and ".join(self._resolved[half] for half in HALVES)
            self._on_imu(sample)

    def _on_carried(self, kind: str, fix: Any) -> None:
        for name, sensor in SENSORS.items():
            if kind in sensor.in_fixes and name not in self._spoke:
                self._heard[name], self.topics[name] = time.monotonic(), self._resolved["fix"]
                self._on_aid(name, sensor.in_fixes[kind](fix), fix)


def _unheard(sensor: str, topic: str, has_publisher: bool) -> Problem:
    return (faults.IMU_TOPIC_UNHEARD if sensor == "imu" else faults.AID_TOPIC_UNHEARD).problem(
        sensor=sensor,
        topic=topic,
        state="is silent" if has_publisher else "has no publisher",
        advice="check the driver and any qos_overrides" if has_publisher else "start the driver, or remap",
    )
