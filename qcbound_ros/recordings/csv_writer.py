"""Events to a folder of CSV files, which reads back as the same events."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from ..bounds.compiled import Array
from ..nav.events import Event, Fix, Heading, Imu, Velocity
from . import columns
from .reference import ReferencePoint

_COLUMNS = {
    "imu.csv": columns.IMU,
    "gnss.csv": columns.GNSS,
    "heading.csv": columns.HEADING,
    "odometry.csv": columns.ODOMETRY,
    "truth.csv": columns.TRUTH,
}
CSV_FILES = tuple(_COLUMNS)
_NONE = (math.nan,)


def write_csv_folder(folder: Path, events: Iterable[Event], truth: Iterable[ReferencePoint] = ()) -> None:
    """Write into an existing `folder`, such as that of `output_folder(..., CSV_FILES)`.

    The files have sigmas, so correlations are lost. A fix with a negative status loses its position.
    """
    with ExitStack() as stack:
        sheets = {
            name: _Sheet(wanted, stack.enter_context(tempfile.TemporaryFile("w+", dir=folder)))
            for name, wanted in _COLUMNS.items()
        }
        fix_row: list[float] = []  # It waits for the velocity of the same stamp.
        for event in events:
            if isinstance(event, Imu):
                sheets["imu.csv"].add((event.t, *event.gyro, *event.accel))
            elif isinstance(event, Fix):
                sheets["gnss.csv"].add(fix_row)
                position = event[1:4] if event.status >= 0 else _NONE * 3
                fix_row = [event.t, *position, *_sigmas(event.covariance)]
            elif isinstance(event, Velocity):
                if not fix_row or fix_row[0] != event.t:
                    sheets["gnss.csv"].add(fix_row)
                    fix_row = [event.t, *_NONE * 6]
                sheets["gnss.csv"].add((*fix_row, *event.enu, *_sigmas(event.covariance)))
                fix_row = []
            elif isinstance(event, Heading):
                sheets["heading.csv"].add((event.t, event.angle, _sigma(event.variance)))
            else:
                sheets["odometry.csv"].add((*event[:3], *map(_sigma, event[3:])))
        sheets["gnss.csv"].add(fix_row)
        for point in truth:
            sheets["truth.csv"].add((*point[:4], *(point.velocity or _NONE * 3), *(point.quaternion or ())))
        for name, sheet in sheets.items():
            if sheet.width or name in ("imu.csv", "gnss.csv"):
                sheet.save(folder / name)


class _Sheet:
    """Rows wait in a scratch file until it is known which optional columns are in use."""

    def __init__(self, wanted: columns.Columns, scratch: IO[str]) -> None:
        self._columns, self._scratch, self.width = wanted, scratch, 0

    def add(self, row: Sequence[float]) -> None:
        if row:
            line = ",".join([repr(float(value)) for value in row]).replace("nan", "").rstrip(",")
            self.width = max(self.width, line.count(",") + 1)
            self._scratch.write(line + "\n")

    def save(self, path: Path) -> None:
        names = list(self._columns.required)
        for group in self._columns.optional:
            if len(names) < self.width:
                names += group
        self._scratch.seek(0)
        with path.open("x", encoding="utf-8") as file:
            file.write(",".join(names) + "\n")
            file.writelines(
                f"{line[:-1]}{',' * (len(names) - 1 - line.count(','))}\n" for line in self._scratch
            )


def _sigma(variance: float | None) -> float:
    return math.nan if variance is None else math.copysign(math.sqrt(abs(variance)), variance)


def _sigmas(covariance: Array | None) -> Sequence[float]:
    return _NONE * 3 if covariance is None else [_sigma(variance) for variance in covariance.diagonal()]
