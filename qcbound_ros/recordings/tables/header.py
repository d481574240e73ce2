"""Finds a table's columns in a file's header."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from ...messages.sensor import Columns
from ..errors import RecordingError
from ..text import MAX_LINE
from .units import TIME_UNITS, factor, known_units

MAX_TITLE_LINES = 200
_DELIMITERS = (",", ";", "\t", "|", None)
_ALIASES = {
    **dict.fromkeys(("time", "stamp", "timestamp"), "t"),
    **{"latitude": "lat", "longitude": "lon", "altitude": "alt", "tx": "x", "ty": "y", "tz": "z"},
}
_DATE_TIMES = ("datetime", "date_time", "utc", "utc_time", "time_utc")
_NAMES_A_STAMP = re.compile(r"(?<!\d)t", re.IGNORECASE)
_DUMPED = re.compile(r"field\.\w|/.*/\w|header[./]stamp", re.IGNORECASE)
"""How `rostopic`, PlotJuggler and bagpy begin the heading of a message's field."""


class Header(NamedTuple):
    lines: int
    """How many lines come before the first row."""
    delimiter: str | None
    """None is any run of white space."""
    cells: list[str]
    width: int
    positions: dict[str, int]
    time_unit: str
    factors: Mapping[str, float] = {}
    """From a column's stated unit to ours."""
    always_filled: tuple[int, ...] = ()
    """Positions that show the decimal mark, even while the columns that are read are empty."""


def split(line: str, delimiter: str | None) -> list[str]:
    line = line.replace("\0", "").replace("\x1a", "")  # Left at the end by a power cut, or by DOS.
    if delimiter is None:
        return line.split()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


class _Line(NamedTuple):
    """One way to split one of the first lines."""

    number: int
    text: str
    delimiter: str | None
    cells: list[str]


def _first_lines(lines: list[str]) -> Iterator[_Line]:
    for number, text in enumerate(lines[:MAX_TITLE_LINES]):
        bare = text[:MAX_LINE].lstrip("\ufeff").removeprefix("#").removeprefix("%")
        bare = re.sub(r"(?<=\[\d)[,;](?=\d\])", ":", bare)  # PlotJuggler does not quote covariance[4,4].
        for delimiter in (mark for mark in _DELIMITERS if mark is None or mark in bare):
            yield _Line(number, text, delimiter, [cell.strip() for cell in split(bare, delimiter)])


def _found(line: _Line, columns: Columns) -> list[str]:
    if not _NAMES_A_STAMP.search(line.text):  # This passes over rows quickly.
        return []
    names = [label.name for label in _labels(line.cells, columns)]
    return [name for name in columns.needed if name in names]


def matching_columns(lines: list[str], columns: Columns) -> list[str]:
    """The required columns that are named by the line that names most."""
    return max((_found(line, columns) for line in _first_lines(lines)), key=len, default=[])


def dump_header(lines: list[str]) -> Header | None:
    """The header of a table of ROS messages, with only the time of recording as a column."""
    for line in _first_lines(lines):
        names = [_label(cell).name.strip("_") for cell in line.cells] if "time" in line.text.lower() else []
        if "time" in names and any(map(_DUMPED.match, line.cells)):
            unit = "ns" if any(name.startswith("field.") for name in names) else "s"
            at = names.index("time")
            return Header(line.number + 1, line.delimiter, line.cells, len(names), {"t": at}, unit, {}, (at,))
    return None


def find_header(path: Path, lines: list[str], columns: Columns) -> Header:
    """The first line that names every required column, with whatever delimiter it has."""
    for line in _first_lines(lines):
        width = len(line.cells)
        if len(_found(line, columns)) == len(columns.needed):
            if not (columns.headless and line.text.startswith("#")):
                return _header(path, line, lines[line.number + 1 : line.number + 2], columns)
        elif columns.headless and width == len(columns.needed) and _numbers(line.text, line.cells):
            positions = {name: index for index, name in enumerate(columns.units)}
            return Header(line.number, line.delimiter, [], width, positions, "")
    if not "".join(lines).strip():
        raise RecordingError(f"{path} is empty")
    if columns.headless:
        raise RecordingError(f"{path} has no rows of the form: {' '.join(columns.needed)}")
    best = matching_columns(lines, columns)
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


