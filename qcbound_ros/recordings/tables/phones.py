"""What the phone apps phyphox and GnssLogger export. Each has the gyro and the accelerometer apart."""

from __future__ import annotations

import heapq
import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from operator import attrgetter
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...messages.sensor import Columns, Rows, columns
from ...messages.sensors import CSV_FILES
from ...messages.sensors.imu import ABSENT
from ...messages.sigmas import covariances, stacked
from ...nav.events import Fix, Imu
from ..errors import warn
from ..parts import Feed, Part
from ..text import line_blocks
from .header import MAX_TITLE_LINES, find_header
from .table import Table

Stamps = Callable[[Rows], Array]

_ACCURACIES = (columns("horizontal", "m"), columns("vertical"))
"""phyphox on iOS labels its metres of vertical accuracy as degrees."""
_BOOT = columns("elapsedrealtimenanos")
"""Android's steady clock."""
_PHYPHOX_IMU = ("gyroscope.csv", "accelerometer.csv")
_PHYPHOX_LOCATION = Columns(
    columns("lat lon", "deg"),
    (columns("alt", "m"), columns("altitude_wgs84", "m"), *_ACCURACIES),
    aliases={"height": "alt", "horizontal_accuracy": "horizontal", "vertical_accuracy": "vertical"},
)
_GNSSLOGGER_FIX = Columns(
    columns("lat lon", "deg") | columns("alt", "m"),
    (*_ACCURACIES, _BOOT),
    aliases={
        **dict.fromkeys(("unixtimemillis", "(utc)timeinms"), "t"),
        **{"latitudedegrees": "lat", "longitudedegrees": "lon", "altitudemeters": "alt"},
        **{"accuracymeters": "horizontal", "accuracy": "horizontal", "verticalaccuracymeters": "vertical"},
    },
)


def _axes(unit: str, heading: str) -> Columns:
    """`heading` has {} for the axis."""
    aliases = {"utctimemillis": "t"} | {heading.format(axis): axis for axis in "xyz"}
    return Columns(columns("x y z", unit), (_BOOT,), slowest=0.5, aliases=aliases)


def _own_stamps(rows: Rows) -> Array:
    return rows["t"]


def _imu_feed(name: str, gyro: Table, accel: Table, stamps: Stamps = _own_stamps) -> Feed:
    """The navigator pairs the halves. At equal stamps it needs the gyro's first."""

    def samples(table: Table) -> Iterator[list[float]]:
        chunks = (stacked({**rows, "t": stamps(rows)}, "t x y z").tolist() for rows in table.chunks())
        return chain.from_iterable(chunks)

    def read() -> Iterator[Imu]:
        rates = (Imu(t, (x, y, z), ABSENT) for t, x, y, z in samples(gyro))
        forces = (Imu(t, ABSENT, (x, y, z)) for t, x, y, z in samples(accel))
        return heapq.merge(rates, forces, key=attrgetter("t"))

    return Feed(name, {"imu": max(1, gyro.rows + accel.rows)}, read)


def _fix_feed(table: Table, height: str, ellipsoidal: bool, stamps: Stamps = _own_stamps) -> Feed:
    """An accuracy is a 68% limit, so as the sigma of each axis it errs on the wide side. 0 is none."""

    def read() -> Iterator[Fix]:
        for rows in table.chunks():
            horizontal = np.where(rows["horizontal"] > 0, rows["horizontal"], math.nan)
            vertical = np.where(rows["vertical"] > 0, rows["vertical"], 2 * horizontal)
            rows = {**rows, "t": stamps(rows), "h": horizontal, "v": vertical}
            # iOS marks a position or a height that it did not measure by a negative accuracy.
            rows[height] = np.where(rows["vertical"] < 0, math.nan, rows[height])
            places = stacked(rows, f"t lat lon {height} horizontal").tolist()
            for (t, lat, lon, alt, accuracy), covariance in zip(
                places, covariances(rows, "h h v"), strict=True
            ):
                yield Fix(t, lat, lon, alt, covariance, -1 if accuracy < 0 else 0, ellipsoidal)

    return Feed(table.path.name, {"fix": max(1, table.rows)}, read)


def _files(folder: Path) -> dict[str, Path]:
    return {file.name.lower(): file for file in folder.iterdir()}


