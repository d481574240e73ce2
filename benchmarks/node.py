"""`nav_node` against bare rclpy nodes: CPU, latency, the age of bounds, loss at 1 kHz, memory, start-up.

One bare node uses ordinary messages, as most Python nodes do. The other uses the same raw bytes as
`nav_node`, and so shows what the filter itself costs. All nodes are alive throughout, and take the same
simulated drive in alternating slices, so that whatever else the machine does falls on all alike. Times run
from our publish to our callback.
"""

from __future__ import annotations

import argparse
import gc
import re
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, NavSatFix
from table import report

from qcbound_ros.bounds.pool import SolverPool
from qcbound_ros.messages.sensors import SENSOR_OF_EVENT
from qcbound_ros.msg import BoundedCovariance
from qcbound_ros.nav import events
from qcbound_ros.nav.navigator import compile_kernels
from qcbound_ros.ros.endpoints import best_effort
from qcbound_ros.ros.processes import Process, installed, keep_dds_local
from qcbound_ros.ros.running import Spinner, run
from qcbound_ros.sim import scenario, simulate

SCENARIO = scenario("city", gnss_rate=10.0, outages=(), correlated_fraction=0.5)
"""With correlated GNSS error, so that the filter has the 18 states of the default parameters."""
ALIGNMENT = 30
"""Seconds of the drive that are played first, and not measured."""
_WARM_UP = 1000
"""Messages that do the same for a bare node."""
NAV_NODE, BARE_NODE = [installed("nav_node")], [sys.executable, Path(__file__).with_name("bare_node.py")]
SLICE = 5
BOUNDS_PERIOD = 0.1
_STAMP = slice(4, 12)
"""Where a serialised message that begins with a header has its stamp."""
_KINDS = {events.Imu: Imu, events.Fix: NavSatFix}

Message = tuple[float, type, bytes]


