"""Everything that exists while `nav_node` is active: messages in, events to the navigator, messages out."""

from __future__ import annotations

import math
from contextlib import ExitStack
from typing import Any

from rclpy.node import Node

from ..bounds.pool import SolverPool
from ..nav.events import Event
from ..nav.outputs import Problem
from ..settings import Settings
from .diagnostics import Diagnostics
from .endpoints import Endpoints
from .inputs import Inputs
from .navigation import Navigation
from .outputs import Outputs, Stamp
from .services import Services
from .transforms import Transforms


class Wiring:
    def __init__(self, node: Node, settings: Settings, navigation: Navigation, pool: SolverPool) -> None:
        self._node, self._settings, self._navigation = node, settings, navigation
        self._stamp = Stamp(math.nan, 0, 0)
        self._published = math.nan
        endpoints = Endpoints(node)
        with ExitStack() as stack:
            stack.callback(endpoints.close)
            self._outputs = Outputs(endpoints, settings, pool)
            stack.callback(self._outputs.worker.close)
            self._transforms = Transforms(endpoints, settings, navigation)
            Services(endpoints, navigation, settings.frames.map)
            self._inputs = Inputs(endpoints, self._on_event)
            self.close = stack.pop_all().close

    def _on_event(self, sensor: str, event: Event, message: Any) -> None:
        header, navigation = message.header, self._navigation
        navigation.note_frame(sensor, header.frame_id)
        snapshot = navigation.feed(event)
        if sensor == "imu":
            self._stamp = Stamp(event.t, header.stamp.sec, header.stamp.nanosec)
            self._publish_estimate(header.stamp)
        elif sensor == "odometry":
            self._transforms.on_wheel_odometry(message)
        if snapshot is not None:
            self._outputs.submit(snapshot, self._stamp, navigation.first_epoch)

    def _publish_estimate(self, ros_stamp: Any) -> None:
        """A sample that the navigator dropped has no estimate of its own."""
        t = self._stamp.t
        if t != self._published and self._outputs.is_due(t):
            estimate = self._navigation.navigator.estimate()
            if estimate is not None and estimate.t == t:
                self._published = t
                self._outputs.publish_estimate(estimate, self._stamp)
                self._transforms.on_estimate(estimate, ros_stamp)

    def report(self, diagnostics: Diagnostics) -> None:
        health = self._navigation.navigator.health()
        required = {"imu", "fix", "velocity"} if self._settings.gnss.use_velocity else {"imu", "fix"}
        unheard = self._inputs.review(required)
        running = not any(problem.sensor == "imu" for problem in unheard)
        diagnostics.add_filter(self._navigation, self._outputs.current if running else None, health)
        for name, sensor in health.sensors.items():
            # Where both wait for a sensor, our words win: they say whether its topic has a publisher.
            problems = {item.code: item for item in (*health.problems, *unheard) if item.sensor == name}
            diagnostics.add_sensor(name, sensor, self._inputs.topics.get(name, ""), list(problems.values()))
        diagnostics.add_solver(self._outputs)
        diagnostics.add("tf", self._transforms.problems())
        diagnostics.add("clock", self._clock_problems(running))

    def _clock_problems(self, running: bool) -> list[Problem]:
        """The filter goes by stamps alone, but its subscribers hold them against the ROS clock."""
        now = self._node.get_clock().now().nanoseconds / 1e9
        if not now:
            cause = "use_sim_time is set, but nothing comes on /clock"
            return [Problem("no_clock", 1, "", cause, "publish it, or unset use_sim_time")]
        if running and abs(offset := self._stamp.t - now) > self._settings.filter.max_clock_offset:
            cause = f"the stamps of {self._inputs.topics['imu']} are {offset:+.1f} s from the ROS clock"
            cure = "set use_sim_time for a recording, or else check the driver's clock"
            return [Problem("ros_clock", 1, "", cause, cure)]
        return []
