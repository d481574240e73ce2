"""Runs the installed nodes as processes, and talks to them over DDS that stays on this machine."""

import itertools
import os
import time
from pathlib import Path

import numpy as np
from bound_messages import bound_message
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameterTypes
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from rosbags import rosbag2
from sensor_msgs.msg import NavSatFix

from qcbound_ros.messages.sensors import SENSOR_OF_EVENT
from qcbound_ros.messages.stamps import seconds
from qcbound_ros.msg import BoundedCovariance
from qcbound_ros.nav import events
from qcbound_ros.recordings.bags.typestore import typestore
from qcbound_ros.ros.play import message_type
from qcbound_ros.ros.processes import Process, installed
from qcbound_ros.ros.running import Executor
from qcbound_ros.sim import scenario, simulate

_names = itertools.count()


def stamp_of(message):
    return seconds(message.header.stamp)


def city(**changes):
    return simulate(scenario("city", duration=25.0, imu_rate=50.0, gnss_rate=5.0), **changes)


def xyz(point):
    return np.array([point.x, point.y, point.z])


def bound(t, **changes):
    """`bound_message`, as rclpy's type."""
    fields = vars(bound_message(t, **changes))
    header, pose = fields.pop("header"), fields.pop("pose")
    message = BoundedCovariance(**fields)
    message.header.frame_id = header.frame_id
    for target, source in (
        (message.header.stamp, header.stamp),
        (message.pose.position, pose.position),
        (message.pose.orientation, pose.orientation),
    ):
        for name, value in vars(source).items():
            setattr(target, name, value)
    return message


def write_bag(path, records):
    """`records` are (topic, type, rclpy's message), a millisecond apart."""
    with rosbag2.Writer(path, version=8) as bag:
        kinds = dict(record[:2] for record in records)
        links = {
            name: bag.add_connection(name, kind, typestore=typestore("cdr")) for name, kind in kinds.items()
        }
        for number, (topic, _, message) in enumerate(records):
            bag.write(links[topic], number * 10**6, serialize_message(message))
    return path


