"""Time and peak memory of `qcbound replay`, report included, on a recording and on one 10 times as long."""

from __future__ import annotations

import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from table import report

SHORT, LONG = 600, 6000
"""Seconds of a simulated drive."""
_TO_BAG = """
import sys
from pathlib import Path
from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.bag_writer import write_sensor_bag
from qcbound_ros.settings import Settings
write_sensor_bag(Path(sys.argv[2]), open_recording(sys.argv[1], Settings()).events())
"""


class Cost(NamedTuple):
    seconds: float
    """Of CPU time."""
    megabytes: float


def python(*arguments: object) -> Cost:
    """Run Python in a process of its own. This one stays small: a child's peak memory starts at ours."""
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    command = [sys.executable, *map(str, arguments)]
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ, file_actions=quiet), 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def replay_costs(root: Path, duration: int) -> dict[str, Cost]:
    folder, bag = root / f"csv_{duration}", root / f"bag_{duration}"
    python("-m", "qcbound_ros", "simulate", "city", "--duration", duration, "--out", folder)
    python("-c", _TO_BAG, folder, bag)
    replay = (
        "-m",
        "qcbound_ros",
        "replay",
        "--config",
        folder / "parameters.yaml",
        "--out",
        root / "out",
        "--overwrite",
    )
    return {
        "CSV folder with a reference": python(*replay, folder),
        "MCAP bag with none": python(*replay, bag),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as root:
        replay_costs(Path(root), 60)  # Compiles the kernels.
        shorts, longs = replay_costs(Path(root), SHORT), replay_costs(Path(root), LONG)
    for kind, short in shorts.items():
        long = longs[kind]
        time, memory = long.seconds / short.seconds, long.megabytes / short.megabytes
        detail = f"{long.seconds:.1f} s of CPU for {LONG} s of data, {short.seconds:.1f} s for {SHORT} s"
        report(f"Replay of a 10 times longer {kind}: time", time, "<= 11x", time <= 11, detail)
        detail = f"{long.megabytes:.0f} MB against {short.megabytes:.0f} MB"
        report("The same: peak memory", memory, "<= 1.5x", memory <= 1.5, detail)


if __name__ == "__main__":
    main()
