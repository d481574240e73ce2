"""CSV files of sensors, alone or in a folder."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from ...messages.sensor import CsvFile
from ...messages.sensors import CSV_FILES, REQUIRED, SENSORS, required
from ...nav.events import Event
from ...settings import Settings
from ..errors import RecordingError, warn
from ..identify import refuse_container, refuse_known
from ..parts import Feed, Part
from ..reference import Reference
from ..text import first_bytes, line_blocks
from .header import dump_header, matching_columns
from .phones import is_phyphox_location, phyphox_part
from .reference import TRUTH_FILE, csv_reference
from .table import Table

_IMU_FILE = SENSORS["imu"].csv.name
_EUROC_FILES = ("mav0/imu0/data.csv", "imu0/data.csv")
_LIKENESS = 2
"""Columns, with t, that show a file to be meant as one of ours."""


def csv_files(folder: Path) -> dict[str, Path]:
    """The files of a recording by their names in lower case."""
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name = path.name.lower()
        if name in CSV_FILES or name == TRUTH_FILE:
            if name in files:
                raise RecordingError(f"{folder} has both {files[name].name} and {path.name}: keep one")
            files[name] = path
    for euroc in _EUROC_FILES:
        if (folder / euroc).is_file():
            files.setdefault(_IMU_FILE, folder / euroc)
    return files


def is_table(path: Path, lines: list[str]) -> bool:
    """Whether a file with these first lines is meant as the table of a sensor."""
    return path.name.lower() in CSV_FILES or bool(dump_header(lines) or _kinds(lines))


def refuse_misnamed(path: Path, lines: list[str]) -> None:
    """A table of poses may be of several sensors, or a reference."""
    files = (file for file in CSV_FILES.values() if file.needs_its_name)
    if names := [f.name for f in files if len(matching_columns(lines, f.columns)) == len(f.columns.needed)]:
        raise RecordingError(f"{path}: its columns do not tell its sensor: name it {' or '.join(names)}")


def _kinds(lines: list[str]) -> list[CsvFile]:
    """The tables whose columns the header has, or else the one that it comes nearest to."""
    told = {name: file for name, file in CSV_FILES.items() if not file.needs_its_name}
    found = {name: len(matching_columns(lines, file.columns)) for name, file in told.items()}
    whole = [file for name, file in told.items() if found[name] == len(file.columns.needed)]
    nearest = max(found, key=found.__getitem__)
    if not whole:
        return [CSV_FILES[nearest]] if found[nearest] >= _LIKENESS else []
    # Beside positions or rates, a column `heading` is more often a course or a compass than two antennas.
    return [file for file in whole if file in (SENSORS[name].csv for name in REQUIRED)] or whole


class CsvReader:
    """Reads the CSV files of one recording. The IMU's tells the likely unit of later files' stamps."""

    def __init__(self, settings: Settings, warnings: list[str]) -> None:
        self._settings, self._warnings = settings, warnings
        self._per_second = 1.0
        self._held: list[str] = []
        """The sensors that have a file in a folder."""

    def folder(self, path: Path) -> Part:
        files = csv_files(path)
        self._held += [name for name, sensor in SENSORS.items() if sensor.csv.name in files]
        feeds = [feed for name in CSV_FILES if name in files for feed in self._feeds(files[name], name)]
        return Part(
            path, feeds, reference=partial(self._truth, files[TRUTH_FILE]) if TRUTH_FILE in files else None
        )

    def file(self, path: Path) -> Part:
        if path.name.lower() == TRUTH_FILE:  # It has the columns of fixes, but must not be fused.
            return Part(path, [], reference=partial(self._truth, path))
        return Part(path, self._feeds(path, path.name.lower()))

    def _truth(self, path: Path) -> Reference:
        return csv_reference(path, self._warnings, self._per_second)

    def _feeds(self, path: Path, name: str) -> list[Feed]:
        """`name` tells what the file holds, if it is one of ours. Otherwise its header does."""
        head = first_bytes(path)
        refuse_container(path, head)
        lines = next(line_blocks(path, self._warnings), [])
        if dump_header(lines):
            from .dump import dump_feeds

            return dump_feeds(path, CSV_FILES.get(name), self._settings, self._warnings)
        if is_phyphox_location(lines):
            return list(phyphox_part(path, self._warnings).feeds)
        try:
            kinds = [CSV_FILES[name]] if name in CSV_FILES else _kinds(lines)
            return [self._feed(path, kind, shared=len(kinds) > 1) for kind in kinds]
        except RecordingError:
            refuse_known(path, head)
            raise

    def _feed(self, path: Path, file: CsvFile, shared: bool) -> Feed:
        table = Table(path, file.columns, self._warnings, self._per_second)
        if file.name == _IMU_FILE:
            self._per_second = table.per_second
        sensors = [name for name, row in SENSORS.items() if row.csv is file and table.has(row.csv_mark)]
        if not table.rows:
            if not set(sensors).isdisjoint(required(self._held)):
                raise RecordingError(f"{path} has a header but no rows")
            warn(self._warnings, f"{path.name} has a header but no rows")
            sensors = [name for name in sensors if name not in ("fix", "pose")]
        if lacking := [name for name in file.columns.expected if not table.has(name)]:
            warn(self._warnings, f"{path.name} has no {', '.join(lacking)}, so the default sigma is used")

        def read() -> Iterator[Event]:
            chunks = table.filled_chunks() if shared else table.chunks()
            return chain.from_iterable(map(file.events, chunks))

        return Feed(path.name, dict.fromkeys(sensors, table.rows), read)
