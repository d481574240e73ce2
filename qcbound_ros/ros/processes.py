"""Starts our nodes as processes, with no launch system: for the demo, the benchmarks and the tests."""

from __future__ import annotations

import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from ament_index_python import get_package_prefix


def keep_dds_local() -> None:
    """Shared memory only: DDS opens no IP socket. Call this before `rclpy.init`; children inherit it."""
    os.environ.update(
        RMW_IMPLEMENTATION="rmw_fastrtps_cpp",
        FASTDDS_BUILTIN_TRANSPORTS="SHM",
        ROS_AUTOMATIC_DISCOVERY_RANGE="SYSTEM_DEFAULT",
        ROS_DOMAIN_ID=str(1 + os.getpid() % 100),
    )


def installed(executable: str) -> Path:
    return Path(get_package_prefix("qcbound_ros"), "lib", "qcbound_ros", executable)


class Process:
    """A node whose output goes to the file `log`. It imports the same source as its parent."""

    def __init__(
        self,
        command: Sequence[str | Path],
        log: Path,
        parameters: Mapping[str, Any] | None = None,
        ros_arguments: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        arguments = [*command, "--ros-args", *ros_arguments]
        if parameters:
            file = log.with_suffix(".yaml")
            plain = {name: list(v) if isinstance(v, tuple) else v for name, v in parameters.items()}
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": plain}}))
            arguments += ["--params-file", file]
        variables = {**os.environ, "ROS_LOG_DIR": str(log.parent), **(environment or {})}
        source = str(Path(__file__).parents[2])
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, [source, variables.get("PYTHONPATH")]))
        self._log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(arguments, env=variables, stdout=output, stderr=subprocess.STDOUT)

    @property
    def output(self) -> str:
        return self._log.read_text()

    def wait(self, timeout: float = 60.0) -> int:
        return self.popen.wait(timeout)

    def stop(self, number: int = signal.SIGINT) -> int:
        """Send a signal, and return the exit status."""
        self.popen.send_signal(number)
        try:
            return self.wait(20.0)
        finally:
            self.popen.kill()
