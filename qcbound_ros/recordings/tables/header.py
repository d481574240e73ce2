"""Finds a table's columns in a file's header."""

from __future__ import annotations

import csv
import re
from pathlib import Path
from typing import NamedTuple

from ...messages.sensor import Columns
from ..errors import RecordingError

MAX_LINE = 100_000
MAX_TITLE_LINES = 200
TIME_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "ns": 1e9}
_DELIMITERS = (",", ";", "\t", "|", None)
_ALIASES = {
    **dict.fromkeys(("time", "stamp", "timestamp"), "t"),
    **{"latitude": "lat", "longitude": "lon", "altitude": "alt", "tx": "x", "ty": "y", "tz": "z"},
}
_SPELLINGS = {
    "rad/s": ("rads^-1", "rad/sec"),
    "m/s^2": ("m/s2", "m/s²", "ms^-2", "m/s/s"),
    "deg": ("°", "degrees", "\ufffd"),
    "m": ("metres", "meters"),
    "m/s": ("ms^-1",),
    "rad": ("radians",),
    "s": tuple(TIME_UNITS),
}


class Header(NamedTuple):
    lines: int
    """How many lines come before the first row."""
    delimiter: str | None
    """None is any run of white space."""
    cells: list[str]
    width: int
    positions: dict[str, int]
    time_unit: str


def split(line: str, delimiter: str | None) -> list[str]:
    line = line.replace("\0", "").replace("\x1a", "")  # Left at the end by a power cut, or by DOS.
    if delimiter is None:
        return line.split()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def find_header(path: Path, lines: list[str], columns: Columns) -> Header:
    """The first line that names every required column, with whatever delimiter it has."""
    best: list[str] = []
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            bare = line[:MAX_LINE].lstrip("\ufeff").removeprefix("#").removeprefix("%")
            cells = [cell.strip() for cell in split(bare, delimiter)]
            labels = _labels(cells)
            names = [name for name, _ in labels]
            found = [name for name in columns.needed if name in names]
            if len(found) == len(columns.needed) and not (columns.headless and line.startswith("#")):
                units = _units_row(lines[index + 1 : index + 2], delimiter, len(cells))
                if units:
                    labels = [(name, own or unit) for (name, own), unit in zip(labels, units, strict=True)]
                rows_start = index + 1 + bool(units)
                return Header(rows_start, delimiter, cells, len(cells), *_positions(path, labels, columns))
            if columns.headless and len(cells) == len(columns.needed) and _numbers(line, cells):
                return Header(
                    index, delimiter, [], len(cells), {n: i for i, n in enumerate(columns.units)}, ""
                )
            best = max(best, found, key=len)
    if not "".join(lines).strip():
        raise RecordingError(f"{path} is empty")
    if columns.headless:
        raise RecordingError(f"{path} has no rows of the form: {' '.join(columns.needed)}")
    missing = [name for name in columns.needed if name not in best]
    problem = f"has no column {', '.join(missing)}" if best else "has no header"
    raise RecordingError(f"{path} {problem}; it needs the columns {','.join(columns.needed)}")


def _units_row(lines: list[str], delimiter: str | None, width: int) -> list[str]:
    """The units in the line under a header, if that is what it holds: no cell is a number."""
    cells = [cell.strip(" []()-\n").lower() for line in lines for cell in split(line[:MAX_LINE], delimiter)]
    if len(cells) != width or any(re.match(r"[#+.]|\d|nan$|inf", cell) for cell in cells):
        return []
    return [cell.replace(" ", "") for cell in cells]


def _numbers(line: str, cells: list[str]) -> bool:
    number = r"[-+\u2212]?([\d.,]+(e[-+]?\d+)?|nan)"
    return not line.startswith("#") and all(re.fullmatch(number, cell.lower()) for cell in cells)


def _labels(cells: list[str]) -> list[tuple[str, str]]:
    """A column called `time` is the stamp only if none is called `t`, and so on."""
    labels = [_label(cell) for cell in cells]
    given = {name for name, _ in labels}
    return [
        (name if _ALIASES.get(name) in given else _ALIASES.get(name, name), unit) for name, unit in labels
    ]


def _label(cell: str) -> tuple[str, str]:
    """The name and the unit in a heading such as `Time [ns]`."""
    name, unit = cell.lower().strip("\u200b\ufeff'"), ""
    if match := re.fullmatch(r"([^[(]*)[\[(](.*)[\])]|(t|time|stamp|timestamp)_([mun]?s)", name):
        name, unit = match[1] or match[3] or "", match[2] or match[4] or ""
    name = re.sub(r"[\s-]+", "_", name.strip())
    return name, unit.replace(" ", "")


def _positions(path: Path, labels: list[tuple[str, str]], columns: Columns) -> tuple[dict[str, int], str]:
    """Where each known column is, and the unit of the stamps if the header gives one."""
    positions: dict[str, int] = {}
    for position, (name, unit) in enumerate(labels):
        if name not in columns.units:
            continue
        if name in positions:
            raise RecordingError(
                f"{path} has two columns for {name}: {positions[name] + 1} and {position + 1}"
            )
        positions[name] = position
        wanted = columns.units[name]
        if unit and wanted and unit not in (wanted, *_SPELLINGS.get(wanted, ())):
            raise RecordingError(f"{path} has {name} in {unit}: convert it to {wanted}")
    for group in columns.optional:
        missing = [name for name in group if name not in positions]
        if 0 < len(missing) < len(group):
            raise RecordingError(f"{path} has no column {', '.join(missing)}, of {','.join(group)}")
    return positions, labels[positions["t"]][1]
