"""No damage gives anything but events, a warning or a refusal that names the file."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the limits are set as Linux takes them")
def test_damaged_files_within_limits_of_memory_and_time(tmp_path):
    script = Path(__file__).parents[1] / "mutation.py"
    done = subprocess.run([sys.executable, script, tmp_path, "25"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    outcomes = json.loads(done.stdout)
    for name in ("merges.yaml", "nested.yaml", "bag/metadata.yaml", "arrays.ulg"):
        assert outcomes.pop(name) == {"refused": 1}
    for name, counts in outcomes.items():
        assert len(counts) > 1 and sum(counts.values()) == 25, name
