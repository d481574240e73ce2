"""The recipe for a ROS workspace in docs/install.md."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path
from xml.etree import ElementTree

import pytest
from requirement_files import requirements

ROOT = Path(__file__).parents[2]
COVERAGES = Path(sys.prefix, "coverages")
FAIL_AT_IMPORT_OR_USE = {
    "transforms3d": ("0.3.1", "0.4.1"),  # They fail at import, beside NumPy 1.26 and 2 respectively.
    "pymap3d": ("2.9.1", "3.0.0"),  # One lacks a function; the other makes NumPy raise on every underflow.
    "osqp": ("1.0.1",),  # It lacks the status codes that we read.
}


def recipe(page="docs/install.md"):
    return re.search(r"^    rosdep .*\n(    .*\n)*?    colcon .*", (ROOT / page).read_text(), re.MULTILINE)[0]


def command(containing):
    (line,) = (line for line in recipe().splitlines() if containing in line)
    return line


def test_the_readme_gives_the_same_recipe():
    assert recipe("README.md") == recipe()


@pytest.mark.skipif(not COVERAGES.is_dir(), reason="`make test` fetches the two versions of coverage")
def test_the_package_imports_beside_the_coverage_that_comes_with_colcon(tmp_path):
    """The tests' own packages stand for the system's, so pip has only `coverage` to replace."""
    source = tmp_path / "src/qcbound_ros"
    source.mkdir(parents=True)
    for path in ROOT.glob("requirements*.txt"):  # Another NumPy would need another SciPy, and the network.
        (source / path.name).write_text(re.sub(r"(?m)^numpy<.*", "", path.read_text()))
    environment = {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.defpath]),
        "PYTHONPATH": str(ROOT),
        "PIP_CONFIG_FILE": os.devnull,
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": (COVERAGES / "new").as_uri(),
    }

    def shell(line):
        return subprocess.check_output(["bash", "-c", line], cwd=tmp_path, env=environment, text=True)

    shell(command("-m venv"))
    (packages,) = tmp_path.glob(".venv/lib/python*/site-packages")
    (packages / "system.pth").write_text(f"{COVERAGES / 'old'}\n{sysconfig.get_path('purelib')}\n")
    assert shell(".venv/bin/python -c 'import coverage; print(coverage.__version__)'") == "7.4.4\n"
    shell(f". .venv/bin/activate && {command('pip install')}")
    shell(".venv/bin/python -c 'import qcbound_ros.nav.navigator, sys; assert \"numba\" in sys.modules'")


@pytest.mark.parametrize(
    ("python", "built_for", "other"),
    [("3.10", "1.26.4", "2.0.0"), ("3.12", "1.26.4", "2.0.0"), ("3.14", "2.3.5", "1.25.2")],
    ids=["humble", "jazzy and kilted", "lyrical"],
)
def test_numpy_keeps_the_major_version_that_ros_was_built_for(python, built_for, other):
    listed = requirements(ROOT / command("pip install").partition("src/qcbound_ros/")[2], python)
    allowed = [requirement.specifier for requirement in listed if requirement.name == "numpy"]
    assert all(built_for in versions for versions in allowed)
    assert not all(other in versions for versions in allowed)


def test_rosdep_is_asked_for_no_python_package_that_an_ubuntu_may_lack():
    keys = {
        element.text for element in ElementTree.parse(ROOT / "package.xml").iter() if "depend" in element.tag
    }
    assert {key for key in keys if key.startswith("python")} == {"python3-venv"}


def test_pip_replaces_each_package_of_the_system_that_is_too_old():
    allowed = {item.name: item.specifier for item in requirements(ROOT / "requirements.txt", "3.10")}
    assert [name for name, versions in allowed.items() if "0" in versions] == []
    for name, broken in FAIL_AT_IMPORT_OR_USE.items():
        assert not [version for version in broken if version in allowed[name]]
