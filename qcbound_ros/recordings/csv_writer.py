"""Events to a folder of CSV files, which reads back as the same events."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from ..messages import sensors
from ..messages.sensor import Columns
from ..nav.events import Event
from .reference import ReferencePoint
from .tables.reference import TRUTH, TRUTH_FILE

_COLUMNS = {name: file.columns for name, file in sensors.CSV_FILES.items()} | {TRUTH_FILE: TRUTH}
CSV_FILES = tuple(_COLUMNS)


def write_csv_folder(folder: Path, events: Iterable[Event], truth: Iterable[ReferencePoint] = ()) -> None:
    """Write into an existing `folder`, such as that of `output_folder(..., CSV_FILES)`.

    The files have sigmas, so correlations are lost. A fix with a negative status loses its position.
    """
    with ExitStack() as stack:
        sheets = {
            name: _Sheet(wanted, stack.enter_context(tempfile.TemporaryFile("w+", dir=folder)))
            for name, wanted in _COLUMNS.items()
        }
        for event in events:
            sensor = sensors.SENSOR_OF_EVENT[type(event)]
            sheets[sensor.csv.name].add(event.t, sensor.cells(event), may_join=sensor.csv_mark != "t")
        for point in truth:
            sheets[TRUTH_FILE].add(point.t, _truth_cells(point))
        for sheet in sheets.values():
            sheet.end_row()
        held = [name for name, sensor in sensors.SENSORS.items() if sheets[sensor.csv.name].width]
        required = [sensors.SENSORS[name].csv.name for name in sensors.required(held)]
        for name, sheet in sheets.items():
            if sheet.width or name in required:
                sheet.save(folder / name)


def _truth_cells(point: ReferencePoint) -> dict[str, float]:
    cells = {"lat": point.lat, "lon": point.lon, "alt": point.alt}
    cells.update(zip(("ve", "vn", "vu"), point.velocity or (), strict=False))
    cells.update(zip(("qx", "qy", "qz", "qw"), point.quaternion or (), strict=False))
    return cells


class _Sheet:
    """Rows wait in a scratch file until it is known which optional columns are in use."""

    def __init__(self, wanted: Columns, scratch: IO[str]) -> None:
        self._columns, self._names, self._scratch, self.width = wanted, list(wanted.units), scratch, 0
        self._row: dict[str, float | str] = {}

    def add(self, t: float, cells: Mapping[str, float | str], may_join: bool = False) -> None:
        """With `may_join`, the cells go into the latest row if that has their stamp, and room for them."""
        if not (may_join and self._row.get("t") == t and self._row.keys().isdisjoint(cells)):
            self.end_row()
        self._row.update(cells, t=t)

    def end_row(self) -> None:
        if self._row:
            values = [self._row.get(name, "") for name in self._names]
            cells = [value if isinstance(value, str) else repr(float(value)) for value in values]
            line = ",".join(cells).replace("nan", "").rstrip(",")
            self.width = max(self.width, line.count(",") + 1)
            self._scratch.write(line + "\n")
            self._row = {}

    def save(self, path: Path) -> None:
        names = [*self._columns.needed, *self._columns.expected]
        for group in self._columns.optional:
            if len(names) < self.width:
                names += group
        self._scratch.seek(0)
        with path.open("x", encoding="utf-8") as file:
            file.write(",".join(names) + "\n")
            file.writelines(
                f"{line[:-1]}{',' * (len(names) - 1 - line.count(','))}\n" for line in self._scratch
            )
