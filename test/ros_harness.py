"""Runs the installed nodes as processes, and talks to them over DDS that stays on this machine."""

import itertools
import os
import signal
import subprocess
import time
from pathlib import Path

import yaml
from ament_index_python import get_package_prefix
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

import qcbound_ros
from qcbound_ros.ros.running import Executor

_names = itertools.count()


def stamp_of(message):
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


class Process:
    """One of our executables. It runs the source that the tests import, never an older copy."""

    def __init__(self, executable, arguments, log, environment):
        path = Path(get_package_prefix("qcbound_ros"), "lib", "qcbound_ros", executable)
        environment = os.environ | environment
        source = str(Path(qcbound_ros.__file__).parents[1])
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [source, environment.get("PYTHONPATH")]))
        self._log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                [path, *arguments], env=environment, stdout=output, stderr=subprocess.STDOUT, cwd=log.parent
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait(self, timeout=60.0):
        return self.popen.wait(timeout)

    def stop(self, number=signal.SIGINT):
        """Send a signal, and return the exit status."""
        self.popen.send_signal(number)
        try:
            return self.wait(10.0)
        finally:
            self.popen.kill()


class Graph:
    """A namespace of its own, the processes started in it, and `node`, which the test drives."""

    def __init__(self, folder):
        self.folder = folder
        self.namespace = f"/test_{os.getpid()}_{next(_names)}"
        self._remaps = [f"__ns:={self.namespace}"] + [
            f"/{topic}:={self.namespace}/{topic}" for topic in ("diagnostics", "clock", "tf", "tf_static")
        ]
        self.node = Node("test", namespace=self.namespace)
        self._executor = Executor()
        self._executor.add_node(self.node)
        self._processes = []

    def start(self, executable, parameters=None, *ros_arguments, arguments=(), environment=None):
        """Start a node. Global topics (/diagnostics, /clock, /tf, /tf_static) move into the namespace."""
        stem = self.folder / f"{executable}_{next(_names)}"
        command = [*map(str, arguments), "--ros-args", *map(str, ros_arguments)]
        for remap in self._remaps:
            command += ["-r", remap]
        if parameters:
            stem.with_suffix(".yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
            command += ["--params-file", str(stem.with_suffix(".yaml"))]
        self._processes.append(Process(executable, command, stem.with_suffix(".log"), environment or {}))
        return self._processes[-1]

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
        client = self.node.create_client(kind, service)
        self.wait_until(client.service_is_ready, f"the service {service}", 300.0)
        future = client.call_async(request or kind.Request())
        self.wait_until(future.done, f"an answer from {service}", 300.0)
        return future.result()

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
