"""Whatever happens to the kernel cache, results are right and the program goes on."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from qcbound_ros.jit import kernel_cache
from qcbound_ros.jit.compiled import kernel
from qcbound_ros.jit.compiling import NOTICE, announcing_compilation

ROOT = Path(__file__).parents[2]
LARGE = np.ones(200_000)


def scaled(x):
    if x < 0:
        raise ValueError("negative")
    return x * 1234.5


def from_large(k):
    return LARGE[k]


def start(function=scaled, argument=2.0):
    """As a new process would: the result, and whether the kernel was loaded."""
    compiled = kernel(function)
    return compiled(argument), bool(compiled.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "FOLDER", tmp_path / "cache")
    monkeypatch.setattr(kernel_cache, "_failures", [])
    return tmp_path / "cache"


def test_results_and_errors_are_the_same_fresh_and_loaded(folder):
    assert [start(), start()] == [(2469.0, False), (2469.0, True)]
    with pytest.raises(ValueError, match="negative"):
        start(argument=-1.0)


DAMAGE = {
    "empty": lambda stored: b"",
    "cut": lambda stored: stored[: len(stored) // 2],
    "zeros": lambda stored: bytes(len(stored)),
    "a constant in the machine code": lambda stored: stored.replace(
        np.float64(1234.5).tobytes(), np.float64(1.5).tobytes()
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(folder, damage):
    start()
    (path,) = folder.iterdir()
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [start(), start()] == [(2469.0, False), (2469.0, True)]


def test_a_file_under_the_name_of_another_is_not_loaded(folder):
    start(argument=2)
    (for_integers,) = folder.iterdir()
    start(argument=0.5)
    (for_floats,) = set(folder.iterdir()) - {for_integers}
    for_integers.replace(for_floats)
    assert start(argument=0.5) == (617.25, False)


def test_a_file_that_can_be_neither_read_nor_replaced_is_reported(folder):
    start()
    (path,) = folder.iterdir()
    path.unlink()
    path.mkdir()
    said = []
    with announcing_compilation(said.append):
        assert start() == (2469.0, False)
    assert said[0] == NOTICE
    assert f"could not be kept under {folder} (Is a directory)" in said[1]


def test_a_kernel_that_holds_an_address_is_not_kept(folder):
    assert [start(from_large, 3), start(from_large, 3)] == [(1.0, False)] * 2
    assert "from_large holds an address" in kernel_cache.why_not_kept()


PART = """
from qcbound_ros.jit.inner import inner

@inner
def factor():
    return 3
"""
WORK = """
from part import factor
from qcbound_ros.jit.compiled import kernel

@kernel
def times(x):
    return factor() * x
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n"


@pytest.fixture
def python(tmp_path):
    """Runs code in a new process, beside the modules `work` and `part`."""
    (tmp_path / "part.py").write_text(PART)
    (tmp_path / "work.py").write_text(WORK)

    def run(code, cache="cache", status=0):
        environment = os.environ | {
            "XDG_CACHE_HOME": str(tmp_path / cache),
            "PYTHONPATH": str(ROOT),
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        environment.pop("NUMBA_CACHE_DIR", None)
        command = [sys.executable, "-c", code]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert result.returncode == status, result.stderr
        return " ".join((result.stderr if status else result.stdout).split())

    return run


def test_with_nowhere_to_write_no_stale_code_runs(python, tmp_path):
    code, below_a_file = "from work import times; print(times(2))", "part.py/cache"
    assert python(code, below_a_file) == "6"
    (tmp_path / "part.py").write_text(PART.replace("3", "4"))
    assert python(code, below_a_file) == "8"
    assert {path.name for path in tmp_path.iterdir()} == {"part.py", "work.py"}


def test_a_full_disk_stops_nothing_and_leaves_nothing(python, tmp_path):
    assert python(f"{FULL_DISK}from work import times; print(times(2))") == "6"
    assert not [*(tmp_path / "cache" / "qcbound_ros").iterdir()]


@pytest.mark.parametrize(
    ("before", "cache", "reason"),
    [(FULL_DISK, "cache", "File too large"), ("", "part.py/x", "Not a directory")],
)
def test_compile_says_when_it_could_not_keep_the_kernels(python, tmp_path, before, cache, reason):
    said = python(f"{before}from qcbound_ros.cli import main; exit(main(['compile']))", cache, status=2)
    assert f"error: the kernels could not be kept under {tmp_path / cache}/qcbound_ros ({reason})" in said


def test_two_processes_that_compile_at_once_both_keep_their_kernel(python):
    code = """
import subprocess, sys
from work import times

others = [[sys.executable, "-c", "from work import times; print(times(0.5))"]]

def in_the_middle_of_saving(event, _):
    if event == "os.rename" and others:
        subprocess.run(others.pop(), check=True)

sys.addaudithook(in_the_middle_of_saving)
print(times(2))
"""
    assert python(code) == "1.5 6"
    later = "from work import times; print(times(0.5), times(2), len(times.stats.cache_hits))"
    assert python(later) == "1.5 6 2"


def test_other_numba_code_is_cached_as_without_us(python, tmp_path):
    (tmp_path / "own.py").write_text("import numba\n@numba.njit(cache=True)\ndef one():\n    return 1")
    code = "from work import times; times(2); from own import one; print(one(), one.stats.cache_path)"
    assert python(code) == f"1 {tmp_path / '__pycache__'}"
    assert {path.name[:7] for path in (tmp_path / "__pycache__").iterdir()} == {"own.one"}
