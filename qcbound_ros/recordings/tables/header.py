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
from .hemispheres import AXES, hemisphere_columns, in_heading
from .units import TIME_UNITS, factor, known_units

MAX_TITLE_LINES = 200
COMMENT_MARKS = ("#", "%", "//")
_DELIMITERS = (",", ";", "\t", "|", None)
_ALIASES = {
    **dict.fromkeys(("time", "stamp", "timestamp"), "t"),
    **{"latitude": "lat", "longitude": "lon", "altitude": "alt", "tx": "x", "ty": "y", "tz": "z"},
}
_DATE_TIMES = ("datetime", "date_time", "utc", "utc_time", "time_utc")
WEEK = "GPS week"
"""The name of the column of weeks, in a table whose t counts from the start of the week."""
_WEEK = re.compile(r"(gps_?)?(week_?(no|num|number)?|wnc?)")
_TIME_OF_WEEK = re.compile(
    r"(gps_?)?(i?tow|sow|time|(week_?)?sec(ond)?s?|(time|sec(ond)?s?)_?of_?week)(_(?P<unit>[mun]?s))?"
)
_NAMES_A_STAMP = re.compile(r"(?<!\d)t|w", re.IGNORECASE)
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
    hemispheres: Mapping[str, int | str] = {}
    """For lat and lon: the position of the column of hemispheres, or the one that the heading names."""
    tag: str = ""
    """In a file with several kinds of row, how those of this table begin, in lower case."""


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
    order = list(columns.units)
    for line in _first_lines(lines):
        if len(_found(line, columns)) == len(columns.needed):
            if not (columns.headless and line.text.startswith("#")):
                return _header(path, line, lines[line.number + 1 :], columns)
            # A comment need not be laid out like the rows, but it gives their order.
            names = dict.fromkeys(label.name for label in _labels(line.cells, columns))
            order = [name for name in names if name in columns.units]
        elif (
            columns.headless and _count_numbers(line) >= len(order) - 1
        ):  # A row with a bad cell is no title.
            positions = {name: order.index(name) for name in columns.units}
            return Header(line.number, line.delimiter, [], len(order), positions, "")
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


def _count_numbers(line: _Line) -> int:
    number = r"[-+\u2212]?([\d.,]+(e[-+]?\d+)?|nan)"
    cells = [] if line.text.startswith(COMMENT_MARKS) else line.cells
    return sum(bool(re.fullmatch(number, cell.lower())) for cell in cells)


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
    if all(label.name != "t" for label in labels):
        labels = _with_gps_time(labels)
    for index, (name, unit) in enumerate(labels):  # A unit may end the name, as in gx_dps.
        for stem, ending in ((name[: cut.start()], name[cut.end() :]) for cut in re.finditer("_", name[:32])):
            stem = aliases.get(stem, stem)
            is_unit = units.get(stem) and (
                factor(ending, units[stem]) or in_heading(stem, ending) is not None
            )
            if not unit and ending and stem not in taken and is_unit:
                labels[index] = _Label(stem, ending)
    return labels


def _with_gps_time(labels: list[_Label]) -> list[_Label]:
    """Beside a week, the time of the week is t. u-blox's iTOW is in milliseconds."""
    week = next((index for index, label in enumerate(labels) if _WEEK.fullmatch(label.name)), None)
    for index, (name, unit) in enumerate(labels):
        if week is not None and (match := _TIME_OF_WEEK.fullmatch(name)):
            stamp = _Label("t", unit or match["unit"] or ("ms" if "itow" in name else ""))
            renamed = {week: _Label(WEEK, ""), index: stamp}
            return [renamed.get(position, label) for position, label in enumerate(labels)]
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
    """`below` are the next lines. The first may hold the units."""
    labels, width = _labels(line.cells, columns), len(line.cells)
    if units := _units_row(below[:1], line.delimiter, width):
        labels = [_Label(name, own or unit) for (name, own), unit in zip(labels, units, strict=True)]
    positions = _positions(path, labels, columns)
    stated = {
        name: labels[position].unit for name, position in positions.items() if name not in columns.hints
    }
    time_unit = stated.pop("t")
    time_unit = {"utc": "", "iso": "", "\ufffds": "us"}.get(time_unit, time_unit)
    if time_unit and time_unit not in TIME_UNITS:
        raise RecordingError(f"{path} has t in {time_unit}: convert it to s, ms, us or ns")
    rows_start = line.number + 1 + bool(units)
    hemispheres = _hemispheres(path, line, labels, positions, below[bool(units) :])
    for name, unit in stated.items():
        if (word := in_heading(name, unit)) is not None:
            stated[name] = "deg"
            hemispheres = ({name: word} if word else {}) | hemispheres
    if stated.pop(WEEK, None) is not None:
        time_unit = time_unit or "s"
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
        rows_start, line.delimiter, line.cells, width, positions, time_unit, factors, hemispheres=hemispheres
    )


def _hemispheres(
    path: Path, line: _Line, labels: list[_Label], positions: dict[str, int], below: list[str]
) -> dict[str, int | str]:
    if not AXES.keys() <= positions.keys() or len(positions) == len(labels):
        return {}
    texts = (text for text in below if not text.startswith(COMMENT_MARKS))
    rows = ([cell.strip() for cell in split(text[:MAX_LINE], line.delimiter)] for text in texts)
    try:
        headings = [label.name for label in labels]
        return {**hemisphere_columns(headings, [row for row in rows if row != line.cells], positions)}
    except ValueError as error:
        raise RecordingError(f"{path}: {error}") from None


def _positions(path: Path, labels: list[_Label], columns: Columns) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, (name, _) in enumerate(labels):
        if name in positions and name not in columns.words:
            raise RecordingError(
                f"{path} has two columns for {name}: {positions[name] + 1} and {position + 1}"
            )
        if name in columns.units or name == WEEK:
            positions.setdefault(name, position)
    for group in (columns.expected, *columns.optional):
        missing = [name for name in group if name not in positions]
        if 0 < len(missing) < len(group):
            raise RecordingError(f"{path} has no column {', '.join(missing)}, of {','.join(group)}")
    return positions
