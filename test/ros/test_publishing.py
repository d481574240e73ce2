"""Publishers that Fast DDS really refuses: their queues are small, and a subscriber has stopped reading."""

import sys
import time
from pathlib import Path

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import HistoryPolicy, QoSProfile
from ros_harness import Diagnostic, NavNode, bound, city, stamp_of
from std_msgs.msg import Bool

from qcbound_ros.msg import BoundedCovariance, SafetyStatus
from qcbound_ros.ros.publishing import Publishing

HERE = Path(__file__).parent
FEW = (
    "<max_samples>{0}</max_samples><max_samples_per_instance>{0}</max_samples_per_instance>"
    "<max_instances>1</max_instances><allocated_samples>1</allocated_samples>"
)
NO_SPARE = "<extra_samples>0</extra_samples>"
"""Even a KEEP_LAST publisher then has no room for a new message while it holds its depth of old ones."""


def with_limits(graph, role, topics, limits):
    """The environment for a process whose `data_writer`s or `data_reader`s on these topics are limited."""
    times = "<times><heartbeat_period><sec>0</sec><nanosec>20000000</nanosec></heartbeat_period></times>"
    profiles = "".join(
        f'<{role} profile_name="{graph.namespace}/{topic}">{times if role == "data_writer" else ""}'
        f"<topic><resourceLimitsQos>{limits}</resourceLimitsQos></topic></{role}>"
        for topic in topics
    )
    file = graph.folder / f"{role}.xml"
    file.write_text((HERE / "fast_dds.xml").read_text().replace("</profiles>", f"{profiles}</profiles>"))
    return {"FASTDDS_DEFAULT_PROFILES_FILE": str(file)}


def stall(graph, kinds):
    """Start subscribers, by topic, that have room for two messages and never read one."""
    command = [sys.executable, HERE / "stalled_subscriber.py"]
    command += [word for topic, kind in kinds.items() for word in (kind, topic)]
    return graph.run(command, environment=with_limits(graph, "data_reader", kinds, FEW.format(2)))


def keep_all(graph, *topics):
    return {f"qos_overrides.{graph.namespace}/{topic}.publisher.history": "keep_all" for topic in topics}


def test_nav_node_goes_on_beside_subscribers_that_never_read(graph):
    kinds = {"odometry/filtered": "nav_msgs/Odometry", "gnss/filtered": "sensor_msgs/NavSatFix"}
    run, stalled = city(), stall(graph, kinds)
    nav = NavNode(
        graph,
        run.parameters | graph.lossless | keep_all(graph, *kinds),
        environment=with_limits(graph, "data_writer", kinds, FEW.format(20)),
    )
    graph.wait_until(lambda: graph.node.count_subscribers("gnss/filtered") == 2, "the stalled subscribers")
    stream = list(run.events())
    nav.send(event for event in stream if event.t <= 20.0)

    assert nav.bounds[-1].status == BoundedCovariance.CERTIFIED
    status = nav.diagnostic("publishing")
    assert "DDS refuses messages" in nav.process.output
    assert int(status.values[f"lost.{graph.namespace}/odometry/filtered"]) > 500
    assert int(status.values[f"lost.{graph.namespace}/gnss/filtered"]) > 50
    assert nav.diagnostic("solver").values["failed"] == "0"

    assert stalled.stop() == 0
    nav.diagnostic("publishing", lambda status: status.level == 0)
    nav.send(event for event in stream if event.t > 20.0)
    assert stamp_of(nav.odometry[-1]) > 20.0 and stamp_of(nav.fixes[-1]) > 20.0


def test_a_full_queue_is_not_waited_for_with_each_message(graph):
    """At the 0.1 s that DDS waits, these losses would take a quarter of an hour."""
    stall(graph, {"flood": "std_msgs/Bool"})
    publisher = Publishing(graph.node).open(Bool, "flood", QoSProfile(history=HistoryPolicy.KEEP_ALL))
    graph.wait_until(publisher.ros.get_subscription_count, "the stalled subscriber")

    def flood():
        for _ in range(100):
            publisher.publish(Bool())
        return publisher.losses.count >= 10_000

    graph.wait_until(flood, "10,000 lost messages")


