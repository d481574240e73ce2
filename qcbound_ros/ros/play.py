"""`play`: a recording or a simulation, as sensor topics and /clock."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.clock import Clock as NodeClock
from rclpy.clock import ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix
from transforms3d.euler import euler2mat

from ..analysis.replay.withholding import Outages
from ..messages.sensors import SENSOR_OF_EVENT
from ..messages.sensors.fix import fill_fix
from ..nav.events import Event, Fix, Imu, Vector
from ..nav.parameters import ZERO
from ..nav.schema import ParameterError, specs
from ..recordings import Recording, open_recording
from ..safety.parameters import MonitorParameters
from ..settings import PlaybackSettings, PlaySettings, Settings
from ..sim import Run, scenario, simulate
from .endpoints import Endpoints, latched
from .inputs import message_type
from .parameters import declare
from .publishing import Publisher, Publishing
from .qos_overrides import refuse_unused_qos_overrides
from .running import Spinner, run
from .tf_message import TFMessage, transform_message

_QUEUE = 2000
_SETTLE = 0.5
"""Seconds for a subscriber to see us once we have seen it, and to take the last messages."""
_LONGEST_FAREWELL = 20.0
_REPORT_PERIOD = 1.0
_CLOCK_STEP = 0.02
_LONGEST_GAP = 10.0
"""A longer step between IMU stamps is a fault of the clock, and is not waited for."""


def _open(settings: PlaySettings) -> Recording | Run:
    source = settings.play.source
    if Path(source).expanduser().exists():
        return open_recording(Path(source).expanduser(), settings)
    try:
        return simulate(scenario(source), settings.play.seed)
    except ValueError as error:
        raise ParameterError(f"play.source: there is no recording at {source}, and {error}") from None


def _check_times(play: PlaybackSettings) -> None:
    for first, last in (("start", "end"), ("outage_start", "outage_end")):
        begin, end = getattr(play, first), getattr(play, last)
        if end <= begin and (end or (begin and first == "outage_start")):
            raise ParameterError(f"play.{last} must be after play.{first}")


class Player(Node):
    """The IMU's stamps set the pace and the clock. Other events go out in their order of arrival."""

    def __init__(self) -> None:
        super().__init__("play")
        self._settings = declare(self, PlaySettings(), specs(MonitorParameters()))
        self._play = self._settings.play
        _check_times(self._play)
        self._source = source = _open(self._settings)
        self._origin = source.scenario.start if isinstance(source, Run) else source.start
        self._publishing = Publishing(self)
        steady = NodeClock(clock_type=ClockType.STEADY_TIME)
        # rclpy would pass a TimerInfo to a callback that can take an argument.
        self.create_timer(_REPORT_PERIOD, lambda: self._publishing.report(), clock=steady)
        self._endpoints = endpoints = Endpoints(self, self._publishing)
        self._sensors: dict[type, tuple[Publisher, Any]] = {}
        for event, sensor in SENSOR_OF_EVENT.items():
            kind = message_type(sensor.type)
            self._sensors[event] = endpoints.publisher(kind, sensor.topic, _QUEUE), kind()
        self._clock_publisher = endpoints.publisher(Clock, "/clock")
        self._next_truth = -math.inf
        if isinstance(source, Run):
            self._truth_publisher = endpoints.publisher(NavSatFix, "truth")
        else:
            self._publish_mounting(source.settings)
        refuse_unused_qos_overrides(self)

    def play(self, spinner: Spinner) -> None:
        if self._play.wait:
            self.get_logger().info("Waiting for a subscriber to the IMU and the fixes.")
            needed = [self._sensors[event][0].ros for event in (Imu, Fix)]
            while not (spinner.stopped or all(publisher.get_subscription_count() for publisher in needed)):
                spinner.spin_once()
            _wait(spinner, time.monotonic() + _SETTLE)
        self.get_logger().info(f"Playing {self._play.source} at {self._play.rate:g} times real time.")
        self._play_once(spinner)
        for warning in [] if isinstance(self._source, Run) else self._source.warnings:
            self.get_logger().warning(warning)
        while self._play.loop and not spinner.stopped:
            self._play_once(spinner)
        self._publishing.report()
        _wait(spinner, time.monotonic() + _SETTLE)
        # A reliable subscriber that is behind would lose the end.
        publishers = [self._clock_publisher, *(publisher for publisher, _ in self._sensors.values())]
        deadline, moment = time.monotonic() + _LONGEST_FAREWELL, Duration(seconds=0.1)
        while not spinner.stopped and time.monotonic() < deadline:
            if all(publisher.ros.wait_for_all_acked(moment) for publisher in publishers):
                break

    def _play_once(self, spinner: Spinner) -> None:
        due, last, clock = time.monotonic(), math.nan, math.nan
        for event in self._events():
            publisher, message = self._sensors[type(event)]
            sensor = SENSOR_OF_EVENT[type(event)]
            sensor.fill(message, event, sensor.frame)
            if isinstance(event, Imu) and event.t and not -1.0 < event.t - last <= 0:
                if 0 < event.t - last <= _LONGEST_GAP:
                    due += (event.t - last) / self._play.rate
                    _wait(spinner, due)
                last = event.t
                if not 0 <= event.t - clock < _CLOCK_STEP * max(1.0, self._play.rate / 4):
                    clock = event.t
                    self._clock_publisher.publish(Clock(clock=message.header.stamp))
                    self._publish_truth(event.t)
            if spinner.stopped:
                return
            publisher.publish(message)
        if math.isnan(last):
            raise ParameterError(f"{self._play.source} has no IMU sample between play.start and play.end")

    def _events(self) -> Iterator[Event]:
        play = self._play
        windows = [(play.outage_start, play.outage_end)] if play.outage_end else []
        started = not play.start
        for event in Outages(windows, self._origin).withhold(self._source.events(), self._settings):
            if isinstance(event, Imu):
                if play.end and event.t - self._origin > play.end:
                    return
                started = started or event.t - self._origin >= play.start
            if isinstance(event, Fix) and self._settings.gnss.height_reference != "auto":
                event = event._replace(ellipsoidal=True)  # The node is told what these heights are.
            if started:
                yield event

    def _publish_truth(self, t: float) -> None:
        """Once a second of the simulation."""
        if isinstance(self._source, Run) and not -1.0 <= t - self._next_truth < 0:
            self._next_truth = t + 1.0
            if self._truth_publisher.ros.get_subscription_count():
                truth = Fix(t, *self._source.truth_at(t).geodetic)
                self._truth_publisher.publish(fill_fix(NavSatFix(), truth, self._settings.frames.base))

    def _publish_mounting(self, recorded: Settings) -> None:
        """Pass on the bag's tf_static, under the frame names that the played messages carry."""
        if (recorded.imu, recorded.gnss) == (self._settings.imu, self._settings.gnss):
            return
        if not TFMessage:
            self.get_logger().warning("tf2_msgs is not installed, so the bag's tf_static is not played.")
            return

        def mounting(event: type, rpy: Vector, lever_arm: Vector) -> Any:
            base_T_sensor = np.eye(4)
            base_T_sensor[:3, :3], base_T_sensor[:3, 3] = euler2mat(*rpy), lever_arm
            return transform_message(
                recorded.frames.base, SENSOR_OF_EVENT[event].frame, Time(), base_T_sensor
            )

        imu = mounting(Imu, recorded.imu.mounting_rpy, recorded.imu.lever_arm)
        antenna = mounting(Fix, ZERO, recorded.gnss.lever_arm)
        self._endpoints.publisher(TFMessage, "/tf_static", latched(1)).publish(
            TFMessage(transforms=[imu, antenna])
        )


def _wait(spinner: Spinner, until: float) -> None:
    while not spinner.stopped and (left := until - time.monotonic()) > 0:
        spinner.spin_once(min(left, 0.1))


def main() -> int:
    return run(Player, Player.play)
