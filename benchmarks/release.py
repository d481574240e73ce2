"""A whole `qcbound replay` of a real drive, and the first start, against release 0.1.0 from the git history.

The drive is Tim Everett's, from rtklibexplorer/GNSS_IMU. Each side starts from an empty kernel cache.
"""

from __future__ import annotations

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from recorded import DATA
from table import report

CHECKOUT = Path(__file__).parents[1]
DRIVE = DATA / "drive"
RELEASE = "b1c839f"
ROUNDS = 3
COMPILE = ("-c", "from qcbound_ros.nav.navigator import compile_kernels; compile_kernels()")


def cpu_seconds(source: Path, cache: Path, *arguments: object) -> float:
    """Of Python, run on the package in `source`."""
    environment = {**os.environ, "PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache)}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    if not DRIVE.is_dir():
        raise SystemExit(f"no drive at {DRIVE}; set QCBOUND_DATA")
    with tempfile.TemporaryDirectory() as folder:
        released, cache = Path(folder), Path(folder, "cache")
        archive = subprocess.check_output(["git", "archive", RELEASE, "qcbound_ros"], cwd=CHECKOUT)
        subprocess.run(["tar", "-x"], input=archive, cwd=released, check=True)
        our_start, their_start = (cpu_seconds(source, cache, *COMPILE) for source in (CHECKOUT, released))
        replay = ("-m", "qcbound_ros", "replay", DRIVE.resolve(), "--set", "gnss.lever_arm=0,0.05,0")
        rounds = [
            [
                cpu_seconds(
                    source, cache, *replay, "--no-report", "--out", released / f"out-{source.name}-{k}"
                )
                for source in (CHECKOUT, released)
            ]
            for k in range(ROUNDS)
        ]
    ours, theirs = map(min, zip(*rounds, strict=True))
    detail = f"{ours:.1f} s of CPU against {theirs:.1f} s"
    report(
        "A whole replay of the drive, speed over 0.1.0's",
        theirs / ours,
        ">= 1.5x",
        theirs >= 1.5 * ours,
        detail,
    )
    ratio, detail = our_start / their_start, f"{our_start:.0f} s of CPU against {their_start:.0f} s"
    report("Compiling from an empty cache, time over 0.1.0's", ratio, "<= 1.2x", ratio <= 1.2, detail)


if __name__ == "__main__":
    main()
