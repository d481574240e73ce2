"""What the recipe for a ROS workspace in docs/install.md hands to pip."""

import re
import subprocess
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
FAIL_AT_IMPORT_OR_USE = {
    "transforms3d": ("0.3.1", "0.4.1"),
    "pymap3d": ("2.9.1", "3.0.0"),
    "osqp": ("1.0.1",),
}


def test_pip_replaces_each_package_of_the_system_that_is_too_old():
    script = re.search(r"sed -n '(.+)' ", (ROOT / "docs/install.md").read_text())[1]
    lines = subprocess.check_output(["sed", "-n", script, ROOT / "setup.cfg"], text=True).splitlines()
    allowed = {requirement.name: requirement.specifier for requirement in map(Requirement, lines)}
    assert [name for name, versions in allowed.items() if "0" in versions] == []
    for name, broken in FAIL_AT_IMPORT_OR_USE.items():
        assert not [version for version in broken if version in allowed[name]]
