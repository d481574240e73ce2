import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# As in the product: more threads only spin, and the other core has tests of its own.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    max_examples=60,
    deadline=None,  # This and the next would fail a test for the machine's load.
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of third-party recordings."""
    folder = Path(os.environ.get("QCBOUND_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no recordings at {folder}; set QCBOUND_DATA")
    return folder.resolve()


def pytest_sessionstart(session):
    """Fill the kernel cache once, before xdist starts its workers, so that no test's process compiles."""
    if not hasattr(session.config, "workerinput") and not session.config.option.collectonly:
        command = [sys.executable, "-m", "qcbound_ros", "compile"]
        subprocess.run(command, cwd=Path(__file__).parents[1], stdout=subprocess.DEVNULL, check=True)
