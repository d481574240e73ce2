"""The launch file: its text anywhere, and the commands that it makes where the launch system is installed."""

import ast
import sys
from pathlib import Path
from runpy import run_path

import pytest
import yaml

from qcbound_ros.messages.halves import HALVES
from qcbound_ros.messages.sensors import SENSORS

ROOT = Path(__file__).parents[2]
FILE = ROOT / "launch/nav.launch.py"
TREE = ast.parse(FILE.read_text())


def table(name):
    (value,) = (n.value for n in TREE.body if isinstance(n, ast.Assign) and n.targets[0].id == name)
    return {key.value: item for key, item in zip(value.keys, value.values, strict=True) if key}


def test_it_imports_only_the_launch_system():
    names = [node.module for node in ast.walk(TREE) if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in ast.walk(TREE) if isinstance(node, ast.Import) for alias in node.names]
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"launch", "launch_ros"}


def test_each_topic_is_one_of_the_nodes_and_each_argument_is_in_the_manual():
    topics = {name: item.value for name, item in table("TOPICS").items()}
    subscribed = {f"{name}_topic": sensor.topic for name, sensor in (SENSORS | HALVES).items()}
    assert topics == subscribed | {"pose_topic": "initialpose", "map_pose_topic": "pose/map"}
    manual = (ROOT / "docs/ros.md").read_text()
    assert [name for name in (*topics, *table("ARGUMENTS")) if f"`{name}`" not in manual] == []


def test_the_clock_has_no_default_that_would_override_a_file():
    assert table("ARGUMENTS")["use_sim_time"].elts[0].value == ""


@pytest.mark.parametrize(
    ("arguments", "clock"),
    [
        ({}, None),
        ({"use_sim_time": "false"}, False),
        ({"use_sim_time": "True", "namespace": "robot", "namespace_tf": "true"}, True),
        ({"play": "city"}, True),
    ],
)
def test_the_command_of_nav_node(arguments, clock):
    pytest.importorskip("launch_ros")
    from launch import LaunchContext

    context = LaunchContext()
    context.launch_configurations.update(arguments)
    *declarations, nodes = run_path(str(FILE))["generate_launch_description"]().entities
    for declaration in declarations:
        declaration.execute(context)
    node = nodes.execute(context)[0]
    node._perform_substitutions(context)
    words = [getattr(word[0], "text", "") for word in node.cmd]
    files = [Path(word) for word in words if "launch_params" in word]
    given = [yaml.safe_load(file.read_text())["/**"]["ros__parameters"] for file in files]
    assert given == ([] if clock is None else [{"use_sim_time": clock}])
    assert ("/tf:=tf" in words) == ("/tf_static:=tf_static" in words) == ("namespace_tf" in arguments)
    assert ("--play=city" in words) == ("play" in arguments)
