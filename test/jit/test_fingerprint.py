"""A change to anything that a kernel is made of compiles it again, and no other change does."""

import importlib
import sys

import pytest

from qcbound_ros.jit import kernel_cache

SOURCES = {
    "constants": """
from enum import IntEnum
from typing import NamedTuple
import numpy as np
from .far import BASE

DERIVED = BASE * 2
BY_ATTRIBUTE = 3.0
TABLE = np.arange(2000.0)
NESTED = (1.0, (2.0, 5.0))
UNUSED = 7.0

class Kind(IntEnum):
    ONE = 11

class Given(NamedTuple):
    left: float
    right: float

class Made(NamedTuple):
    first: float
    second: float
""",
    "far": "BASE = 17.0",
    "parts": """
from qcbound_ros.jit.compiled import kernel
from qcbound_ros.jit.inner import inner
from . import constants
from .constants import DERIVED, NESTED, TABLE, Kind, Made

@inner
def deep(x, default=19.0):
    return x * 23.0 + default + DERIVED + constants.BY_ATTRIBUTE + TABLE[1000] + NESTED[1][1]

def adding(amount):
    @inner
    def add(x):
        return x + amount
    return add

add = adding(29.0)

@kernel
def callee(x):
    return add(deep(x)) + Kind.ONE.value + Made(x, 13.0).second + 31.0

@inner
def uncalled():
    return 37.0
""",
    "top": """
from qcbound_ros.jit.compiled import kernel
from .parts import callee

@kernel
def total(nested):
    return callee(nested[0].left)
""",
}
CHANGES = {
    "an inner function": ("x * 23.0", "x / 23.0"),
    "a kernel that it calls": ("31.0", "32.0"),
    "a default": ("19.0", "20.0"),
    "a closure": ("29.0", "30.0"),
    "what a constant is computed from": ("17.0", "18.0"),
    "a module's attribute": ("BY_ATTRIBUTE = 3.0", "BY_ATTRIBUTE = 4.0"),
    "the middle of an array": ("np.arange(2000.0)", "np.arange(2000.0); TABLE[1000] = 0.0"),
    "a nested tuple": ("5.0", "6.0"),
    "an enum": ("11", "12"),
    "the order of fields": ("first: float\n    second: float", "second: float\n    first: float"),
    "the order of an argument's fields": ("left: float\n    right: float", "right: float\n    left: float"),
}


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Installs the package in a new place with a change, checks its result, and says if that was loaded."""
    monkeypatch.setattr(kernel_cache, "FOLDER", tmp_path / "cache")

    def run(old="", new=""):
        package = tmp_path / f"install{len([*tmp_path.iterdir()])}" / "scratch"
        package.mkdir(parents=True)
        for name, source in (SOURCES | {"__init__": ""}).items():
            (package / f"{name}.py").write_text(source.replace(old, new))
        monkeypatch.syspath_prepend(package.parent)
        try:
            total = importlib.import_module("scratch.top").total
            given = importlib.import_module("scratch.constants").Given(left=1.0, right=2.0)
            parts = importlib.import_module("scratch.parts")
            expected = parts.callee.py_func(1.0)
            assert total((given, None)) == pytest.approx(expected, rel=1e-14)
            return bool(total.stats.cache_hits)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "scratch"]:
                del sys.modules[name]

    return run


def test_no_change_runs_stale_code(start):
    assert not start()
    assert [what for what, change in CHANGES.items() if start(*change)] == []


def test_other_changes_and_another_install_keep_the_kernel(start):
    assert not start()
    assert start()
    assert start("UNUSED = 7.0", "UNUSED = 8.0")
    assert start("37.0", "38.0")
    assert start("@inner\ndef deep", "# A comment.\n@inner\ndef deep")
