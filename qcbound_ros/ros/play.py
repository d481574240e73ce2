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
from std_msgs.msg import Header
from transforms3d.affines import compose
from transforms3d.euler import euler2mat

from ..analysis.replay.withholding import Outages
from ..arrays import Array
from ..messages.frames import StaticFrames
from ..messages.sensors import SENSOR_OF_EVENT
from ..messages.sensors.fix import fill_fix
from ..messages.stamps import fill_header
from ..nav.events import Event, Fix, Imu
from ..nav.faults import reasons_of
from ..nav.schema import ParameterError, specs, updated, values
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


def _mounting(source: Recording | Run) -> dict[type, Array]:
    """The (4, 4) pose in the base frame of the IMU and of the antenna, but not of one that is unknown."""
    if isinstance(source, Run):
        settings, is_imu_known = updated(Settings(), source.scenario.parameters), True
    else:
        settings, is_imu_known = source.settings, not reasons_of(source.unmounted)
    poses: dict[type, Array] = {}
    if is_imu_known:
        poses[Imu] = compose(settings.imu.lever_arm, euler2mat(*settings.imu.mounting_rpy), np.ones(3))
    if settings.gnss.is_arm_given:
        poses[Fix] = compose(settings.gnss.lever_arm, np.eye(3), np.ones(3))
    return poses


def _misplaced(source: Recording | Run, settings: Settings) -> Iterator[tuple[type, str]]:
    """Each event whose frame the played messages would lose, so that it would pass for the base frame's."""
    if isinstance(source, Run):
        return
    given, found = values(settings), values(source.settings)
    for event, sensor in SENSOR_OF_EVENT.items():
        changed = [
            name for name in given if name.startswith(f"{sensor.group}.") and found[name] != given[name]
        ]
        if sensor.mounted_frame and changed:
            cure = ", ".join(f"{name}: {found[name]}" for name in changed)
            if not sensor.is_enabled(source.settings):
                cure = "its mounting"
            yield event, f"The {sensor.label} is of another frame, and is left out. Give both nodes {cure}."


def _check_times(play: PlaybackSettings) -> None:
    for first, last in (("start", "end"), ("outage_start", "outage_end")):
        begin, end = getattr(play, first), getattr(play, last)
        if end <= begin and (end or (begin and first == "outage_start")):
            raise ParameterError(f"play.{last} must be after play.{first}")


class Player(Node):
    """The IMU's corrected stamps set the pace and the clock. Other events go out in order of arrival."""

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
        self._left_out = dict(_misplaced(source, self._settings))
        for warning in self._left_out.values():
            self.get_logger().warning(warning)
        self._clock_publisher = endpoints.publisher(Clock, "/clock")
        self._next_truth = -math.inf
        if isinstance(source, Run):
            self._truth_publisher = endpoints.publisher(NavSatFix, "truth")
        self._static = StaticFrames()
        if TFMessage:
            endpoints.subscription(TFMessage, "/tf_static", self._on_static, latched(100))
            self._static_publisher = endpoints.publisher(TFMessage, "/tf_static", latched(1))
        refuse_unused_qos_overrides(self)

    def play(self, spinner: Spinner) -> None:
        if self._play.wait:
            self.get_logger().info("Waiting for a subscriber to the IMU and the fixes.")
            needed = [self._sensors[event][0].ros for event in (Imu, Fix)]
            while not (spinner.stopped or all(publisher.get_subscription_count() for publisher in needed)):
                spinner.spin_once()
        _wait(spinner, time.monotonic() + _SETTLE)
        self._publish_mounting()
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
                    now = Header()
                    fill_header(now, max(event.t + self._settings.imu.time_offset, 0.0), "")
                    self._clock_publisher.publish(Clock(clock=now.stamp))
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
                t = event.t + self._settings.imu.time_offset - self._origin
                if play.end and t > play.end:
                    return
                started = started or t >= play.start
            if isinstance(event, Fix) and self._settings.gnss.height_reference != "auto":
                event = event._replace(ellipsoidal=True)  # The node is told what these heights are.
            if started and type(event) not in self._left_out:
                yield event

    def _publish_truth(self, t: float) -> None:
        """Once a second of the simulation."""
        if isinstance(self._source, Run) and not -1.0 <= t - self._next_truth < 0:
            self._next_truth = t + 1.0
            if self._truth_publisher.ros.get_subscription_count():
                truth = Fix(t, *self._source.truth_at(t).geodetic)
                self._truth_publisher.publish(fill_fix(NavSatFix(), truth, self._settings.frames.base))

    def _on_static(self, message: Any) -> None:
        for transform in message.transforms:
            self._static.add(transform)

    def _publish_mounting(self) -> None:
        """What the source knows of it, for the frames that the played messages carry.

        A frame that is on tf_static already, as from a robot's own description, is left to that.
        """
        if not TFMessage:
            self.get_logger().warning("tf2_msgs is not installed, so the sensors' frames are not played.")
            return
        base, transforms = self._settings.frames.base, []
        for event, base_T_sensor in _mounting(self._source).items():
            frame = SENSOR_OF_EVENT[event].frame
            if self._static.lookup(base, frame) is None:
                transforms.append(transform_message(base, frame, Time(), base_T_sensor))
        self._static_publisher.publish(TFMessage(transforms=transforms))


def _wait(spinner: Spinner, until: float) -> None:
    while not spinner.stopped and (left := until - time.monotonic()) > 0:
        spinner.spin_once(min(left, 0.1))


def main() -> int:
    return run(Player, Player.play)
