"""A whole `qcbound replay` of a real drive, and the first start, against release 0.2.0 from the git history.

The drive is Tim Everett's, from rtklibexplorer/GNSS_IMU. Each side starts from an empty kernel cache.
"""

from __future__ import annotations

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from recorded import DATA
from table import report

CHECKOUT = Path(__file__).parents[1]
DRIVE = DATA / "drive"
RELEASE = "6133044"
ROUNDS = 2
COMPILE = ("-c", "from qcbound_ros.nav.navigator import compile_kernels; compile_kernels()")


class Seconds(NamedTuple):
    wall: float
    cpu: float


def timed(source: Path, cache: Path, *arguments: object) -> Seconds:
    """Python, run on the package in `source`."""
    environment = {**os.environ, "PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache)}
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Seconds(time.perf_counter() - start, cpu)


def replayed(source: Path, cache: Path, *options: str) -> Seconds:
    """The best of the rounds."""
    replay = ("-m", "qcbound_ros", "replay", DRIVE.resolve(), "--set", "gnss.lever_arm=0,0.05,0", *options)
    rounds = [
        timed(source, cache, *replay, "--no-report", "--overwrite", "--out", cache / source.name)
        for _ in range(ROUNDS)
    ]
    return Seconds(*map(min, zip(*rounds, strict=True)))


def compare(measure: str, ours: float, theirs: float, most: float | None = None) -> None:
    target, is_met = ("", True) if most is None else (f"<= {most:g}x", ours <= most * theirs)
    report(f"{measure}, over 0.2.0's", ours / theirs, target, is_met, f"{ours:.1f} s against {theirs:.1f} s")


def main() -> None:
    if not DRIVE.is_dir():
        raise SystemExit(f"no drive at {DRIVE}; set QCBOUND_DATA")
    with tempfile.TemporaryDirectory() as folder:
        released, cache = Path(folder), Path(folder, "cache")
        archive = subprocess.check_output(["git", "archive", RELEASE, "qcbound_ros"], cwd=CHECKOUT)
        subprocess.run(["tar", "-x"], input=archive, cwd=released, check=True)
        our_start, their_start = (timed(source, cache, *COMPILE) for source in (CHECKOUT, released))
        ours, theirs = replayed(CHECKOUT, cache), replayed(released, cache)
        unbounded = replayed(CHECKOUT, cache, "--set", "bounds.enabled=false")
    compare("A replay of the drive: wall time", ours.wall, theirs.wall, 1.1)
    compare("A replay of the drive: CPU", ours.cpu, theirs.cpu, 1.75)
    compare("The same with the bounds off: CPU", unbounded.cpu, theirs.cpu, 0.6)
    compare("Compiling from an empty cache: CPU", our_start.cpu, their_start.cpu)


if __name__ == "__main__":
    main()
