"""constraints.txt fixes the version of all that `make` installs. `make constraints` mends a failure here."""

import configparser
import re
import subprocess
from importlib.metadata import distributions
from pathlib import Path

import pytest
import tomli
from packaging.utils import canonicalize_name
from requirement_files import applying, requirements

ROOT = Path(__file__).parents[1]
CONSTRAINTS = ROOT / "constraints.txt"
PYTHONS = ["3.10", "3.11", "3.12", "3.13", "3.14"]


def pins(python):
    versions = {}
    for pin in requirements(CONSTRAINTS, python):
        (specifier,) = pin.specifier
        assert specifier.operator == "==" and pin.name not in versions, pin
        versions[pin.name] = specifier.version
    return versions


def unpinned(wanted, versions):
    names = [canonicalize_name(item.name) for item in wanted]
    return [
        str(item)
        for name, item in zip(names, wanted, strict=True)
        if name not in versions or versions[name] not in item.specifier
    ]


@pytest.mark.parametrize("python", PYTHONS)
def test_each_dependency_and_tool_is_pinned_to_a_version_that_we_allow(python):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    extras = "".join(setup["options.extras_require"].values()).strip().splitlines()
    build = tomli.loads((ROOT / "pyproject.toml").read_text())["build-system"]["requires"]
    wanted = requirements(ROOT / "requirements.txt", python) + applying([*extras, *build], python)
    assert unpinned(wanted, pins(python)) == []


@pytest.mark.parametrize("python", PYTHONS)
def test_what_those_need_is_pinned_too(python):
    """As far as the pinned versions are installed here, to be asked."""
    versions = pins(python)
    here = [item for item in distributions() if versions.get(canonicalize_name(item.name)) == item.version]
    if not here:
        pytest.skip("none of the pinned versions is installed")
    assert unpinned(applying([line for item in here for line in item.requires or ()], python), versions) == []


def test_make_installs_nothing_without_a_pin():
    command = ["make", "--dry-run", "--always-make", "test", "bench"]
    lines = subprocess.check_output(command, cwd=ROOT, text=True).replace("\\\n", "").splitlines()
    installs = [line for line in lines if " -m pip " in line and not re.search(r"==[\d.]+$", line)]
    assert installs
    for line in installs:
        assert {"PIP_CONSTRAINT=constraints.txt", "PIP_BUILD_CONSTRAINT=constraints.txt"} <= set(line.split())
