"""The installed safety_monitor, over DDS."""

import itertools
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from bound_messages import bound_message
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from ros_harness import NavNode, bound, stamp_of
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool
from visualization_msgs.msg import Marker, MarkerArray

from qcbound_ros.msg import BoundedCovariance, ProtectionLevels, SafetyStatus
from qcbound_ros.safety import Bound
from qcbound_ros.safety.parameters import AXES
from qcbound_ros.sim import scenario, simulate

ROOT = Path(__file__).parents[2]


def test_a_default_status_reads_as_stop():
    assert SafetyStatus().state == SafetyStatus.STOP


def test_decisions_markers_and_diagnostics_on_a_clock_that_stops(graph):
    statuses = graph.listen(SafetyStatus, "safety/status")
    stops = graph.listen(Bool, "safety/stop")
    drawings = graph.listen(MarkerArray, "safety/markers")
    reports = graph.listen(DiagnosticArray, "diagnostics")
    monitor = graph.start(
        "safety_monitor",
        {"use_sim_time": True, "monitor.recovery_time": 0},
        "--params-file",
        ROOT / "config" / "monitor.yaml",
    )
    bounds, clock = graph.publisher(BoundedCovariance, "bounded_covariance"), graph.publisher(Clock, "clock")
    graph.wait_until(lambda: statuses and stops and drawings and reports, "the monitor's topics")
    assert (statuses[-1].state, statuses[-1].reasons) == (SafetyStatus.STOP, SafetyStatus.REASON_NO_MESSAGE)
    assert stops[-1].data

    def send_until(condition, **changes):
        def step():
            message = bound(time.monotonic(), **changes)
            clock.publish(Clock(clock=message.header.stamp))
            bounds.publish(message)
            graph.spin(0.05)
            return condition()

        graph.wait_until(step, f"the answer to {changes}")

    def drawn():
        return {marker.ns: marker for marker in drawings[-1].markers}

    send_until(lambda: statuses[-1].reasons == SafetyStatus.REASON_MALFORMED, upper=[math.nan] * 225)
    send_until(lambda: statuses[-1].state == SafetyStatus.WARN, status=BoundedCovariance.CONDITIONAL)

    wide = (4 * np.array(bound_message(sigmas=(0.5, 0.2, 1)).nominal)).tolist()
    send_until(
        lambda: (
            drawn()["state"].text.startswith("OK")
            and statuses[-1].state == SafetyStatus.OK
            and reports[-1].status[0].level == DiagnosticStatus.OK
        ),
        sigmas=(0.5, 0.2, 1.0),
        dominating=wide,
    )
    sigmas = math.sqrt(-2 * math.log(1e-7))
    assert statuses[-1].horizontal_margin == pytest.approx(10 - 0.5 * sigmas)
    assert statuses[-1].vertical_margin == math.inf
    for name, half_axes in {"nominal": (0.5, 0.2), "certified": (1.0, 0.4)}.items():
        marker = drawn()[name]
        assert np.max([(p.x, p.y) for p in marker.points], axis=0) / sigmas == pytest.approx(half_axes)
        assert (marker.header.frame_id, marker.pose.position.y) == ("map", 2.0)

    graph.wait_until(lambda: statuses[-1].reasons == SafetyStatus.REASON_STALE, "the timeout")
    graph.wait_until(lambda: drawn()["certified"].action == Marker.DELETE, "the ellipse to go")
    graph.wait_until(lambda: reports[-1].status[0].level == DiagnosticStatus.ERROR, "the diagnostic")

    send_until(lambda: statuses[-1].state == SafetyStatus.OK)
    assert monitor.stop() == 0
    graph.wait_until(lambda: "shutting down" in statuses[-1].description, "the last word")
    assert statuses[-1].state == SafetyStatus.STOP


def test_a_misspelt_limit_is_refused(graph):
    monitor = graph.start("safety_monitor", {"limits.horizontl": 1.0})
    assert monitor.wait() == 2
    assert "did you mean limits.horizontal" in monitor.output


