import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

if not find_spec("rclpy") and not os.environ.get("CI"):
    collect_ignore_glob = ["test_*.py"]

os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)


@pytest.fixture(scope="session")
def ros(tmp_path_factory):
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from qcbound_ros.ros.processes import keep_dds_local

    keep_dds_local()
    os.environ["FASTDDS_DEFAULT_PROFILES_FILE"] = str(Path(__file__).with_name("fast_dds.xml"))
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):  # Two process ids could give the same domain.
        os.environ["ROS_DOMAIN_ID"] = str(1 + (os.getppid() + int(worker.removeprefix("gw"))) % 100)
    os.environ["ROS_LOG_DIR"] = str(tmp_path_factory.mktemp("ros_log"))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    yield
    rclpy.shutdown()


@pytest.fixture
def graph(ros, tmp_path):
    """A `Graph`. Every process that still runs afterwards must end cleanly on SIGINT."""
    from ros_harness import Graph

    graph = Graph(tmp_path)
    yield graph
    graph.close()