def test_play_goes_on_beside_a_subscriber_that_never_reads(graph):
    stall(graph, {"imu/data": "sensor_msgs/Imu"})
    reports = graph.listen(DiagnosticArray, "diagnostics")
    graph.wait_until(lambda: graph.node.count_subscribers("imu/data"), "the stalled subscriber")
    play = graph.start(
        "play",
        {"play.wait": False, "play.loop": True, "play.end": 5.0} | keep_all(graph, "imu/data"),
        environment=with_limits(graph, "data_writer", ["imu/data"], FEW.format(20)),
    )
    graph.wait_until(lambda: len(reports) >= 2, "two reports", 300.0)
    first, second = (Diagnostic(report.status[0]) for report in reports[:2])
    assert first.name.endswith("play: publishing") and first.level == 2 and "imu/data" in first.message
    key = f"lost.{graph.namespace}/imu/data"
    assert 0 < int(first.values[key]) < int(second.values[key])
    assert play.stop() == 0
    assert play.output.count("DDS refuses") < int(second.values[key]) / 10


class Robot:
    """Feeds a monitor with good bounds, and hears its decisions. DDS can refuse those on `topic`."""

    def __init__(self, graph, topic):
        self._graph = graph
        self.stops = graph.listen(Bool, "safety/stop")
        self.statuses = graph.listen(SafetyStatus, "safety/status")
        self.reports = graph.listen(DiagnosticArray, "diagnostics")
        self.monitor = graph.start(
            "safety_monitor",
            {"monitor.recovery_time": 0, "monitor.timeout": 600.0, "monitor.max_age": 600.0},
            environment=with_limits(graph, "data_writer", [topic], NO_SPARE),
        )
        self._bounds = graph.publisher(BoundedCovariance, "bounded_covariance")

    def drive_until(self, condition, what):
        def step():
            self._bounds.publish(bound(time.time()))
            self._graph.spin(0.03)
            return self.stops and self.statuses and condition()

        self._graph.wait_until(step, what)

    def lost(self, topic):
        values = Diagnostic(self.reports[-1].status[-1]).values if self.reports else {}
        return int(values.get(f"lost.{self._graph.namespace}/{topic}", 0))

    def may_go(self):
        return not self.stops[-1].data and self.statuses[-1].state == SafetyStatus.OK

    def must_stop(self):
        return self.stops[-1].data and self.statuses[-1].state == SafetyStatus.STOP


@pytest.mark.parametrize(
    ("topic", "kind"), [("safety/stop", "std_msgs/Bool"), ("safety/status", "qcbound_ros/SafetyStatus")]
)
def test_a_refused_decision_brings_stop_on_both_topics(graph, topic, kind):
    robot = Robot(graph, topic)
    robot.drive_until(robot.may_go, "OK")
    stalled = stall(graph, {topic: kind})
    robot.drive_until(robot.must_stop, "STOP, also on the topic that is refused")
    assert robot.statuses[-1].description == f"decisions were lost on {graph.namespace}/{topic}"

    robot.drive_until(lambda: robot.lost(topic) > 10, "the count of lost decisions")
    assert stalled.stop() == 0
    robot.drive_until(robot.may_go, "the recovery")
    assert "DDS refuses messages" in robot.monitor.output


def test_the_last_word_of_a_monitor_gets_through_a_refused_topic(graph):
    robot = Robot(graph, "safety/status")
    stall(graph, {"safety/status": "qcbound_ros/SafetyStatus"})
    robot.drive_until(lambda: robot.lost("safety/status"), "a refusal")
    # The topic is reopened once a second, and is full again after a third of that.
    robot.drive_until(lambda: time.time() - stamp_of(robot.statuses[-1]) > 0.2, "a full queue")
    assert robot.monitor.stop() == 0
    graph.wait_until(lambda: "shutting down" in robot.statuses[-1].description, "the last word")
