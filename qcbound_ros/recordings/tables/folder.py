"""A folder of CSV files, one a sensor, as a recording."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from ...messages.sensors import CSV_FILES, REQUIRED, SENSORS
from ...nav.events import Event
from ...settings import Settings
from ..arrival import Stream, clock_offset, merged
from ..errors import RecordingError
from ..reference import Reference
from .reference import TRUTH_FILE, csv_reference
from .table import Table

_IMU_FILE, _GNSS_FILE = (SENSORS[name].csv.name for name in REQUIRED)


def csv_files(folder: Path) -> dict[str, Path]:
    """The files of a recording by their names in lower case."""
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name = path.name.lower()
        if name in CSV_FILES or name == TRUTH_FILE:
            if name in files:
                raise RecordingError(f"{folder} has both {files[name].name} and {path.name}: keep one")
            files[name] = path
    return files


class CsvFolder:
    """See `Recording`."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self.settings, self.start = path, settings, 0.0
        self.warnings: list[str] = []
        self._files = files = csv_files(path)
        if _GNSS_FILE not in files:
            others = ", ".join(sorted(file.name for file in path.iterdir())[:20])
            raise RecordingError(f"{path} has no {_GNSS_FILE}, only {others}")
        imu = Table(files[_IMU_FILE], CSV_FILES[_IMU_FILE].columns, self.warnings)
        self._tables = {
            name: Table(files[name], file.columns, self.warnings, imu.per_second)
            for name, file in CSV_FILES.items()
            if name in files and name != _IMU_FILE
        } | {_IMU_FILE: imu}
        for name in (_IMU_FILE, _GNSS_FILE):
            if not self._tables[name].rows:
                raise RecordingError(f"{files[name]} has a header but no rows")
        held = {
            name: table
            for name, sensor in SENSORS.items()
            if (table := self._tables.get(sensor.csv.name)) and table.has(sensor.csv_mark)
        }
        self.sources = {name: table.path.name for name, table in held.items()}
        self.count = sum(table.rows for table in held.values())

    def events(self) -> Iterator[Event]:
        """Each file keeps its own order. They are merged by t, with the IMU last at equal stamps."""
        offsets = {sensor.csv.name: clock_offset(sensor, self.settings) for sensor in SENSORS.values()}
        streams = [
            Stream(partial(self._read, name), offsets[name], required=name in (_IMU_FILE, _GNSS_FILE))
            for name in self._tables
        ]
        return merged(streams)

    def reference(self) -> Reference | None:
        if TRUTH_FILE not in self._files:
            return None
        return csv_reference(self._files[TRUTH_FILE], self.warnings, self._tables[_IMU_FILE].per_second)

    def _read(self, name: str) -> Iterator[Event]:
        return chain.from_iterable(map(CSV_FILES[name].events, self._tables[name].chunks()))
