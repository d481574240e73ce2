"""The edits that docs/nav2.md makes to Nav2's parameters."""

import re
import subprocess
from pathlib import Path

import pytest
from rclpy.exceptions import InvalidParameterTypeException
from rclpy.node import Node

PAGE = (Path(__file__).parents[2] / "docs/nav2.md").read_text()
# A costmap in the form that Nav2 1.4 gives it.
DEFAULTS = """\
{name}:
  {name}:
    ros__parameters:
      plugins: ["layer"]
      filters: ["zones"]
      layer:
        enabled: true
      zones:
        enabled: KEEPOUT_ZONE_ENABLED
"""


def configure(name, path):
    """Declare what Nav2's costmap declares of its layers and filters. Returns their names."""
    node = Node(name, namespace=name, cli_args=["--ros-args", "--params-file", str(path)])
    try:
        lists = [node.declare_parameter(kind, [""]).value for kind in ("plugins", "filters")]
        parts = [part for names in lists for part in names if part]
        for part in parts:
            node.declare_parameter(f"{part}.enabled", True)
        return parts
    finally:
        node.destroy_node()


def test_the_copy_of_the_parameters_leaves_no_costmap_a_placeholder_to_read(ros, tmp_path):
    costmaps = "local_costmap", "global_costmap"
    original = tmp_path / "share/params/nav2_params.yaml"
    original.parent.mkdir(parents=True)
    original.write_text("".join(DEFAULTS.format(name=name) for name in costmaps))
    (copy,) = re.findall(r"^    .*/nav2_params.yaml.*", PAGE, re.MULTILINE)
    line = copy.replace("$(ros2 pkg prefix --share nav2_bringup)", "share")
    subprocess.run(line, shell=True, cwd=tmp_path, check=True)
    (launched,) = re.findall(r"navigation_launch.py params_file:=(\S+)", PAGE)
    for name in costmaps:
        with pytest.raises(InvalidParameterTypeException):
            configure(name, original)
        assert configure(name, tmp_path / launched) == ["layer"]
