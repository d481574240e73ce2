"""`make demo`: the real nodes, as separate processes, and a simulated robot that obeys the monitor.

The robot powers on at rest, with no heading. It may set off once its position is bounded, aligns as it
drives, and is stopped in a GNSS outage. Each published estimate is held against the simulation's truth.
"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from rclpy.node import Node

from qcbound_ros import cli
from qcbound_ros.analysis.simulate.command import PARAMETER_FILE, write_run
from qcbound_ros.messages.stamps import seconds
from qcbound_ros.msg import BoundedCovariance, PositionIntegrity, SafetyStatus
from qcbound_ros.nav.outputs import Status
from qcbound_ros.ros.processes import Process, installed, keep_dds_local
from qcbound_ros.ros.running import Spinner, run
from qcbound_ros.safety.monitor import State
from qcbound_ros.sim import scenario

from .robot import Robot

OUT = Path("out", "demo")
OUTAGE = (80.0, 120.0)
SCENARIO = scenario("city-industrial-rtk", duration=150.0, outages=[OUTAGE], gnss_rate=5.0)
RATE = 4.0
ALERT_LIMIT = 2.0
ROW_PERIOD = 4.0
LONGEST_LEAD = 0.5
"""Seconds that the robot may run ahead of the bounds, on a busy computer."""
HEADING = f"""
Horizontal figures in metres. `lower` and `upper` bound the true RMS error; the filter alone says `nominal`.
`protection` needs a heading, and `position` does not. The robot stands while the monitor says STOP: until
its position has a level, and whenever that passes {ALERT_LIMIT:g} m. With no heading, it says WARN at best.

   time  GNSS   m/s    error    lower  nominal    upper  protection  position  status       monitor"""


class Watcher(Node):
    def __init__(self) -> None:
        super().__init__("demo")
        self.robot = Robot(self, SCENARIO)
        self.bounded = self.exceeded = 0
        self.answered = 0.0
        self.firsts: dict[State, float] = {}
        self._decision, self._position = State.STOP, PositionIntegrity(horizontal_protection_level=math.inf)
        self._next_row, self._shown = -math.inf, State.STOP
        self.create_subscription(PositionIntegrity, "position_integrity", self._on_position, 100)
        self.create_subscription(BoundedCovariance, "bounded_covariance", self._on_bound, 100)
        self.create_subscription(SafetyStatus, "safety/status", self._on_decision, 10)

    def _on_decision(self, message: SafetyStatus) -> None:
        self._decision = State(message.state)
        self.firsts.setdefault(self._decision, seconds(message.header.stamp))

    def _error(self, t: float, x: float, y: float) -> float:
        east, north, _ = self.robot.run.truth_at(t).position
        return math.hypot(x - east, y - north)

    def _on_position(self, message: PositionIntegrity) -> None:
        self._position = message
        if message.status != PositionIntegrity.UNAVAILABLE:
            error = self._error(seconds(message.header.stamp), message.position.x, message.position.y)
            self._count(error, message.horizontal_protection_level)

    def _count(self, error: float, level: float) -> None:
        self.bounded += 1
        self.exceeded += error > level

    def _on_bound(self, message: BoundedCovariance) -> None:
        n, t = len(message.state_names), seconds(message.header.stamp)
        self.answered = t
        if not n:
            return
        error = self._error(t, message.pose.position.x, message.pose.position.y)
        if message.status != BoundedCovariance.UNAVAILABLE:
            self._count(error, message.horizontal_protection_level)
        if t < self._next_row and self._decision == self._shown:
            return
        if self._next_row == -math.inf:
            print(HEADING)
        self._next_row, self._shown = (t // ROW_PERIOD + 1) * ROW_PERIOD, self._decision
        matrices = message.lower, message.nominal, message.upper
        sigmas = "".join(f"{np.sqrt(max(m[0] + m[n + 1], 0)):9.3f}" for m in matrices)
        levels = (
            f"{message.horizontal_protection_level:12.3f}{self._position.horizontal_protection_level:10.3f}"
        )
        gnss = "lost" if OUTAGE[0] < t <= OUTAGE[1] else "ok"
        speed = np.linalg.norm(self.robot.run.truth_at(t).velocity)
        words = f"{Status(message.status).name:12} {self._decision.name}"
        print(f"{t:6.1f} s {gnss:5}{speed:5.1f}{error:9.3f}{sigmas}{levels}  {words}", flush=True)


def drive(watcher: Watcher, spinner: Spinner) -> None:
    print(f"Starting nav_node and safety_monitor. The robot runs at {RATE:g} times real time.")
    print(
        f"Logs are in {OUT}. The first start compiles the filter, which can take a few minutes.", flush=True
    )
    parameters = {
        "nav_node": {"use_sim_time": True, "frames.use_tf": False, **SCENARIO.parameters},
        "safety_monitor": {
            "use_sim_time": True,
            "limits.horizontal": ALERT_LIMIT,
            "monitor.position_only": "warn",
            "monitor.max_age": RATE / 2,
            "monitor.timeout": 20.0,  # Of wall time. The simulation pauses while the robot changes its plan.
        },
    }
    with ExitStack() as stack:
        nodes = {}
        for name, values in parameters.items():
            nodes[name] = Process([installed(name)], OUT / f"{name}.log", values)
            stack.callback(nodes[name].stop)

        def spin_until(condition: Callable[[], object]) -> None:
            while not (spinner.stopped or condition()):
                spinner.spin_once(0.005)
                for name, node in nodes.items():
                    if node.popen.poll() is not None and not spinner.stopped:
                        sys.exit(f"{name} failed:\n{node.output}")

        spin_until(lambda: watcher.robot.is_heard and watcher.firsts)
        due = time.monotonic() + 1.0  # The node must find us too.
        spin_until(lambda: time.monotonic() > due)
        for t in watcher.robot.drive():
            due = max(due + 0.1 / RATE, time.monotonic())
            spin_until(lambda t=t, due=due: time.monotonic() > due and watcher.answered > t - LONGEST_LEAD)
            if spinner.stopped:
                return
    report(watcher)


def report(watcher: Watcher) -> None:
    if State.OK not in watcher.firsts or State.WARN not in watcher.firsts:
        sys.exit(f"The monitor never said WARN and then OK. See the logs in {OUT}.")
    warned, aligned = watcher.firsts[State.WARN], watcher.firsts[State.OK]
    print(f"\nWARN let the robot set off after {warned:.1f} s. It aligned, and got OK after {aligned:.1f} s.")
    print(f"{watcher.bounded} bounds arrived. The error passed the protection level in {watcher.exceeded}.")
    recording = OUT / "drive"
    write_run(watcher.robot.run, recording, overwrite=True)
    options = ["--config", recording / PARAMETER_FILE, "--out", OUT / "results", "--overwrite"]
    print("\n$ qcbound replay", recording, *options, flush=True)
    sys.exit(cli.main([*map(str, ["replay", recording, *options])]))


if __name__ == "__main__":
    keep_dds_local()
    OUT.mkdir(parents=True, exist_ok=True)
    sys.exit(run(Watcher, drive))
