"""The figures of docs/filter.md: tunnels, late stamps and ordinary fixes, on real recordings.

    python benchmarks/real_runs.py [tunnels] [recovery] [stamps] [ordinary] [aircraft]

That page credits the recordings. Every bound is scored against the truth, at its own stamp.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pymap3d
from recorded import DATA, truth_at
from table import report

from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.events import Event, Fix
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings import open_recording
from qcbound_ros.settings import Settings

ARM = (0.0, 0.05, 0.0)
FREE = {"gnss.lever_arm": ARM}
CAR = FREE | {"vehicle.model": "car"}
SIGMAS = ("gnss.time_offset", "gnss.lever_arm", "imu.gyro_scale", "imu.accel_scale", "imu.cross_axis")
PERFECT = FREE | {f"{name}_sigma": 0.0 for name in SIGMAS}
SETTLED = 70.0
ROW = np.dtype(
    [
        ("t", float),
        ("status", int),
        ("antenna", float, 3),
        ("upper", float),
        ("levels", float, 2),
        ("offset", float),
    ]
)
Windows = Sequence[tuple[float, float]]


def altered(events: Iterator[Event], outages: Windows, late: float) -> list[Event]:
    """Without the fixes of the outages, and with the others stamped late."""
    kept = [
        event._replace(t=event.t + late) if isinstance(event, Fix) else event
        for event in events
        if not (isinstance(event, Fix) and any(start <= event.t <= end for start, end in outages))
    ]
    return sorted(kept, key=lambda event: event.t) if late else kept


def run(name: str, changes: dict[str, Any], outages: Windows = (), late: float = 0.0) -> np.ndarray:
    """A row for each bound that has an estimate."""
    recording = open_recording(DATA / name, updated(Settings(), changes))
    navigator, rows = Navigator(recording.settings), []
    for snapshot in filter(None, map(navigator.feed, altered(recording.events(), outages, late))):
        bound = certify(snapshot, None)
        if bound.estimate and snapshot.datum:
            antenna = bound.estimate.position + bound.estimate.map_R_base @ recording.settings.gnss.lever_arm
            levels = bound.horizontal_protection_level, bound.vertical_protection_level
            upper = math.hypot(*bound.upper_sigma[:2])
            place = snapshot.datum.to_geodetic(antenna)
            rows.append((bound.t, bound.status, place, upper, levels, bound.estimate.time_offset))
    return np.array(rows, ROW)


def errors(name: str, rows: np.ndarray) -> np.ndarray:
    """(k, 2) horizontal and vertical; NaN where the truth has a gap."""
    east, north, up = pymap3d.geodetic2enu(*truth_at(name, rows["t"]).T, *rows["antenna"].T)
    return np.column_stack((np.hypot(east, north), np.abs(up)))


def at_most(measure: str, value: float, limit: float) -> None:
    report(measure, value, f"<= {limit:g}", value <= limit)


def certified(label: str, rows: np.ndarray, least: float, after: float = SETTLED) -> None:
    share = 100 * np.mean(rows["status"][rows["t"] > after] == Status.CERTIFIED)
    report(f"{label}: CERTIFIED after {after:g} s, %", share, f">= {least:g}", share >= least)


def contained(label: str, name: str, rows: np.ndarray) -> None:
    at_most(f"{label}: worst error over level", np.nanmax(errors(name, rows) / rows["levels"]), 1.0)


def ends(rows: np.ndarray, windows: Windows) -> np.ndarray:
    return rows[np.searchsorted(rows["t"], [end for _, end in windows], side="right") - 1]


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def tunnels() -> None:
    each = [[(start, start + 60.0) for start in range(first, first + 301, 150)] for first in (100, 150)]
    runs = [run("drive", CAR, windows) for windows in each]
    last, rows = np.concatenate(list(map(ends, runs, each))), np.concatenate(runs)
    at_most("Tunnels: drift, m", rms(errors("drive", last)[:, 0]), 20.0)
    at_most("Tunnels: upper sigma, m", rms(last["upper"]), 80.0)
    at_most("Tunnels: messages with no bound", np.sum(rows["status"][rows["t"] > SETTLED] == 0), 0)
    contained("Tunnels", "drive", rows)


def recovery() -> None:
    rows = run("drive", FREE, [(350.0, 410.0)])
    again = rows["t"][(rows["t"] > 410.0) & (rows["status"] == Status.CERTIFIED)].min(initial=math.inf)
    at_most("A 60 s outage: CERTIFIED again after, s", again - 410.0, 20.0)
    contained("A 60 s outage", "drive", rows)


def stamps() -> None:
    for late in (0.0, 0.15, -0.25):
        label, rows = f"Fixes {late:g} s late", run("drive", FREE, late=late)
        settled = rows[rows["t"] > SETTLED]
        at_most(f"{label}: median horizontal level, m", np.median(settled["levels"][:, 0]), 0.7)
        at_most(f"{label}: worst error of the offset, ms", 1e3 * np.abs(settled["offset"] + late).max(), 20.0)
        certified(label, rows, 90.0)
        contained(label, "drive", rows)
    label, rows = "A perfect clock and calibration", run("drive", PERFECT)
    at_most(f"{label}: median horizontal level, m", np.median(rows["levels"][rows["t"] > SETTLED, 0]), 0.3)
    contained(label, "drive", rows)


def ordinary() -> None:
    for label, changes, least in (("Ordinary fixes", FREE, 40.0), ("Ordinary fixes, car model", CAR, 90.0)):
        rows = run("plain", changes)
        certified(label, rows, least)
        contained(label, "plain", rows)


def aircraft() -> None:
    rows = run("thor", {"imu.mounting_rpy": (math.pi, 0.0, 0.0), "gnss.use_velocity": True})
    certified("An aircraft", rows, 92.0, after=240.0)


def main() -> None:
    parts = {part.__name__: part for part in (tunnels, recovery, stamps, ordinary, aircraft)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    names = parser.parse_args().parts
    if unknown := set(names) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if not DATA.is_dir():
        raise SystemExit(f"no recordings at {DATA}; set QCBOUND_DATA")
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
