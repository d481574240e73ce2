"""The `qcbound` command as a process."""

import os
import pty
import signal
import subprocess
import sys
import termios
import time
from contextlib import suppress
from pathlib import Path

import pytest
from replays import simulated

from qcbound_ros import __version__
from qcbound_ros.cli import main

ROOT = Path(__file__).parents[2]


def start(*arguments, **options):
    command = [sys.executable, "-m", "qcbound_ros", *map(str, arguments)]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL, **options)


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("recording") / "city", duration=20)


def test_help_needs_no_numpy():
    script = (
        "import sys; from qcbound_ros.cli import main; sys.exit(main(['--help']) or 'numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True).returncode == 0


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"qcbound {__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--set", "gnss.leverarm=0,0,0"], "did you mean gnss.lever_arm"),
        (["--set", "bounds.rate=fast"], "bounds.rate must be a finite number"),
        (["--config", "missing.yaml"], "missing.yaml"),
        (["--drop-gnss", "9:3"], "START before END"),
        (["--drop-gnss", "nan:3"], "START:END"),
        (["--reference", "missing.csv"], "missing.csv"),
        (["--reference-lever-arm", "1,2"], "three numbers"),
        (["--horizontal-limit", "0"], "not a length"),
        (["--jobs", "many"], "whole number"),
        (["--as-recorded"], "city"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_writes_nothing(city, tmp_path, capsys, arguments, cause):
    assert main(["replay", city[0], "--out", tmp_path / "out", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_missing_recording_gives_one_line_and_no_traceback(tmp_path):
    process = start("replay", "missing.bag", "--out", tmp_path / "out", stderr=subprocess.PIPE, text=True)
    [line] = process.communicate()[1].splitlines()
    assert process.returncode == 2
    assert line.startswith("qcbound: error: ") and "missing.bag" in line


def test_a_terminal_gets_a_progress_bar(city, tmp_path):
    ours, theirs = pty.openpty()
    set_size = getattr(termios, "tcsetwinsize", None) or pytest.skip("needs Python 3.11")
    set_size(theirs, (24, 100))
    process = start("replay", *city, "--out", tmp_path, "--no-report", stderr=theirs)
    os.close(theirs)
    shown = b""
    with suppress(OSError):  # Linux ends a terminal's output with EIO.
        while text := os.read(ours, 4096):
            shown += text
    os.close(ours)
    assert process.wait() == 0
    assert b"replay:" in shown and b"%|" in shown


@pytest.mark.parametrize("copies", [1, 3])
def test_ctrl_c_is_quiet_and_leaves_nothing(city, tmp_path, copies):
    slow = "--bag", "--set", "bounds.solver=clarabel", "--set", "bounds.workers=1"
    arguments = *[city[0]] * copies, *city[1:], *slow, "--jobs", 2, "--out", tmp_path
    process = start("replay", *arguments, stderr=subprocess.PIPE, text=True, start_new_session=True)
    try:
        while not any("estimates.csv" in files for _, _, files in os.walk(tmp_path)):
            assert process.poll() is None
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "qcbound: interrupted\n"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 130
    assert not list(tmp_path.iterdir())