def test_the_example_monitor(graph, tmp_path):
    said = tmp_path / "said.txt"
    command = [sys.executable, "-u", ROOT / "examples" / "monitor.py", "--ros-args", "-r"]
    with said.open("w") as output:
        example = subprocess.Popen(
            [*command, f"__ns:={graph.namespace}"], stdout=output, env=os.environ | {"PYTHONPATH": str(ROOT)}
        )
    try:
        publisher = graph.publisher(BoundedCovariance, "bounded_covariance")
        graph.wait_until(lambda: publisher.publish(BoundedCovariance()) or said.read_text(), "the example")
        for message in (bound(1.0, sigmas=(10.0, 10.0, 1.0)), bound(2.0, status=1), bound(3.0)):
            publisher.publish(message)
        graph.wait_until(lambda: "spare\n" in said.read_text(), "GO")
    finally:
        example.send_signal(signal.SIGKILL)
        example.wait()
    *before, last = said.read_text().splitlines()
    assert set(before) == {"STOP"} and last == "GO, 47.35 m to spare"


def test_stop_comes_before_the_error_does(graph):
    limit, outage = 1.5, (20.0, 50.0)
    run = simulate(scenario("city-consumer-rtk", duration=90.0, imu_rate=20.0, outages=(outage,)))
    statuses = graph.listen(SafetyStatus, "safety/status")
    levels = graph.listen(ProtectionLevels, "protection_levels")
    shared = run.parameters | {
        "use_sim_time": True,
        "bounds.rate": 2.0,
        "limits.horizontal": limit,
        "monitor.conditional": "ok",  # The limit alone decides.
        "monitor.timeout": 30.0,
        "monitor.max_age": 30.0,
    }
    graph.start("safety_monitor", shared)
    nav, clock = NavNode(graph, shared), graph.publisher(Clock, "clock")
    graph.wait_to_be_found("safety_monitor")
    bounds = nav.bounds

    def states(start, end=math.inf):
        return [status.state for status in statuses if start < stamp_of(status) <= end]

    for second, events in itertools.groupby(run.events(), lambda event: math.ceil(event.t)):
        clock.publish(Clock(clock=Time(sec=second)))
        nav.send(events)
        graph.wait_until(lambda t=second: statuses and stamp_of(statuses[-1]) >= t, "the monitor")
        if states(outage[1])[-1:] == [SafetyStatus.OK]:
            break
    assert states(outage[1])[-1] == SafetyStatus.OK

    during = [bound for bound in bounds if outage[0] < stamp_of(bound) <= outage[1]]
    times = np.array([stamp_of(bound) for bound in during])
    positions = [(bound.pose.position.x, bound.pose.position.y) for bound in during]
    errors = np.linalg.norm(run.truth_at(times).position[:, :2] - positions, axis=1)
    assert errors.max() > limit
    unsafe = times[errors > limit][0]
    assert SafetyStatus.OK in states(outage[0] - 5, outage[0])
    assert set(states(unsafe - 1, outage[1])) == {SafetyStatus.STOP}
    stop = next(s for s in statuses if stamp_of(s) > outage[0] and s.state == SafetyStatus.STOP)
    assert stop.reasons == SafetyStatus.REASON_HORIZONTAL and stop.horizontal_margin < 0

    # The small message has the levels that the monitor takes from the large one.
    pairs = [(a, b) for a in levels for b in bounds if a.header == b.header]
    assert {small.status for small, _ in pairs} >= {ProtectionLevels.UNAVAILABLE, ProtectionLevels.CERTIFIED}
    for small, large in pairs:
        for name in ("child_frame_id", "status", "reasons", "pose", "integrity_risk"):
            assert getattr(small, name) == getattr(large, name), name
        checked = Bound.from_message(large)
        for axis in AXES:
            assert getattr(small, axis) == pytest.approx(getattr(checked, f"{axis}_protection_level")), axis
