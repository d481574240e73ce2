"""The position's levels at default settings: on real recordings, and in Monte Carlo with no heading.

    python benchmarks/position.py [real] [parked] [straight] [--runs N] [--parked-seconds S]

docs/expectations.md credits the recordings. Simulated sensors have every error that the defaults expect.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pymap3d
from recorded import DATA, truth_at
from table import report

from qcbound_ros.config import load_settings
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.events import Event
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.recordings import open_recording
from qcbound_ros.sim import scenario, simulate
from qcbound_ros.sim.motions import Motion
from qcbound_ros.sim.scenarios import REAL_ERRORS

RECORDINGS = {
    "drive": (["gnss.lever_arm=0,0.05,0"], 0.7),
    "plain": (["gnss.lever_arm=0,0.05,0"], 14.0),
    "highway": ([], None),
}
"""Their settings, and the most that the median horizontal level may be."""
START_UP = 5.0
ROW = np.dtype([("t", float), ("geodetic", float, 3), ("certified", bool), ("levels", float, 2)])


@dataclasses.dataclass(frozen=True)
class Straight(Motion):
    def speed(self, t: Any) -> Any:
        return 28.0 + 0.0 * t


def published(parameters: Parameters, events: Iterable[Event]) -> np.ndarray:
    """A row for each bound, from `START_UP` after the first fix."""
    navigator, rows, first = Navigator(parameters), [], np.inf
    for snapshot in filter(None, map(navigator.feed, events)):
        first = min(first, snapshot.t) if navigator.datum else first
        if snapshot.t >= first + START_UP:
            bound = certify(snapshot, None)
            status, _, *levels = bound.position_integrity
            rows.append((bound.t, bound.geodetic or [np.nan] * 3, status == Status.CERTIFIED, levels))
    return np.array(rows, ROW)


def shares(rows: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(k, 2) horizontal and vertical errors over their levels; NaN where either is unknown."""
    east, north, up = pymap3d.geodetic2enu(*truth.T, *rows["geodetic"].T)
    return np.column_stack((np.hypot(east, north), np.abs(up))) / rows["levels"]


def judge(name: str, rows: np.ndarray, errors: np.ndarray, most: float | None) -> None:
    certified, worst = rows["certified"].mean(), np.nanmax(errors)
    horizontal, vertical = np.median(rows["levels"], axis=0)
    report(f"{name}: CERTIFIED, %", 100 * certified, ">= 95", certified >= 0.95, f"{len(rows):,} bounds")
    report(f"{name}: worst error over level", worst, "<= 1", worst <= 1)
    target, met = (f"<= {most:g}", horizontal <= most) if most else ("none", True)
    report(f"{name}: median horizontal level, m", horizontal, target, met, f"vertical {vertical:.3g} m")


def real() -> None:
    for name, (changes, most) in RECORDINGS.items():
        if not (DATA / name).is_dir():
            print(f"| {name} | skipped: no {DATA / name} | | | |")
            continue
        recording = open_recording(DATA / name, load_settings(None, changes))
        rows = published(recording.settings, recording.events())
        judge(name, rows, shares(rows, truth_at(name, rows["t"])), most)


def monte_carlo(name: str, runs: int, **changes: Any) -> None:
    for receiver, rate in (("rtk", 5.0), ("standard", 1.0)):
        case = scenario(
            f"city-shaky-{receiver}", outages=(), gnss_rate=rate, imu_rate=20.0, **REAL_ERRORS, **changes
        )
        rows, errors = [], []
        for seed in range(runs):
            run = simulate(case, seed, initial_yaw=float(seed))
            rows.append(published(Parameters(), run.events()))
            errors.append(shares(rows[-1], run.truth_at(rows[-1]["t"]).geodetic))
        label = f"{name}, {receiver} at {rate:g} Hz, {runs} x {case.duration:g} s"
        judge(label, np.concatenate(rows), np.concatenate(errors), None)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["real", "straight", "parked"])
    parser.add_argument("--runs", type=int, default=20, help="of each simulated case")
    parser.add_argument("--parked-seconds", type=float, default=3600.0)
    args = parser.parse_args()
    if "real" in args.parts:
        real()
    if "straight" in args.parts:
        monte_carlo("28 m/s", args.runs, motion=Straight(), duration=60.0)
    if "parked" in args.parts:
        monte_carlo("parked", args.runs, motion=Motion(), duration=args.parked_seconds)


if __name__ == "__main__":
    main()
