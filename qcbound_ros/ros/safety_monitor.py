"""The `safety_monitor` node: bounds in; a decision, markers and diagnostics out."""

from __future__ import annotations

import math
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool, Header
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from ..msg import BoundedCovariance, PositionIntegrity, SafetyStatus
from ..nav.parameters import Parameters
from ..nav.schema import specs
from ..safety.decision import Alert, Decision, State
from ..safety.diagnostics import symptoms_in
from ..safety.monitor import Monitor
from ..safety.parameters import MonitorParameters
from ..safety.retreat import RetreatRefused
from .markers import decision_markers
from .parameters import declare
from .publishing import Publishing
from .running import Spinner, run

_REPORT_PERIOD = 1.0
_HOLD = 2.0
"""Seconds of STOP after a lost decision: time for the subscribers to find a reopened topic, and hear it."""
_REOPEN_PERIOD = 1.0
_FAREWELL_PERIOD = 0.1
_LEVELS = {
    State.OK: DiagnosticStatus.OK,
    State.WARN: DiagnosticStatus.WARN,
    State.STOP: DiagnosticStatus.ERROR,
}
_FOREIGN = (*specs(Parameters()), "frames", "output", "node", "bag", "play")
"""The last are the groups that `settings` adds. Importing that would bring in the filter, and Numba."""


class SafetyMonitor(Node):
    def __init__(self) -> None:
        super().__init__("safety_monitor")
        self._settings = declare(self, MonitorParameters(), _FOREIGN)
        self._monitor = Monitor(self._settings)
        self._frame, self._position = "map", np.zeros(3)
        self._reported = State.STOP, Alert(0)
        self._next_report = self._next_reopening = -math.inf

        # These take no QoS overrides: with keep_all, a subscriber could make the monitor wait.
        self._publishing = Publishing(self)
        self._status = self._publishing.open(SafetyStatus, "safety/status", 10)
        self._stop = self._publishing.open(Bool, "safety/stop", 10)
        self._markers = self._publishing.open(MarkerArray, "safety/markers", 1)
        # Best effort matches any publisher, and cannot hold up the navigator.
        qos = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(BoundedCovariance, "bounded_covariance", self._on_bound, qos)
        if self._settings.monitor.position_only != "stop":
            self.create_subscription(PositionIntegrity, "position_integrity", self._on_position, qos)
        self._bounds_topic = self.resolve_topic_name("bounded_covariance")
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, qos)
        self.create_service(Trigger, "~/retreat", self._on_retreat)
        self.create_timer(self._monitor.period, self._on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def sign_off(self) -> None:
        """Leave STOP as the last word. If it may have been lost, repeat it for a while."""
        decision = self._monitor.stop(Alert.NO_MESSAGE, "the monitor is shutting down")
        deadline = time.monotonic() + _HOLD
        self._publish(decision)
        while self._failing_topics() and time.monotonic() < deadline:
            time.sleep(_FAREWELL_PERIOD)
            self._publish(decision)

    def _times(self) -> tuple[float, float]:
        return time.monotonic(), 1e-9 * self.get_clock().now().nanoseconds

    def _on_bound(self, message: BoundedCovariance) -> None:
        self._on_decision(self._monitor.receive(message, *self._times()), message.header)

    def _on_position(self, message: PositionIntegrity) -> None:
        self._on_decision(self._monitor.receive_position(message, *self._times()), message.header)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        if symptoms := symptoms_in(message, self._bounds_topic):
            self._monitor.hear(symptoms, self._times()[1])

    def _on_retreat(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            decision = self._held(self._monitor.request_retreat(*self._times()))
        except RetreatRefused as refusal:
            self.get_logger().warning(f"The retreat is refused: {refusal}")
            return Trigger.Response(success=False, message=str(refusal))
        self._publish(decision)
        return Trigger.Response(success=Alert.RETREAT in decision.reasons, message=decision.description)

    def _on_decision(self, decision: Decision, header: Header) -> None:
        if decision.basis:
            self._frame, self._position = header.frame_id, decision.basis.position
        self._publish(self._held(decision))

    def _on_timer(self) -> None:
        decision = self._held(self._monitor.check(*self._times()))
        self._publish(decision)
        if self._markers.ros.get_subscription_count():
            limit, lifetime = self._settings.limits.horizontal, self._settings.monitor.timeout
            self._markers.publish(decision_markers(decision, self._frame, self._position, limit, lifetime))

    def _failing_topics(self) -> list[str]:
        return [topic.ros.topic_name for topic in (self._stop, self._status) if topic.losses.within(_HOLD)]

    def _held(self, decision: Decision) -> Decision:
        """A robot that has missed a decision may be acting on an old OK. It hears STOP before any new one."""
        if failing := self._failing_topics():
            return self._monitor.stop(Alert.NO_MESSAGE, f"decisions were lost on {' and '.join(failing)}")
        return decision

    def _publish(self, decision: Decision) -> None:
        status = decision.fill(SafetyStatus())
        status.header.stamp = self.get_clock().now().to_msg()
        messages = {self._stop: Bool(data=decision.state == State.STOP), self._status: status}
        refused = [topic for topic, message in messages.items() if not topic.publish(message)]
        if refused and time.monotonic() >= self._next_reopening:
            self._next_reopening = time.monotonic() + _REOPEN_PERIOD
            for topic in refused:
                topic.reopen()

        if decision.state != self._reported[0] or time.monotonic() >= self._next_report:
            self._report(decision)

    def _report(self, decision: Decision) -> None:
        margins = {"margin": decision.margin} | {f"{axis}_margin": m for axis, m in decision.margins.items()}
        words = f"{decision.state.name}: {decision.description}"
        if (decision.state, decision.reasons) != self._reported:
            self.get_logger().info(words)
        self._reported, self._next_report = (
            (decision.state, decision.reasons),
            time.monotonic() + _REPORT_PERIOD,
        )
        report = DiagnosticStatus(
            level=_LEVELS[decision.state],
            name=f"{self.get_fully_qualified_name().lstrip('/')}: decision",
            message=words,
            values=[KeyValue(key=name, value=f"{margin:.4g}") for name, margin in margins.items()],
        )
        self._publishing.report([report])


def _work(node: SafetyMonitor, spinner: Spinner) -> None:
    try:
        while not spinner.stopped:
            spinner.spin_once()
    finally:
        node.sign_off()


def main() -> int:
    return run(SafetyMonitor, _work)
