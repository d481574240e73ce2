"""The `kernel` decorator and its cache, on a small package that is compiled in a moment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

BOUNDS = Path(__file__).parents[2] / "qcbound_ros" / "bounds"
CALLEE = """
from typing import NamedTuple
import numpy as np
from ..jit.compiled import kernel

class Pair(NamedTuple):
    array: np.ndarray
    size: int

@kernel
def pair(size):
    if size < 0:
        raise ValueError("a negative size")
    return Pair(np.full(size, 2.0), size)

@kernel
def swapped(first, nested):
    return nested[1], (nested[0], first)
"""
CALLER = """
from ..jit.compiled import kernel
from .callee import pair

@kernel
def total(size):
    return pair(size).array.sum()
"""
IMPORTS = (
    "import sys; from top.work.callee import Pair, np, pair, swapped; from top.work.caller import total\n"
)
TOTAL = "print(total(3), len(total.stats.cache_hits))"


@pytest.fixture
def install(tmp_path):
    top = tmp_path / "install" / "top"
    (top / "work").mkdir(parents=True)
    shutil.copytree(BOUNDS, top / "bounds", ignore=shutil.ignore_patterns("__*"))
    (top / "work" / "callee.py").write_text(CALLEE)
    (top / "work" / "caller.py").write_text(CALLER)
    return top.parent


def printed(install, code):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(install.parent / "cache")}
    result = subprocess.run(
        [sys.executable, "-B", "-c", IMPORTS + code],
        cwd=install,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return " ".join(result.stdout.split())


def test_results_and_errors_are_the_same_fresh_and_from_the_cache(install):
    code = """
first = pair(2)
references = sys.getrefcount(Pair)
for _ in range(1000):
    assert type(pair(2)) is Pair
assert sys.getrefcount(Pair) == references
try:
    pair(-1)
except ValueError as error:
    print(*first.array, error, len(pair.stats.cache_hits), "numba.np.linalg" in sys.modules)
"""
    assert printed(install, code) == "2.0 2.0 a negative size 0 True"
    assert printed(install, code) == "2.0 2.0 a negative size 1 False"


def test_a_kernel_from_the_cache_can_be_linked_into_a_new_one(install):
    printed(install, "pair(1)")
    assert printed(install, f"{TOTAL}; print(len(pair.stats.cache_hits), pair(1).size)") == "6.0 0 1 1"
    assert printed(install, TOTAL) == "6.0 1"


def test_installs_share_the_cache_until_a_callee_differs(install):
    other = shutil.copytree(install, install.with_name("other"), copy_function=shutil.copy)
    assert printed(install, TOTAL) == "6.0 0"
    assert printed(other, TOTAL) == "6.0 1"
    (other / "top" / "work" / "callee.py").write_text(CALLEE.replace("2.0", "3.0"))
    assert printed(other, TOTAL) == "9.0 0"


def test_numbers_and_arrays_deep_in_tuples_pass_through_unharmed(install):
    code = """
array = np.ones(2)
references = sys.getrefcount(array)
for number, whole in [(0.5, -1), (np.float64(1.5), np.int64(7))] * 100:
    inner = Pair(array, whole)
    back, (same, last) = swapped(inner, (number, Pair(array, 3)))
    assert (back.size, same, last.size) == (3, number, whole) and back.array is last.array is array
del inner, back, last
print(len(swapped.signatures), sys.getrefcount(array) - references)
try:
    swapped(Pair(array, 2**70), (0.5, Pair(array, 3)))
except OverflowError:
    print("too large")
"""
    assert printed(install, code) == "1 0 too large"


def test_arrays_are_freed_and_counted_without_atomics(install):
    code = """
import tracemalloc
total(1)
print("lock" in total.inspect_asm(total.signatures[0]).split())
tracemalloc.start()
for _ in range(200):
    kept = pair(10_000), total(10_000)
print(kept[0].array.sum(), tracemalloc.get_traced_memory()[0] // 80_000)
"""
    assert printed(install, code) == "False 20000.0 1"
