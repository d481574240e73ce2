"""Everything that exists while `nav_node` is active: messages in, events to the navigator, messages out."""

from __future__ import annotations

import math
from contextlib import ExitStack
from typing import Any

from ..bounds.pool import SolverPool
from ..messages.sensors import SENSORS
from ..nav import faults
from ..nav.events import Event, Fix
from ..nav.outputs import Problem
from ..nav.own_odom import OwnOdom
from ..safety.causes import Symptoms
from ..settings import Settings
from .diagnostics import Diagnostics
from .endpoints import Endpoints
from .inputs import Inputs
from .navigation import Navigation
from .navsat_services import NavsatServices
from .outputs import Outputs
from .services import Services
from .transforms import Transforms
from .trust_log import TrustLog
from .wire import Sample, Stamp


class Wiring:
    def __init__(
        self,
        endpoints: Endpoints,
        settings: Settings,
        odom: OwnOdom,
        navigation: Navigation,
        pool: SolverPool,
    ) -> None:
        self._odom = odom if settings.output.tf == "both" else None
        self._node, self._settings, self._navigation = endpoints.node, settings, navigation
        self._imu_t = self._estimated = math.nan
        self._trust_log = TrustLog(self._node.get_logger().info)
        with ExitStack() as stack:
            stack.callback(endpoints.close)
            self._outputs = Outputs(endpoints, settings, pool)
            stack.callback(self._outputs.worker.close)
            stack.callback(pool.interrupt)
            self._transforms = Transforms(endpoints, settings, navigation)
            Services(endpoints, navigation, settings)
            self._navsat = NavsatServices(endpoints, navigation, settings.output.planar)
            self._inputs = Inputs(endpoints, self._on_imu, self._on_fix, self._on_aid)
            self.close = stack.pop_all().close

    def _on_fix(self, fix: Fix, frame: str) -> None:
        self._navigation.note_frame("fix", frame)
        self._navigation.feed(fix)
        self._navsat.open_when_ready()

    def _on_aid(self, sensor: str, event: Event, message: Any) -> None:
        if mounted_frame := SENSORS[sensor].mounted_frame:
            self._navigation.note_frame(sensor, mounted_frame(message))
        self._navigation.feed(event)
        if sensor == "odometry":
            self._transforms.on_wheel_odometry(message)

    def _on_imu(self, sample: Sample) -> None:
        """The odometry waits for a step that is due, since it must match the bound of the same stamp."""
        navigation = self._navigation
        event, stamp, frame = sample
        stamp = stamp.shifted(self._settings.imu.time_offset)
        self._imu_t = stamp.t
        navigation.note_frame("imu", frame)
        taken = navigation.take(event)
        if math.isnan(t := navigation.navigator.t):
            return
        stamp = stamp.at(t)  # A sample that is dropped or held has no estimate of its own.
        if t != self._estimated:
            self._estimated = t
            if is_due := self._outputs.is_due(t):
                self._publish_estimate(stamp)
            if self._odom:
                self._advance_odom(self._odom, stamp, is_due)
        if taken and (snapshot := navigation.conclude()) is not None:
            self._outputs.submit(snapshot, stamp, navigation.first_epoch)
            self._trust_log.add(snapshot.t, snapshot.track.trust)

    def _publish_estimate(self, stamp: Stamp) -> None:
        navigator = self._navigation.navigator
        if not self._outputs.dominating and (odometry := navigator.odometry()) is not None:
            self._outputs.publish_odometry(odometry, stamp)
        if self._transforms.takes_estimates and (estimate := navigator.estimate()) is not None:
            self._transforms.on_estimate(estimate, stamp)

    def _advance_odom(self, odom: OwnOdom, stamp: Stamp, is_due: bool) -> None:
        """It takes every sample, whatever `output.rate` lets out."""
        motion = self._navigation.navigator.own_motion()
        if odom.advance(stamp.t, motion, self._settings.imu.max_gap) and is_due:
            self._transforms.on_own_odom(odom.odom_T_base(), stamp)
            self._outputs.publish_local(odom, stamp)

    def report(self, diagnostics: Diagnostics) -> None:
        self._navsat.open_when_ready()  # After set_datum, with no fix.
        health = self._navigation.navigator.health()
        required = {"imu"}
        if not health.sensors["pose"].fused:  # A robot with a localiser may have no receiver.
            required |= {"fix", "velocity"} if self._settings.gnss.use_velocity else {"fix"}
        unheard = self._inputs.review(required)
        running = not any(problem.sensor == "imu" for problem in unheard)
        values = Symptoms.of(health.problems, self._outputs.snapshot).as_values() | self._trust_log.report()
        diagnostics.add_filter(self._navigation, self._outputs.current if running else None, health, values)
        for name, sensor in health.sensors.items():
            # Where both wait for a sensor, our words win: they say whether its topic has a publisher.
            problems = {item.code: item for item in (*health.problems, *unheard) if item.sensor == name}
            diagnostics.add_sensor(name, sensor, self._inputs.topics.get(name, ""), list(problems.values()))
        diagnostics.add_solver(self._outputs)
        of_mounting = [problem for problem in health.problems if problem.sensor == "tf"]
        of_odom = [faults.ODOM_COASTS.problem()] if self._odom and self._odom.is_coasting else []
        diagnostics.add("tf", [*of_mounting, *self._transforms.problems(), *of_odom])
        diagnostics.add("clock", self._clock_problems(running))

    def _clock_problems(self, running: bool) -> list[Problem]:
        """The filter goes by stamps alone, but its subscribers hold them against the ROS clock."""
        now = self._node.get_clock().now().nanoseconds / 1e9
        if not now:
            return [faults.NO_CLOCK.problem()]
        if running and abs(offset := self._imu_t - now) > self._settings.filter.max_clock_offset:
            return [faults.ROS_CLOCK.problem(topic=self._inputs.topics["imu"], seconds=offset)]
        return []
