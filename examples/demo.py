"""`make demo`: the real nodes, as separate processes, on a simulated drive with a GNSS outage.

This process only watches. It holds each published estimate against the simulation's truth.
"""

from __future__ import annotations

import math
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from rclpy.node import Node

from qcbound_ros import cli
from qcbound_ros.messages.stamps import seconds
from qcbound_ros.msg import BoundedCovariance, SafetyStatus
from qcbound_ros.nav.outputs import Status
from qcbound_ros.ros.processes import Process, installed, keep_dds_local
from qcbound_ros.ros.running import Spinner, run
from qcbound_ros.safety.monitor import State
from qcbound_ros.sim import scenario, simulate

OUT = Path("out", "demo")
SCENARIO, DURATION, OUTAGE = "city-industrial-rtk", 150.0, (80.0, 120.0)
RATE = 4.0
ALERT_LIMIT = 5.0
ROW_PERIOD = 4.0
HEADING = f"""
Horizontal figures in metres. `lower` and `upper` bound the true RMS error; the filter alone says `nominal`.
The monitor stops the vehicle when the protection level passes {ALERT_LIMIT:g} m.

   time  GNSS     error    lower  nominal    upper  protection  status       monitor"""


class Watcher(Node):
    def __init__(self) -> None:
        super().__init__("demo")
        self.bounded = self.exceeded = 0
        self._drive = simulate(scenario(SCENARIO, duration=DURATION, outages=[OUTAGE]))
        self._decision = State.STOP
        self._next_row = -math.inf
        self.create_subscription(BoundedCovariance, "bounded_covariance", self._on_bound, 100)
        self.create_subscription(SafetyStatus, "safety/status", self._on_decision, 10)

    def _on_decision(self, message: SafetyStatus) -> None:
        self._decision = State(message.state)

    def _on_bound(self, message: BoundedCovariance) -> None:
        n, t = len(message.state_names), seconds(message.header.stamp)
        if not n:
            return
        east, north, _ = self._drive.truth_at(t).position
        error = math.hypot(message.pose.position.x - east, message.pose.position.y - north)
        level = message.horizontal_protection_level
        self.bounded += message.status != BoundedCovariance.UNAVAILABLE
        self.exceeded += error > level
        if t < self._next_row:
            return
        if self._next_row == -math.inf:
            print(HEADING)
        self._next_row = (t // ROW_PERIOD + 1) * ROW_PERIOD
        matrices = message.lower, message.nominal, message.upper
        sigmas = "".join(f"{np.sqrt(max(m[0] + m[n + 1], 0)):9.3f}" for m in matrices)
        gnss = "lost" if OUTAGE[0] < t <= OUTAGE[1] else "ok"
        words = f"{Status(message.status).name:12} {self._decision.name}"
        print(f"{t:6.0f} s {gnss:5}{error:9.3f}{sigmas}{level:12.3f}  {words}", flush=True)


def qcbound(*arguments: object) -> None:
    print("\n$ qcbound", *arguments, flush=True)
    if status := cli.main([*map(str, arguments)]):
        sys.exit(status)


def drive(watcher: Watcher, spinner: Spinner) -> None:
    recording = OUT / "drive"
    outage = "{:g}:{:g}".format(*OUTAGE)
    qcbound(
        "simulate", SCENARIO, "--duration", DURATION, "--outage", outage, "--out", recording, "--overwrite"
    )
    print(f"\nStarting nav_node, safety_monitor and play, at {RATE:g} times real time. Logs are in {OUT}.")
    print("The first start compiles the filter, which can take a few minutes.", flush=True)
    config = recording / "parameters.yaml"
    parameters = {
        "nav_node": {"use_sim_time": True},
        "safety_monitor": {
            "use_sim_time": True,
            "limits.horizontal": ALERT_LIMIT,
            "monitor.max_age": RATE / 2,
        },
        "play": {"play.source": str(recording), "play.rate": RATE},
    }
    with ExitStack() as stack:
        nodes = {}
        for name, values in parameters.items():
            nodes[name] = Process(
                [installed(name)], OUT / f"{name}.log", values, ["--params-file", str(config)]
            )
            stack.callback(nodes[name].stop)
        while not spinner.stopped and all(node.popen.poll() is None for node in nodes.values()):
            spinner.spin_once()
        for name, node in nodes.items():
            if node.popen.returncode:
                sys.exit(f"{name} failed:\n{node.output}")
    if spinner.stopped:
        return
    if not watcher.bounded:
        sys.exit(f"No bound arrived. See the logs in {OUT}.")
    print(f"\n{watcher.bounded} bounds arrived. The error passed the protection level in {watcher.exceeded}.")
    qcbound("replay", recording, "--config", config, "--out", OUT / "results", "--overwrite")


if __name__ == "__main__":
    keep_dds_local()
    OUT.mkdir(parents=True, exist_ok=True)
    sys.exit(run(Watcher, drive))