class Graph:
    """A namespace of its own, the processes started in it, and `node`, which the test drives."""

    def __init__(self, folder):
        self.folder = folder
        self.namespace = f"/test_{os.getpid()}_{next(_names)}"
        remaps = [f"__ns:={self.namespace}"] + [
            f"/{topic}:={self.namespace}/{topic}" for topic in ("diagnostics", "clock", "tf", "tf_static")
        ]
        self._remaps = [word for remap in remaps for word in ("-r", remap)]
        self.node = Node("test", namespace=self.namespace, cli_args=["--ros-args", *self._remaps])
        self._executor = Executor()
        self._executor.add_node(self.node)
        self._processes, self._clients = [], {}

    def start(self, executable, parameters=None, *ros_arguments, environment=None, options=()):
        """Start a node. Global topics (/diagnostics, /clock, /tf, /tf_static) move into the namespace."""
        return self.run(
            [installed(executable), *options], parameters, *ros_arguments, environment=environment
        )

    def run(self, command, parameters=None, *ros_arguments, environment=None):
        """The same for any program that takes ROS arguments."""
        log = self.folder / f"{Path(command[0]).name}_{next(_names)}.log"
        arguments = [*map(str, ros_arguments), *self._remaps]
        self._processes.append(Process(command, log, parameters, arguments, environment))
        return self._processes[-1]

    @property
    def lossless(self):
        """Parameters for `play` and `nav_node`, so that a busy computer loses no sample between them."""
        return {
            f"qos_overrides.{self.namespace}/{topic}.{role}.{policy}": value
            for topic in ("imu/data", "gnss/fix")
            for role in ("publisher", "subscription")
            for policy, value in (("reliability", "reliable"), ("depth", 5000))
        }

    def listen(self, kind, topic, qos=None):
        """A list that grows by each message of the topic while the graph spins."""
        messages = []
        qos = qos or QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publisher(self, kind, topic, qos=1000):
        """A publisher that has found its subscriber."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait_until(publisher.get_subscription_count, f"a subscriber to {topic}", 300.0)
        return publisher

    def call(self, kind, service, request=None):
        if service not in self._clients:
            client = self._clients[service] = self.node.create_client(kind, service)
            self.wait_until(client.service_is_ready, f"the service {service}", 300.0)
            if "/" in service:  # A server drops its answer to a client that it has not yet found.
                self.wait_to_be_found(service.partition("/")[0])
        future = self._clients[service].call_async(request or kind.Request())
        self.wait_until(future.done, f"an answer from {service}", 300.0)
        return future.result()

    def wait_to_be_found(self, name):
        """Until that node knows of all our endpoints: a best-effort subscriber loses what comes before that.

        DDS announces a process's endpoints in order, and those of a new client are the newest.
        """
        client = self.node.create_client(GetParameterTypes, f"{name}/get_parameter_types")
        self.wait_until(client.service_is_ready, f"the services of {name}", 300.0)
        answers = []

        def answered():
            answers.append(client.call_async(GetParameterTypes.Request()))
            self.spin(0.02)
            return any(answer.done() for answer in answers)

        self.wait_until(answered, f"{name} to find us", 300.0)

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def wait_until(self, condition, what="a condition", timeout=60.0):
        """Spin until `condition()` is true, and return it. Fails at once if a process fails."""
        end = time.monotonic() + timeout
        while not (result := condition()):
            failed = any((process.popen.poll() or 0) > 0 for process in self._processes)
            if failed or time.monotonic() > end:
                logs = "\n".join(process.output for process in self._processes)
                raise AssertionError(f"gave up waiting for {what}\n{logs}")
            self.spin(0.005)
        return result

    def close(self):
        running = [process for process in self._processes if process.popen.poll() is None]
        statuses = [process.stop() for process in running]
        self._executor.shutdown()
        self.node.destroy_node()
        for process, status in zip(running, statuses, strict=True):
            assert status == 0 and "Traceback" not in process.output, process.output


class NavNode:
    """A started nav_node, what it publishes, and publishers for its sensors. By default it has no TF."""

    def __init__(self, graph, parameters=None, *ros_arguments, environment=None, qos=1000):
        self.graph, self._qos = graph, qos
        self.bounds = graph.listen(BoundedCovariance, "bounded_covariance")
        self.odometry = graph.listen(Odometry, "odometry/filtered")
        self.fixes = graph.listen(NavSatFix, "gnss/filtered")
        self._reports = graph.listen(DiagnosticArray, "diagnostics")
        parameters = {"frames.use_tf": False, **(parameters or {})}
        self.process = graph.start("nav_node", parameters, *ros_arguments, environment=environment)
        self._publishers, self._stale_reports = {}, None

    def message(self, event):
        sensor = SENSOR_OF_EVENT[type(event)]
        return sensor.fill(message_type(sensor.type)(), event, sensor.frame)

    def connect(self, event_type, kind=None):
        sensor = SENSOR_OF_EVENT[event_type]
        self._publishers[event_type] = self.graph.publisher(
            kind or message_type(sensor.type), sensor.topic, self._qos
        )
        self.wait_to_be_found()

    def wait_to_be_found(self):
        self.graph.wait_to_be_found("nav_node")

    def send(self, stream, message=None):
        """Publish events as fast as the node takes them, and wait for the bound at their end."""
        unanswered, last, self._stale_reports = 0, None, None
        for event in stream:
            if type(event) not in self._publishers:
                self.connect(type(event))
            self._publishers[type(event)].publish((message or self.message)(event))
            if isinstance(event, events.Imu):
                unanswered, last = unanswered + 1, event.t
                if unanswered == 25:
                    unanswered = 0
                    self._catch_up(last, self.odometry, self.bounds)
        if last is not None:
            self._catch_up(last, self.bounds)

    def _catch_up(self, t, *topics):
        def answered():
            return any(messages and abs(stamp_of(messages[-1]) - t) < 0.15 for messages in topics)

        self.graph.wait_until(answered, f"an answer to the sample at {t}")

    @property
    def report(self):
        """The node's latest statuses."""
        ours = [report for report in self._reports if "nav_node: " in report.status[0].name]
        return list(map(Diagnostic, ours[-1].status))

    def diagnostic(self, part, condition=lambda status: True):
        """Wait for a fresh status of that part that meets the condition.

        Reports come once a second, so the questions after one `send` share them.
        """
        if self._stale_reports is None:
            self._stale_reports = len(self._reports)
        seen = self._stale_reports

        def matching():
            statuses = [Diagnostic(status) for report in self._reports[seen:] for status in report.status]
            return [s for s in statuses if s.name.endswith(f"nav_node: {part}") and condition(s)]

        try:
            return self.graph.wait_until(matching, f"a diagnostic of {part}", 60.0 if seen else 300.0)[-1]
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self._reports[-1:]}") from None


class Diagnostic:
    def __init__(self, status):
        self.name, self.level, self.message = status.name, ord(status.level), status.message
        self.values = {pair.key: pair.value for pair in status.values}
