"""From power-on at rest to OK: both installed nodes over DDS, and the demo's robot, which obeys them."""

from itertools import pairwise

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from ros_harness import stamp_of, xyz
from std_msgs.msg import Bool

from demo.robot import Robot
from qcbound_ros.msg import BoundedCovariance, PositionIntegrity, SafetyStatus
from qcbound_ros.sim import scenario


def test_a_robot_that_obeys_the_monitor_gets_warn_drives_aligns_and_gets_ok(graph):
    case = scenario("city-consumer-rtk", duration=60.0, outages=(), imu_rate=20.0, gnss_rate=5.0)
    bounds = graph.listen(BoundedCovariance, "bounded_covariance")
    positions = graph.listen(PositionIntegrity, "position_integrity")
    statuses, stops = graph.listen(SafetyStatus, "safety/status"), graph.listen(Bool, "safety/stop")
    reports = graph.listen(DiagnosticArray, "diagnostics")
    patient = {"monitor.timeout": 30.0, "monitor.max_age": 30.0}
    graph.start("safety_monitor", {"use_sim_time": True, "monitor.position_only": "warn", **patient})
    graph.start("nav_node", {"use_sim_time": True, "frames.use_tf": False, **case.parameters})
    robot = Robot(graph.node, case)
    graph.wait_until(lambda: robot.is_heard, "the nodes", 300.0)
    graph.wait_to_be_found("nav_node")
    graph.wait_to_be_found("safety_monitor")

    def has_answers(t):
        lags = ((bounds, 0.05), (positions, 0.05), (statuses, 1.0))  # A status has the stamp of /clock.
        return all(topic and stamp_of(topic[-1]) > t - lag for topic, lag in lags)

    steps = robot.drive()
    for t in steps:
        graph.wait_until(lambda t=t: has_answers(t), f"the answers at {t}")
        if statuses[-1].state == SafetyStatus.OK:
            break

    changes = [now for before, now in pairwise(statuses) if now.state != before.state]
    warned, aligned = changes
    assert statuses[0].state == SafetyStatus.STOP and stops[0].data
    assert (warned.state, warned.reasons) == (SafetyStatus.WARN, SafetyStatus.REASON_POSITION_ONLY)
    assert (aligned.state, aligned.reasons) == (SafetyStatus.OK, 0)
    assert len(robot.switches) == 1 and stamp_of(warned) < 10 and not stops[-1].data
    standing = [bound for bound in bounds if stamp_of(bound) <= robot.switches[0]]
    assert {bound.status for bound in standing} == {BoundedCovariance.UNAVAILABLE}

    def told():
        statuses = [status for report in reports for status in report.status]
        values = {pair.key: pair.value for status in statuses for pair in status.values}
        return "time_offset" in values and values

    while not (values := told()):  # A report tells of no bound once the IMU has stopped for a second.
        assert next(steps, None), "the drive ended with no time offset in the diagnostics"
        graph.spin(0.1)
    assert (float(values["time_offset"]), float(values["time_offset_sigma"])) == (0.0, 0.0)
    assert values["position_status"] == "CERTIFIED"

    poses = {stamp_of(bound): bound.pose.position for bound in bounds}
    certified = [message for message in positions if stamp_of(message) > 3]
    truth = robot.run.truth_at([stamp_of(message) for message in certified]).position
    for message, true in zip(certified, truth, strict=True):
        assert (message.status, message.header.frame_id) == (PositionIntegrity.CERTIFIED, "map")
        assert poses.get(stamp_of(message), message.position) == message.position
        assert np.linalg.norm((true - xyz(message.position))[:2]) < message.horizontal_protection_level
