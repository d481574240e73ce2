"""docs/walkthrough.md: its commands are run as they stand, and must print what the page shows."""

import io
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import pytest
from ros_harness import stamp_of

from qcbound_ros.cli import main
from qcbound_ros.msg import PositionIntegrity, SafetyStatus

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/walkthrough.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
NODES = "$NODES/"


def commands(start):
    """The words of each command that starts so, and the output that the page shows after its block."""
    for (kind, text), (next_kind, shown) in zip(BLOCKS, [*BLOCKS[1:], ("", "")], strict=True):
        for line in text.replace("\\\n", " ").splitlines():
            if kind == "sh" and line.startswith(start):
                yield shlex.split(line, comments=True), shown if next_kind == "text" else ""


def wording(text):
    """Without the figures, which may differ on another processor, and the breaks of the lines."""
    return " ".join(re.sub(r"[<>+-]?\d[\d.,]*(e[+-]?\d+)?", "#", text).split())


def assert_shown(shown, printed):
    """The page may leave parts out, with `...`."""
    rest = wording(printed)
    assert shown
    for part in filter(None, map(wording, shown.split("..."))):
        assert part in rest, f"the page shows\n{shown}\nbut this was printed:\n{printed}"
        rest = rest.partition(part)[2]


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The folder after the steps that need no ROS, and each one's output: as shown, and as printed."""
    folder, outputs = tmp_path_factory.mktemp("walkthrough"), {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for (_, *arguments), shown in commands("qcbound "):
            with redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
                status = main(arguments)
            assert status == 0, printed.getvalue()
            outputs[arguments[0]] = shown, printed.getvalue()
    for kind, text in BLOCKS:
        if kind == "yaml":
            (folder / text.splitlines()[0].removeprefix("# ")).write_text(text)
    return folder, outputs


@pytest.mark.parametrize("command", ["simulate", "tune", "replay"])
def test_a_command_prints_what_the_page_shows(followed, command):
    assert_shown(*followed[1][command])


def test_the_monitor_lets_the_car_set_off_and_stops_it_in_the_tunnel(followed, graph, monkeypatch):
    folder, _ = followed
    monkeypatch.chdir(folder)
    nodes = list(commands(NODES))
    arguments = {path.removeprefix(NODES): words for (path, *words), _ in nodes}
    _, shown_log = nodes[0]
    bounds = graph.listen(PositionIntegrity, "position_integrity", 5000)
    decisions = graph.listen(SafetyStatus, "safety/status", 5000)

    # So that the computer's speed cannot matter, no sample is lost and no bound is late.
    patient = {"monitor.timeout": 600, "monitor.max_age": 600}
    graph.start("nav_node", graph.lossless, *arguments["nav_node"])
    graph.start("safety_monitor", patient, *arguments["safety_monitor"])
    for node in ("nav_node", "safety_monitor"):
        graph.wait_to_be_found(node)

    def has_decided(state, reasons):
        return decisions and (decisions[-1].state, decisions[-1].reasons) == (state, reasons)

    # The drive is played in parts, each of which ends in a state that lasts until the next begins.
    start = 0.0
    for end, state, reasons in (
        (5.0, "WARN", SafetyStatus.REASON_POSITION_ONLY),
        (45.0, "OK", 0),
        (65.0, "STOP", SafetyStatus.REASON_HORIZONTAL),
    ):
        part = {"play.start": start, "play.end": end + 0.001, "play.rate": 25}
        play = graph.start("play", graph.lossless | part, *arguments["play"])
        graph.wait_until(lambda play=play: play.popen.poll() == 0, "the end of the part", 300.0)
        graph.wait_until(lambda end=end: bounds and stamp_of(bounds[-1]) > end - 0.15, f"the bound at {end}")
        graph.wait_until(partial(has_decided, getattr(SafetyStatus, state), reasons), f"{state} at {end}")
        assert wording(f"{state}: {decisions[-1].description}") in wording(shown_log)
        start = end + 0.001


def test_the_launch_command_has_only_the_launch_files_arguments():
    """The launch system is in no wheel, so this command is not run."""
    [((*_, package, file, params, limits, play), _)] = commands("ros2 launch ")
    text = (ROOT / "launch" / file).read_text()
    assert f'PACKAGE = "{package}"' in text
    assert all(f'"{argument.partition(":=")[0]}": (' in text for argument in (params, limits, play))
