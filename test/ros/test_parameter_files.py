"""The files that we ship or write, read by ROS itself."""

from pathlib import Path

import pytest
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.node import Node
from rclpy.parameter import parameter_value_to_python

from qcbound_ros.cli import main
from qcbound_ros.config import load_settings
from qcbound_ros.nav.schema import values
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.retired import RETIRED
from qcbound_ros.ros.parameters import declare
from qcbound_ros.safety.parameters import MonitorParameters
from qcbound_ros.settings import PlaySettings, Settings
from qcbound_ros.sim import scenario, simulate

PRESETS = sorted((Path(__file__).parents[2] / "config").glob("*.yaml"))


@pytest.mark.parametrize("preset", PRESETS, ids=lambda path: path.stem)
def test_ros_reads_a_preset_as_written(ros, preset):
    node = Node("preset", cli_args=["--ros-args", "--params-file", str(preset)])
    try:
        given = {name: p.value for name, p in node._parameter_overrides.items()}
        navigator = values(declare(node, Settings(), foreign=values(MonitorParameters())))
        declared = navigator | values(declare(node, MonitorParameters(), foreign=navigator))
    finally:
        node.destroy_node()
    assert given
    for name, value in given.items():  # No integer for a float, and no number read as text.
        assert repr(tuple(value) if isinstance(value, list) else value) == repr(declared[name])
    if preset.stem in ("nav", "monitor", "imu_consumer"):
        defaults = values(Settings()) | values(MonitorParameters())
        assert declared == defaults, "this file says that it holds the defaults"
    assert navigator == values(load_settings(preset))


def test_ros_reads_the_retired_parameters_of_a_release_with_a_notice(ros, capfd):
    stored = Path(__file__).parents[1] / "released" / "6133044" / "every_parameter.yaml"
    node = Node("nav_node", cli_args=["--ros-args", "--params-file", str(stored)])
    try:
        declared = declare(node, Settings(), foreign=values(MonitorParameters()) | values(PlaySettings()))
    finally:
        node.destroy_node()
    notices = capfd.readouterr().err
    assert all(f"{name} is no longer used" in notices for name in RETIRED)
    assert declared == load_settings(stored)


def test_the_monitor_takes_a_file_that_holds_every_parameter_of_the_other_nodes(graph):
    graph.start("safety_monitor", values(PlaySettings()) | {"limits.horizontal": 7.0})
    request = GetParameters.Request(names=["limits.horizontal"])
    assert graph.call(GetParameters, "safety_monitor/get_parameters", request).values[0].double_value == 7.0


def test_nav_node_takes_the_file_that_tune_writes(graph, tmp_path):
    tuned = tmp_path / "tuned.yaml"
    write_csv_folder(tmp_path, simulate(scenario("city", duration=5.0)).events())
    assert main(["tune", tmp_path, "--out", tuned, "--set", "imu.gyro_bias_walk=1e-3"]) == 0
    graph.start("nav_node", None, "--params-file", tuned)
    request = GetParameters.Request(names=["imu.gyro_bias_walk"])
    assert graph.call(GetParameters, "nav_node/get_parameters", request).values[0].double_value == 1e-3


def test_a_dump_with_its_qos_overrides_serves_play_and_a_played_scenario(graph):
    first = graph.start("nav_node", {"bounds.rate": 5})
    graph.wait_until(lambda: "Ready" in first.output, "the node", 300.0)
    names = graph.call(ListParameters, "nav_node/list_parameters").result.names
    found = graph.call(GetParameters, "nav_node/get_parameters", GetParameters.Request(names=names)).values
    dump = {name: parameter_value_to_python(value) for name, value in zip(names, found, strict=True)}
    assert f"qos_overrides.{graph.namespace}/tf.subscription.depth" in dump
    assert f"qos_overrides.{graph.namespace}/imu/data.subscription.reliability" in dump
    assert first.stop() == 0

    graph.start("nav_node", dump, "-r", "__node:=second", options=["--play=city"])
    request = GetParameters.Request(names=["output.tf", "datum.fixed", "use_sim_time", "bounds.rate"])
    found = graph.call(GetParameters, "second/get_parameters", request).values
    assert list(map(parameter_value_to_python, found)) == ["base", True, True, 5.0]
    play = graph.start("play", {**dump, "play.end": 1.0, "play.rate": 10})
    assert play.wait() == 0, play.output
