"""The tables of docs/expectations.md: real recordings at default settings, with and without wheels.

    python benchmarks/expectations.py

That page credits the recordings. The exit status is 1 if an error passes a protection level.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from recorded import DATA
from table import report

from qcbound_ros.analysis.replay.run import Job, replay
from qcbound_ros.analysis.replay.withholding import Window
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.schema import updated
from qcbound_ros.settings import Settings


class Recording(NamedTuple):
    path: str
    fixes: str
    installation: dict[str, Any]
    wheels: dict[str, dict[str, Any]]
    """The settings of each case, by its label."""
    sets_off: float = 0.0
    """Seconds for which the vehicle stands at first."""
    outages: Sequence[Window] = ()
    """None where there is nothing good enough to measure a drift against."""


ARM = {"gnss.lever_arm": (0.0, 0.05, 0.0)}
CAR = {"none": {}, "car model": {"vehicle.model": "car"}}
NINE_OUTAGES = [(start, start + 15.0) for start in range(90, 491, 50)]
RECORDINGS = (
    Recording("drive", "RTK", ARM, CAR, 38.0, NINE_OUTAGES),
    Recording("plain", "1 m", ARM, CAR, 38.0, NINE_OUTAGES),
    Recording("highway", "2 m", {}, CAR, outages=[(40.0, 55.0)]),
    Recording(
        "husky/test1.bag",
        "metre-level",
        {"imu.mounting_rpy": (math.pi / 2, 0.0, -math.pi / 2), "imu.lever_arm": (0.0, -0.3, 0.52)},
        {
            "none": {"odometry.enabled": False},
            "odometry": {},
            "odometry, differential": {"vehicle.model": "differential"},
        },
    ),
)
CASE = ("Recording", "Fixes", "Wheels")
WITH_FIXES = ("First bound", "CERTIFIED", "Horizontal", "Vertical", "Heading", "Position alone", "RMS error")
IN_OUTAGES = ("Outages", "Drift", "Horizontal level", "Worst error over level")


def replayed(
    recording: Recording, changes: dict[str, Any], outages: Sequence[Window] = ()
) -> tuple[dict[str, Any], np.ndarray]:
    settings = updated(Settings(), recording.installation | changes)
    with tempfile.TemporaryDirectory() as out:
        summary = replay(Job(DATA / recording.path, Path(out), settings, outages, report=False))
        return summary, np.genfromtxt(Path(out, "estimates.csv"), delimiter=",", names=True)


def figure(value: float | None, unit: str = "") -> str:
    if value is None:
        return "-"
    return (f"{value:.0f}" if value >= 10 else f"{value:#.2g}") + unit


def median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None and math.isfinite(value)]
    return float(np.median(known)) if known else None


def scores(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Of each axis that could be checked, for the whole bound and for the position alone."""
    accuracies = filter(None, (summary["accuracy"], summary["position"]["accuracy"]))
    axes = ("horizontal", "vertical", "heading")
    return [accuracy[axis] for accuracy in accuracies for axis in axes if accuracy.get(axis)]


def with_fixes(recording: Recording, summary: dict[str, Any], rows: np.ndarray) -> list[str]:
    first = summary["bounds"]["first_available"]
    aligned = rows["t"] >= (math.inf if first is None else first)
    alone = figure(median(rows["position_hpl"][~aligned]), " m")
    if first is None:
        return ["never", "-", "-", "-", "-", alone, "-"]
    rows = rows[aligned]
    errors = (summary["accuracy"] or {}).get("horizontal") or {}
    return [
        f"{first - summary['start'] - recording.sets_off:.0f} s",
        f"{np.mean(rows['status'] == Status.CERTIFIED):.0%}",
        figure(median(rows["hpl"]), " m"),
        figure(median(rows["vpl"]), " m"),
        figure(median(np.degrees(rows["heading_pl"])), "°"),
        alone,
        figure(errors.get("rms_error"), " m"),
    ]


def in_outages(summary: dict[str, Any]) -> list[str]:
    windows = summary["outages"]["windows"]
    return [
        str(len(windows)),
        figure(summary["outages"]["drift"], " m"),
        figure(median(window["final_protection_level"] for window in windows), " m"),
        figure(max((axis["max_error_over_protection_level"] for axis in scores(summary)), default=None)),
    ]


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for cells in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def main() -> int:
    if not DATA.is_dir():
        raise SystemExit(f"no recordings at {DATA}; set QCBOUND_DATA")
    usual, outages, checked = [], [], []
    for recording in RECORDINGS:
        for wheels, changes in recording.wheels.items():
            case = [f"`{Path(recording.path).parts[0]}`", recording.fixes, wheels]
            summary, rows = replayed(recording, changes)
            usual.append(case + with_fixes(recording, summary, rows))
            checked += scores(summary)
            if recording.outages:
                summary, _ = replayed(recording, changes, recording.outages)
                outages.append(case + in_outages(summary))
                checked += scores(summary)
    print_table(CASE + WITH_FIXES, usual)
    print_table(CASE + IN_OUTAGES, outages)
    past = sum(axis["outside_protection_level"] for axis in checked)
    compared = sum(axis["bounded"] for axis in checked)
    met = compared > 0 and past == 0
    report("Real recordings: errors past a protection level", past, "0", met, f"{compared:,} comparisons")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