def is_phyphox_export(folder: Path) -> bool:
    """Other apps use these names too, some for an acceleration without gravity: so the header must fit."""
    files = _files(folder)
    if not files.keys() >= set(_PHYPHOX_IMU) or not files.keys().isdisjoint(CSV_FILES):
        return False
    head = "".join(next(line_blocks(files["accelerometer.csv"], []), [])[:MAX_TITLE_LINES]).lower()
    return "time (s)" in head and "x (m/s^2)" in head


def is_phyphox_location(lines: list[str]) -> bool:
    headings = ("time (s)", "latitude (", "direction (", "horizontal accuracy (m)")
    return any(all(heading in line.lower() for heading in headings) for line in lines[:MAX_TITLE_LINES])


def phyphox_part(path: Path, warnings: list[str]) -> Part:
    """Of an unpacked export, or of its table of locations. Stamps count from the start of the experiment."""
    files = _files(path) if path.is_dir() else {"location.csv": path}
    feeds = []
    if path.is_dir():
        gyro = Table(files["gyroscope.csv"], _axes("rad/s", "gyroscope_{}"), warnings)
        accel = Table(files["accelerometer.csv"], _axes("m/s^2", "acceleration_{}"), warnings)
        if gyro.rows and accel.rows:
            feeds.append(_imu_feed(f"{gyro.path.name} and {accel.path.name}", gyro, accel))
        if (times := path / "meta/time.csv").is_file() and _starts(times) > 1:
            warn(warnings, f"{path.name} was paused, and phyphox leaves its pauses out of the stamps")
    if "location.csv" in files and (table := Table(files["location.csv"], _PHYPHOX_LOCATION, warnings)).rows:
        ellipsoidal = table.has("altitude_wgs84")  # Its other heights are above sea level.
        feeds.append(_fix_feed(table, "altitude_wgs84" if ellipsoidal else "alt", ellipsoidal))
    return Part(path, feeds)


def _starts(times: Path) -> int:
    return sum("START" in line for line in next(line_blocks(times, []), []))


def gnsslogger_part(path: Path, lines: list[str], warnings: list[str]) -> Part | None:
    """None for any other file. Fused and network locations are left out: only the receiver's are fixes."""

    def table(kind: str, wanted: Columns, provider: str = "") -> Table | None:
        """The rows of one kind, if there are any. A comment at the top names their columns."""
        for number, line in enumerate(lines[:MAX_TITLE_LINES]):
            if re.match(rf"# ?{kind},(provider|utctimemillis),", line, re.IGNORECASE):
                tag = f"{kind},{provider}"
                header = find_header(path, [line], wanted)._replace(lines=number + 1, time_unit="ms", tag=tag)
                found = Table(path, wanted, warnings, header=header)
                return found if any(len(rows["t"]) for rows in found.chunks()) else None
        return None

    def half(kind: str, unit: str, spelt: str) -> Table | None:
        """Android's calibration moves the bias in steps, so the raw values go first."""
        tables = (table(name, _axes(unit, f"{name}{{}}{spelt}")) for name in (f"uncal{kind}", kind))
        return next(filter(None, tables), None)

    fixes = table("fix", _GNSSLOGGER_FIX, "gps,")
    gyro, accel = half("gyro", "rad/s", "radpersec"), half("accel", "m/s^2", "mps2")
    stamps = partial(_steady_stamps, _boot_time(fixes) if fixes else math.nan)
    feeds = [_imu_feed(path.name, gyro, accel, stamps)] if gyro and accel else []
    feeds += [_fix_feed(fixes, "alt", True, stamps)] if fixes else []
    return Part(path, feeds) if feeds else None


def _boot_time(fixes: Table) -> float:
    """By the receiver's UTC. NaN in older logs, whose fixes lack the steady clock."""
    rows = next(rows for rows in fixes.chunks() if len(rows["t"]))
    return float(np.median(rows["t"] - rows["elapsedrealtimenanos"] / 1e9))


def _steady_stamps(boot_time: float, rows: Rows) -> Array:
    """The sensors' own UTC is the phone's, which can be seconds off the receiver's."""
    steady = boot_time + rows["elapsedrealtimenanos"] / 1e9
    return np.where(np.isnan(steady), rows["t"], steady)