class Subject:
    """A node under measurement, in a namespace of its own."""

    def __init__(self, driver: Node, spinner: Spinner, command: list, log: Path) -> None:
        self._spinner = spinner
        space = f"/{log.stem}"
        self._publishers = {
            kind: driver.create_publisher(kind, f"{space}/{SENSOR_OF_EVENT[event].topic}", best_effort(10))
            for event, kind in _KINDS.items()
        }
        self.sent: dict[bytes, float] = {}
        self.latencies: list[float] = []
        self.ages: list[float] = []
        self.cpu = 0.0
        self.last_bound = b""
        for kind, topic, callback in (
            (Odometry, "odometry/filtered", self._on_odometry),
            (BoundedCovariance, "bounded_covariance", self._on_bound),
        ):
            driver.create_subscription(kind, f"{space}/{topic}", callback, best_effort(5000), raw=True)
        began = time.perf_counter()
        parameters = SCENARIO.parameters | {"frames.use_tf": False}
        self.process = Process(command, log, parameters, ["-r", f"__ns:={space}"])
        while not all(publisher.get_subscription_count() for publisher in self._publishers.values()):
            if self.process.popen.poll() is not None:
                sys.exit(f"{log.stem} ended:\n{self.process.output}")
            self._wait(time.perf_counter() + 0.01)
        self.ready_after = time.perf_counter() - began
        self._wait(time.perf_counter() + 0.5)

    def play(self, messages: list[Message], speed: float = 1.0, measured: bool = True) -> None:
        cpu, zero = self._cpu_seconds(), time.perf_counter() - messages[0][0] / speed
        for t, kind, data in messages:
            self._wait(zero + t / speed)
            if measured and kind is Imu:
                self.sent[data[_STAMP]] = time.perf_counter()
            self._publishers[kind].publish(data)
        self._wait(time.perf_counter() + 0.2)
        self.cpu += (self._cpu_seconds() - cpu) * measured

    @property
    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.process.popen.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6

    def _cpu_seconds(self) -> float:
        """Of all its threads, from the scheduler's own count of nanoseconds."""
        threads = Path(f"/proc/{self.process.popen.pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    def _wait(self, until: float) -> None:
        while (left := until - time.perf_counter()) > 0:
            self._spinner.spin_once(left)
        if self._spinner.stopped:
            sys.exit(130)

    def _on_odometry(self, data: bytes) -> None:
        if sent := self.sent.get(data[_STAMP]):
            self.latencies.append(time.perf_counter() - sent)

    def _on_bound(self, data: bytes) -> None:
        if sent := self.sent.get(data[_STAMP]):
            self.ages.append(time.perf_counter() - sent)
        self.last_bound = data


Start = Callable[[list, str], Subject]


def drive(imu_rate: float, seconds: int) -> list[Message]:
    messages = []
    case = simulate(SCENARIO, imu_rate=imu_rate, duration=ALIGNMENT + seconds, start=float(int(time.time())))
    for event in case.events():
        kind, topic = _KINDS[type(event)], SENSOR_OF_EVENT[type(event)]
        messages.append((event.t, kind, serialize_message(topic.fill(kind(), event, topic.frame))))
    gc.freeze()
    return messages


def compare(nav: Subject, others: list[Subject], imu_rate: float, seconds: int) -> None:
    messages = drive(imu_rate, seconds)
    zero = messages[0][0]
    alignment = [m for m in messages if m[0] - zero < ALIGNMENT]
    nav.play(alignment, 1000 / imu_rate, measured=False)
    for subject in others:
        subject.play(alignment[-_WARM_UP:], 1000 / imu_rate, measured=False)
    for begin in range(ALIGNMENT, ALIGNMENT + seconds, SLICE):
        for subject in (nav, *others):
            subject.play([m for m in messages if begin <= m[0] - zero < begin + SLICE])
    if deserialize_message(nav.last_bound, BoundedCovariance).status == BoundedCovariance.UNAVAILABLE:
        sys.exit("nav_node was not bounding, so the comparison is void")


def report_ratio(measure: str, ours: float, theirs: float, limit: float | None, unit: str) -> None:
    target, met = (f"<= {limit:g}x", ours <= limit * theirs) if limit else ("none", True)
    report(measure, ours / theirs, target, met, f"{ours:.3g} {unit} against {theirs:.3g} {unit}")


def at_200_hz(start: Start, seconds: int) -> None:
    nav, ordinary, raw = start(NAV_NODE, "nav"), start(BARE_NODE, "bare"), start([*BARE_NODE, "--raw"], "raw")
    compare(nav, [ordinary, raw], 200.0, seconds)
    for bare, kind, cpu_limit, latency_limit in (
        (ordinary, "ordinary messages", 1.2, 1.6),
        (raw, "raw bytes", None, None),
    ):
        over = f"over a bare node's with {kind}"
        shares = (100 * subject.cpu / seconds for subject in (nav, bare))
        report_ratio(f"Node CPU at 200 Hz, {over}", *shares, cpu_limit, "% of a core")
        for name, percent, limit in (("median", 50, None), ("p99", 99, latency_limit)):
            latencies = (1e3 * np.percentile(subject.latencies, percent) for subject in (nav, bare))
            report_ratio(f"IMU-to-odometry latency, {name}, {over}", *latencies, limit, "ms")
    age = 1e3 * np.percentile(nav.ages, 99)
    report_ratio("Age of a bound, p99, over the bounds' period", age, 1e3 * BOUNDS_PERIOD, 0.2, "ms")
    ready = nav.ready_after
    report(
        "Node ready, with cached kernels", ready, "<= 3 s", ready <= 3, f"bare: {ordinary.ready_after:.2f} s"
    )


def at_1_khz(start: Start, seconds: int) -> None:
    nav, bare = start(NAV_NODE, "nav_fast"), start(BARE_NODE, "bare_fast")
    compare(nav, [bare], 1000.0, seconds)
    lost, bare_lost = (len(subject.sent) - len(subject.latencies) for subject in (nav, bare))
    detail = f"of {len(nav.sent)}; the bare node lost {bare_lost}"
    report(f"IMU samples lost at 1 kHz in {seconds} s", str(lost), "<= bare", lost <= bare_lost, detail)
    peak = nav.peak_megabytes
    report("Node memory, peak", peak, "< 400 MB", peak < 400, f"bare: {bare.peak_megabytes:.0f} MB")


PARTS = {200: at_200_hz, 1000: at_1_khz}


def measure(driver: Node, spinner: Spinner, args: argparse.Namespace, folder: Path) -> None:
    # Not with a first node: DDS is seconds late in finding a node that follows one which just left.
    compile_kernels()
    with SolverPool() as pool:
        pool.warm_up()
    with ExitStack() as stack:

        def start(command: list, name: str) -> Subject:
            subject = Subject(driver, spinner, command, folder / f"{name}.log")
            stack.callback(subject.process.stop)
            return subject

        for rate in args.rates:
            PARTS[rate](start, args.seconds)
            stack.close()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, choices=range(SLICE, 601, SLICE), metavar="N")
    parser.add_argument("--rates", type=int, nargs="+", default=list(PARTS), choices=PARTS, help="of the IMU")
    args = parser.parse_args()
    keep_dds_local()
    with tempfile.TemporaryDirectory() as folder:
        return run(lambda: Node("driver"), lambda node, spinner: measure(node, spinner, args, Path(folder)))


if __name__ == "__main__":
    sys.exit(main())
