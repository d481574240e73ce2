"""The files that we ship or write, read by ROS itself."""

from pathlib import Path

import pytest
from rcl_interfaces.srv import GetParameters
from rclpy.node import Node

from qcbound_ros.cli import main
from qcbound_ros.config import load_settings
from qcbound_ros.nav.schema import values
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.ros.parameters import declare
from qcbound_ros.safety.parameters import MonitorParameters
from qcbound_ros.settings import Settings
from qcbound_ros.sim import scenario, simulate

PRESETS = sorted((Path(__file__).parents[2] / "config").glob("*.yaml"))


@pytest.mark.parametrize("preset", PRESETS, ids=lambda path: path.stem)
def test_ros_reads_a_preset_as_written(ros, preset):
    node = Node("preset", cli_args=["--ros-args", "--params-file", str(preset)])
    try:
        given = {name: p.value for name, p in node._parameter_overrides.items()}
        schema = MonitorParameters() if preset.stem == "monitor" else Settings()
        declared = values(declare(node, schema))
    finally:
        node.destroy_node()
    assert given
    for name, value in given.items():  # No integer for a float, and no number read as text.
        assert repr(tuple(value) if isinstance(value, list) else value) == repr(declared[name])
    if preset.stem in ("nav", "monitor", "imu_consumer"):
        assert declared == values(schema), "this file says that it holds the defaults"
    if preset.stem != "monitor":
        assert declared == values(load_settings(preset))


def test_nav_node_takes_the_file_that_tune_writes(graph, tmp_path):
    tuned = tmp_path / "tuned.yaml"
    write_csv_folder(tmp_path, simulate(scenario("city", duration=5.0)).events())
    assert main(["tune", tmp_path, "--out", tuned, "--set", "imu.gyro_bias_walk=1e-3"]) == 0
    graph.start("nav_node", None, "--params-file", tuned)
    request = GetParameters.Request(names=["imu.gyro_bias_walk"])
    assert graph.call(GetParameters, "nav_node/get_parameters", request).values[0].double_value == 1e-3
