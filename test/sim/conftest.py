from functools import cache

import pytest

from qcbound_ros.sim import path, run

_every_path = cache(path.Path)


@pytest.fixture(autouse=True)
def shared_paths(monkeypatch):
    """The simulator keeps only two paths, and these tests come back to a dozen."""
    monkeypatch.setattr(run, "cached_path", _every_path)
