"""The figures of docs/expectations.md: outages, late stamps, ordinary fixes and a city, on real recordings.

    python benchmarks/real_runs.py [drive] [tunnels] [stamps] [ordinary] [city] [aircraft]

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
        ("epoch", int),
        ("antenna", float, 3),
        ("sigmas", float, 2),
        ("levels", float, 2),
        ("position_levels", float, 2),
        ("offset", float),
    ]
)
CITY_TRUTH = 0.25
"""Metres to which the reference of the errors in the city is itself known."""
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
            sigmas = math.hypot(*bound.lower_sigma[:2]), math.hypot(*bound.upper_sigma[:2])
            place = snapshot.datum.to_geodetic(antenna)
            own, offset = bound.position_integrity[2:], bound.estimate.time_offset
            rows.append((bound.t, bound.status, bound.epoch, place, sigmas, levels, own, offset))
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


def contained(label: str, name: str, rows: np.ndarray, slack: float = 0.0) -> None:
    levels = np.minimum(rows["levels"], rows["position_levels"])
    at_most(f"{label}: worst error over either level", np.nanmax((errors(name, rows) - slack) / levels), 1.0)


def median_level(rows: np.ndarray, after: float = SETTLED) -> float:
    return float(np.median(rows["levels"][rows["t"] > after, 0]))


def lasts(label: str, rows: np.ndarray) -> None:
    at_most(f"{label}: epochs after {SETTLED:g} s", len(set(rows["epoch"][rows["t"] > SETTLED])), 1)
    certified(label, rows, 99.0)
    contained(label, "drive", rows)


def ends(rows: np.ndarray, windows: Windows) -> np.ndarray:
    return rows[np.searchsorted(rows["t"], [end for _, end in windows], side="right") - 1]


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def drive() -> None:
    short = [(start, start + 15.0) for start in range(90, 491, 50)]
    for label, changes in (("Free", FREE), ("Car", CAR)):
        rows, broken = run("drive", changes), run("drive", changes, short)
        at_most(f"{label}: median level, m", median_level(rows), 0.47)
        lasts(label, rows)
        lasts(f"{label}, 15 s outages", broken)
    at_most("Car, 15 s outages: median level at the ends, m", median_level(ends(broken, short)), 36.0)


def tunnels() -> None:
    each = [[(start, start + 60.0) for start in range(first, first + 301, 150)] for first in (100, 150)]
    runs = [run("drive", CAR, windows) for windows in each]
    last = np.concatenate(list(map(ends, runs, each)))
    at_most("Tunnels: drift, m", rms(errors("drive", last)[:, 0]), 20.0)
    at_most("Tunnels: upper sigma, m", rms(last["sigmas"][:, 1]), 50.0)
    for rows in runs:
        lasts("Car, 60 s outages", rows)
    for windows in each:
        lasts("Free, 60 s outages", run("drive", FREE, windows))


def stamps() -> None:
    for late in (0.15, -0.25):
        label, rows = f"Fixes {late:g} s late", run("drive", FREE, late=late)
        settled = rows[rows["t"] > SETTLED]
        report(f"{label}: median level, m", median_level(rows), "", True)
        at_most(f"{label}: worst error of the offset, ms", 1e3 * np.abs(settled["offset"] + late).max(), 20.0)
        certified(label, rows, 90.0)
        contained(label, "drive", rows)
    label, rows = "A perfect clock and calibration", run("drive", PERFECT)
    at_most(f"{label}: median level, m", median_level(rows), 0.3)
    contained(label, "drive", rows)


def ordinary() -> None:
    for label, changes in (("Ordinary fixes", FREE), ("Ordinary fixes, car", CAR)):
        rows = run("plain", changes)
        certified(label, rows, 94.0)
        contained(label, "plain", rows)
    at_most(f"{label}: median level, m", median_level(rows), 12.5)
    lower = np.median(rows["sigmas"][rows["t"] > SETTLED, 0])
    report(f"{label}: median lower sigma, m", lower, "> 0", lower > 0)


def city() -> None:
    for name, level, error in (("urban", 50.0, 13.5), ("canyon", 75.0, 45.0)):
        contained(f"{name}, free", name, run(name, FREE), CITY_TRUTH)
        label, rows = f"{name}, car", run(name, CAR)
        contained(label, name, rows, CITY_TRUTH)
        rows = rows[rows["t"] > 60.0]
        share = 100 * np.mean(rows["status"] != Status.UNAVAILABLE)
        report(f"{label}: a bound after 60 s, %", share, ">= 90", share >= 90)
        at_most(f"{label}: median level, m", median_level(rows, 60.0), level)
        at_most(f"{label}: 95% error, m", np.nanquantile(errors(name, rows)[:, 0], 0.95), error)


def aircraft() -> None:
    rows = run("thor", {"imu.mounting_rpy": (math.pi, 0.0, 0.0), "gnss.use_velocity": True})
    certified("An aircraft", rows, 92.0, after=240.0)


def main() -> None:
    parts = {part.__name__: part for part in (drive, tunnels, stamps, ordinary, city, aircraft)}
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
