"""The message definitions, and the files that describe the package."""

import configparser
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import qcbound_ros
from qcbound_ros.definitions import message_definitions
from qcbound_ros.msg import BoundedCovariance, PositionIntegrity, ProtectionLevels
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.safety.parameters import AXES

ROOT = Path(__file__).parents[2]


def test_the_constants_are_the_navigators():
    reasons = {
        name: getattr(BoundedCovariance, name) for name in dir(type(BoundedCovariance)) if "REASON_" in name
    }
    assert reasons == {f"REASON_{reason.name}": reason.value for reason in Reason}
    assert all(getattr(BoundedCovariance, status.name) == status.value for status in Status)


def test_a_default_message_bounds_nothing():
    message = BoundedCovariance()
    assert message.status == BoundedCovariance.UNAVAILABLE and not message.upper
    for axis in ("horizontal", "vertical", "heading"):
        assert getattr(message, f"{axis}_protection_level") > 1e300


def test_a_default_position_message_bounds_nothing():
    message = PositionIntegrity()
    assert all(getattr(PositionIntegrity, status.name) == status.value for status in Status)
    assert message.status == PositionIntegrity.UNAVAILABLE
    assert min(message.horizontal_protection_level, message.vertical_protection_level) > 1e300


def test_a_default_message_of_levels_bounds_nothing():
    message = ProtectionLevels()
    assert all(getattr(ProtectionLevels, status.name) == status.value for status in Status)
    assert message.status == ProtectionLevels.UNAVAILABLE
    assert min(getattr(message, axis) for axis in AXES) > 1e300


@pytest.mark.parametrize(
    "path",
    [ROOT / "msg/BoundedCovariance.msg", *sorted(ROOT.glob("msg/P*.msg")), *sorted(ROOT.glob("srv/*.srv"))],
)
def test_every_field_has_a_comment(path):
    lines = path.read_text().splitlines()
    fields = [number for number, line in enumerate(lines) if re.match("[a-z]", line)]
    assert fields and all(lines[number - 1].startswith("#") for number in fields)


def test_the_definitions_for_bags_are_those_of_the_build():
    text = message_definitions()["qcbound_ros/msg/BoundedCovariance"]
    fields = re.findall(r"^\S+ ([a-z_]+)\b", re.sub("#.*", "", text), re.MULTILINE)
    assert fields == list(BoundedCovariance.get_fields_and_field_types())


def test_the_build_files_agree_on_versions():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == qcbound_ros.__version__
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    (rclpy,) = (pin for pin in setup["options.extras_require"]["ros"].split() if "rclpy" in pin)
    assert f'"{rclpy};' in (ROOT / "pyproject.toml").read_text()


def test_a_wheel_gets_every_file_of_the_package_and_the_definitions(tmp_path):
    def files(folder):
        paths = (path for path in folder.rglob("*.*") if "__pycache__" not in path.parts)
        return {path.relative_to(folder).as_posix() for path in paths}

    command = [sys.executable, "setup.py", "--quiet", "build_py", "--build-lib", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    definitions = {f"_msg/{name}" for name in files(ROOT / "msg")}
    assert files(tmp_path / "qcbound_ros") == files(ROOT / "qcbound_ros") | definitions