class _Label(NamedTuple):
    name: str
    unit: str


def _labels(cells: list[str], columns: Columns) -> list[_Label]:
    """A column called `time` is the stamp only if none is called `t`, and so on."""
    labels = [_label(cell) for cell in cells]
    taken = {label.name for label in labels}
    aliases, units = _ALIASES | dict(columns.aliases), columns.units
    for index, (name, unit) in enumerate(labels):
        if name in aliases and aliases[name] not in taken:
            labels[index] = _Label(aliases[name], unit)
    taken.update(label.name for label in labels)
    if "t" not in taken:
        labels = [_Label("t", label.unit) if label.name in _DATE_TIMES else label for label in labels]
    for index, (name, unit) in enumerate(labels):  # A unit may end the name, as in gx_dps.
        for stem, ending in ((name[: cut.start()], name[cut.end() :]) for cut in re.finditer("_", name[:32])):
            stem = aliases.get(stem, stem)
            if not unit and ending and stem not in taken and units.get(stem) and factor(ending, units[stem]):
                labels[index] = _Label(stem, ending)
    return labels


def _label(cell: str) -> _Label:
    """The name and the unit in a heading such as `Time [ns]`."""
    cell = re.sub("\ufffd+", "\ufffd", cell)  # An East Asian code page has two bytes for a degree sign.
    name, unit = cell.lower().strip("\u200b\ufeff'").lstrip("#%"), ""
    if match := re.fullmatch(r"([^[(]*)[\[(](.*)[\])]|(t|time|stamp|timestamp)_([mun]?s)", name):
        name, unit = match[1] or match[3] or "", match[2] or match[4] or ""
    name = re.sub(r"[\s-]+", "_", name.strip())
    return _Label(name, unit.replace(" ", ""))


def _header(path: Path, line: _Line, below: list[str], columns: Columns) -> Header:
    """`below` is the next line, if there is one: it may hold the units."""
    labels, width = _labels(line.cells, columns), len(line.cells)
    if units := _units_row(below, line.delimiter, width):
        labels = [_Label(name, own or unit) for (name, own), unit in zip(labels, units, strict=True)]
    positions = _positions(path, labels, columns)
    stated = {name: labels[position].unit for name, position in positions.items()}
    time_unit = stated.pop("t")
    time_unit = {"utc": "", "iso": "", "\ufffds": "us"}.get(time_unit, time_unit)
    if time_unit and time_unit not in TIME_UNITS:
        raise RecordingError(f"{path} has t in {time_unit}: convert it to s, ms, us or ns")
    factors = {}
    for name, unit in stated.items():
        size = factor(unit, columns.units[name])
        if size is None:
            raise RecordingError(
                f"{path} has {name} in {unit}: convert it to {known_units(columns.units[name])}"
            )
        if size != 1.0:
            factors[name] = size
    return Header(
        line.number + 1 + bool(units), line.delimiter, line.cells, width, positions, time_unit, factors
    )


def _positions(path: Path, labels: list[_Label], columns: Columns) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, (name, _) in enumerate(labels):
        if name in positions and name not in columns.lenient:
            raise RecordingError(
                f"{path} has two columns for {name}: {positions[name] + 1} and {position + 1}"
            )
        if name in columns.units:
            positions.setdefault(name, position)
    for group in (columns.expected, *columns.optional):
        missing = [name for name in group if name not in positions]
        if 0 < len(missing) < len(group):
            raise RecordingError(f"{path} has no column {', '.join(missing)}, of {','.join(group)}")
    return positions
