"""A simulated robot with one antenna, which drives only while `safety/stop` is false."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool

from qcbound_ros.messages.sensors import SENSOR_OF_EVENT
from qcbound_ros.nav.events import Event, Fix, Imu
from qcbound_ros.ros.inputs import message_type
from qcbound_ros.sim import Run, Scenario, simulate
from qcbound_ros.sim.motions import Motion

RAMP = 6.0
"""Seconds to set off, or to brake."""


@dataclasses.dataclass(frozen=True)
class Throttled(Motion):
    """A level route, from rest. The robot sets off at the first switch, brakes at the second, and so on."""

    route: Motion
    switches: tuple[float, ...] = ()

    def throttle(self, t: Any) -> Any:
        ramps = [np.clip((t - switch) / RAMP, 0.0, 1.0) for switch in self.switches]
        return sum(((-1) ** k * x * x * (3 - 2 * x) for k, x in enumerate(ramps)), 0.0 * t)

    def speed(self, t: Any) -> Any:
        return self.route.speed(t) * self.throttle(t)

    def yaw_rate(self, t: Any) -> Any:
        return self.route.yaw_rate(t) * self.throttle(t)

    def corners(self, end: float) -> list[float]:
        return sorted([*self.route.corners(end), *self.switches, *(t + RAMP for t in self.switches)])


class Robot:
    """Publishes its sensors and /clock through `node`. `run` is what it has done, and now means to do."""

    def __init__(self, node: Node, scenario: Scenario) -> None:
        self.switches: tuple[float, ...] = ()
        self._scenario, self._stop = scenario, True
        self.run = self._planned()
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._publishers = {}
        for event in (Imu, Fix):
            sensor = SENSOR_OF_EVENT[event]
            self._publishers[event] = node.create_publisher(message_type(sensor.type), sensor.topic, 2000)
        node.create_subscription(Bool, "safety/stop", self._on_stop, 10)

    @property
    def is_heard(self) -> bool:
        return all(publisher.get_subscription_count() for publisher in self._publishers.values())

    def drive(self) -> Iterator[float]:
        """Publish a tenth of a second at a time, and yield its stamp. The caller spins, and sets the pace."""
        now, events = 0.0, self.run.events()
        while (event := next(events, None)) is not None:
            message = self._publish(event)
            if isinstance(event, Imu) and math.floor(10 * event.t + 1e-6) > math.floor(10 * now + 1e-6):
                now = event.t
                self._clock.publish(Clock(clock=message.header.stamp))
                yield now
                if self._stop == bool(len(self.switches) % 2):
                    # The new plan has the same past as the old, noise and all.
                    self.switches += (now,)
                    self.run = self._planned()
                    events = _after(now, self.run)

    def _planned(self) -> Run:
        return simulate(self._scenario, motion=Throttled(self._scenario.motion, self.switches))

    def _publish(self, event: Event) -> Any:
        sensor = SENSOR_OF_EVENT[type(event)]
        message = sensor.fill(message_type(sensor.type)(), event, sensor.frame)
        self._publishers[type(event)].publish(message)
        return message

    def _on_stop(self, message: Bool) -> None:
        self._stop = message.data


def _after(t: float, run: Run) -> Iterator[Event]:
    return (event for event in run.events() if event.t > t + 1e-6)
