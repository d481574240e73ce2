import os
from pathlib import Path

import pytest
from hypothesis import settings

from qcbound_ros.bounds.pool import SolverPool
from qcbound_ros.nav.navigator import compile_kernels

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of third-party recordings."""
    folder = Path(os.environ.get("QCBOUND_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no recordings at {folder}; set QCBOUND_DATA")
    return folder.resolve()


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """Fill the kernel cache first, so that no process that a test starts spends its time compiling."""
    compile_kernels()
    with SolverPool() as pool:
        pool.warm_up()
