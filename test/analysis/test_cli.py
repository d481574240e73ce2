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


def hear_ctrl_c():
    """A shell starts a job in the background with SIGINT ignored, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(*arguments, module="qcbound_ros", cwd=ROOT, **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.Popen(command, cwd=cwd, stdout=subprocess.DEVNULL, preexec_fn=hear_ctrl_c, **options)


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


def writing(folder):
    return any("estimates.csv" in files for _, _, files in os.walk(folder))


def interrupt(arguments, out, due, send, number):
    """Signal a command once `due(out)`. It must end quietly, and leave nothing in `out`."""
    process = start(*arguments, stderr=subprocess.PIPE, text=True, start_new_session=True)
    try:
        while not due(out):
            assert process.poll() is None
            time.sleep(0.02)
        send(process.pid, number)
        # The pipe ends only when every worker has.
        assert process.communicate(timeout=60)[1] == "qcbound: interrupted\n"
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 128 + number
    assert not list(out.iterdir())


@pytest.mark.parametrize(
    ("copies", "due", "send", "number"),
    [
        pytest.param(1, writing, os.killpg, signal.SIGINT, id="Ctrl-C"),
        pytest.param(3, writing, os.killpg, signal.SIGINT, id="Ctrl-C with workers"),
        pytest.param(3, os.listdir, os.killpg, signal.SIGINT, id="Ctrl-C as workers start"),
        pytest.param(1, writing, os.kill, signal.SIGTERM, id="kill"),
        pytest.param(3, writing, os.kill, signal.SIGTERM, id="kill with workers"),
        pytest.param(3, writing, os.killpg, signal.SIGTERM, id="kill of the workers too"),
    ],
)
def test_a_signal_ends_a_replay_quietly_and_leaves_nothing(city, tmp_path, copies, due, send, number):
    slow = "--bag", "--set", "bounds.solver=clarabel", "--set", "bounds.workers=1"
    arguments = "replay", *[city[0]] * copies, *city[1:], *slow, "--jobs", 2, "--out", tmp_path
    interrupt(arguments, tmp_path, due, send, number)


@pytest.mark.parametrize("command", ["simulate", "tune", "validate"])
def test_sigterm_leaves_nothing_of_the_other_commands(city, tmp_path, command):
    arguments = {
        "simulate": ["city", "--duration", 600, "--out", tmp_path],
        "tune": [city[0], "--out", tmp_path / "tuned.yaml"],
        "validate": ["city", "--jobs", 2, "--out", tmp_path],
    }
    interrupt([command, *arguments[command]], tmp_path, os.listdir, os.kill, signal.SIGTERM)


AWKWARD_PLACES = """
import signal, sys, time
from qcbound_ros import cli

def press():
    signal.raise_signal(signal.SIGINT)

def in_exec():
    exec("press()")

def in_a_destructor():
    type("Doomed", (), {"__del__": lambda self: press()})()
    while True:
        time.sleep(0.01)

def in_an_import_that_fails_its_own_way():
    try:
        press()
    except KeyboardInterrupt:
        raise ImportError("initialisation failed") from None

def again_while_tidying():
    try:
        press()
    finally:
        press()
        open("tidied", "w").close()

cli._run = lambda arguments: globals()[arguments[0]]()
sys.exit(cli.main())
"""


@pytest.mark.parametrize(
    "place", ["in_exec", "in_a_destructor", "in_an_import_that_fails_its_own_way", "again_while_tidying"]
)
def test_ctrl_c_ends_a_command_wherever_it_lands(tmp_path, place):
    (tmp_path / "awkward.py").write_text(AWKWARD_PLACES)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    process = start(place, module="awkward", cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True)
    try:
        assert process.communicate(timeout=60)[1] == "qcbound: interrupted\n"
    finally:
        process.kill()
    assert process.returncode == 130
    assert (tmp_path / "tidied").exists() == (place == "again_while_tidying")


def test_a_cold_cache_is_announced_before_the_wait(city, tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    process = start("replay", *city, "--out", tmp_path / "out", env=cold, stderr=subprocess.PIPE, text=True)
    try:
        assert process.stderr.readline().startswith("qcbound: Compiling the numerical kernels")
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "qcbound: interrupted\n"
    finally:
        process.kill()


def test_compile_is_quiet_with_a_warm_cache_and_says_where_that_is(capsys):
    assert main(["compile"]) == 0
    said = capsys.readouterr()
    assert said.err == ""
    assert any(Path(said.out.partition(" under ")[2].strip()).glob("*.nbc"))
