"""From the lines of a table to its columns of numbers."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...messages.sensor import Columns
from ..errors import RecordingError
from ..text import MAX_LINE
from .cells import MISSING, bare, decimal_mark, letters, plain_number
from .cut import is_cut
from .header import COMMENT_MARKS, Header, split
from .hemispheres import AXES, signed_angle
from .units import unix_time

SAMPLE = 200
"""Lines that show how a file writes its numbers."""


class RowReader:
    def __init__(self, path: Path, columns: Columns, header: Header, first_lines: list[str]) -> None:
        self._path, self._columns, self._header = path, columns, header
        self._words = {
            name: {letters(word): number for word, number in words.items()}
            for name, words in columns.words.items()
        }
        shown = {at for name, at in header.positions.items() if name not in columns.hints}
        shown.update(header.always_filled)
        rows = self._split(first_lines[:SAMPLE])
        self._decimal = decimal_mark(cell for row in rows for at, cell in enumerate(row) if at in shown)
        self.per_second = 1.0
        """What stamps are divided by, once their unit is known."""
        self.has_dates = False

    def _split(self, lines: list[str]) -> list[list[str]]:
        """The cells of those lines that are rows."""
        rows = ([cell.strip() for cell in split(line[:MAX_LINE], self._header.delimiter)] for line in lines)
        return list(filter(self._is_row, rows))

    def _is_row(self, cells: list[str]) -> bool:
        if not any(cells) or cells == self._header.cells:
            return False
        return not cells[0].startswith(COMMENT_MARKS) or cells[0].lower() in MISSING

    def ends_cut(self, lines: list[str]) -> bool:
        """Whether the last line lacks its newline, and part of a row too."""
        if not lines or lines[-1].endswith("\n") or not (last := self._split(lines[-1:])):
            return False
        header, cells, above = self._header, last[0], self._split(lines[-SAMPLE:-1])
        if lines[-1].count('"') % 2 and not re.search(r"'[ \d.,]+\"", lines[-1]):  # Not seconds of arc.
            return sum(line.count('"') for line in lines) % 2 == 1  # It may end a note of several lines.
        if len(cells) < min(header.width, max(map(len, above), default=header.width)):
            return True
        at = len(cells) - 1
        sources = chain(header.positions.items(), header.hemispheres.items())
        name = next((name for name, source in sources if source == at), None)
        if name is None or name in self._columns.hints:
            return False
        cells = cells + [""] * (header.width - len(cells))
        try:
            self._value(name, bare(cells[header.positions[name]]), cells)
        except ValueError:
            words = self._words.get(name)
            return not words or any(word.startswith(letters(cells[at])) for word in words)
        return is_cut(cells[at], [row[at] for row in above if at < len(row)])

    def parse(self, lines: list[str], number: int) -> dict[str, Array]:
        """`number` is that of the first line."""
        found = self._parse_clean([line for line in lines if line != "\n"])
        if found is None:
            records = (record for record in self._records(lines, number) if self._is_row(record[1]))
            found = np.array([self._row(cells, f"{self._path}, line {number + at}") for at, cells in records])
        read = found.reshape(len(found), len(self._header.positions)).T
        lacking = {name: np.full(len(found), math.nan) for name in self._columns.units}
        return lacking | dict(zip(self._header.positions, read, strict=True))

    def _parse_clean(self, lines: list[str]) -> Array | None:
        """NumPy's fast parser, for chunks in which every row is whole and plain."""
        delimiter, text = self._header.delimiter, "".join(lines)
        cells = len(text.split()) if delimiter is None else text.count(delimiter) + len(lines)
        is_whole = text.strip() and cells == self._header.width * len(lines)
        if not is_whole or '"' in text or self._header.hemispheres:
            return None
        if self._decimal == ",":
            if "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        try:
            used = list(self._header.positions.values())
            stamps: Any = {self._header.positions["t"]: self._seconds} if self.per_second != 1 else None
            return np.loadtxt(
                lines,
                delimiter=delimiter,
                usecols=used,
                converters=stamps,
                comments=None,
                ndmin=2,
                encoding="utf-8",
            )
        except ValueError:
            return None

    def _row(self, cells: list[str], where: str) -> list[float]:
        header = self._header
        needed = max(header.positions[name] for name in self._columns.needed) + 1
        if any(cells[header.width :]) or len(cells) < needed:
            hint = "; decimal commas need semicolons between the columns"
            hint = hint if len(cells) > header.width and header.delimiter == "," else ""
            raise RecordingError(f"{where} has {len(cells)} cells, not {header.width}{hint}")
        cells = cells + [""] * (header.width - len(cells))
        row = []
        for name, position in header.positions.items():
            try:
                row.append(self._value(name, bare(cells[position]), cells))
            except ValueError as error:
                if name not in self._columns.hints:
                    raise RecordingError(f"{where}: {name} is {cells[position][:40]!r}, {error}") from None
                row.append(math.nan)
        return row

    def _records(self, lines: list[str], first: int) -> Iterator[tuple[int, list[str]]]:
        """The cells of each row, with the index of its last line: a quoted note may span several."""
        pending = ""
        for index, line in enumerate(lines):
            pending += line
            try:
                cells = split(pending, self._header.delimiter)
            except csv.Error:
                break
            if not (pending.count('"') % 2 and cells and cells[-1].endswith("\n")):
                pending = ""
                yield index, [cell.strip() for cell in cells]
        if pending:
            line_number = first + index + 1 - max(1, pending.count("\n"))
            raise RecordingError(f"{self._path}, line {line_number} opens a quotation that does not end")

    def _value(self, name: str, text: str, row: list[str]) -> float:
        """A ValueError's text follows the cell in a refusal."""
        words = self._words.get(name)
        if words and (number := words.get(letters(text))) is not None:
            return number
        if text.lower() in MISSING:
            return math.nan
        if words and re.search(r"[^\W\d_eE]", text) and text.lower() != "nan":
            raise ValueError(
                "which is not a word that we know, such as NO_FIX, FIX, SBAS_FIX or GBAS_FIX: "
                "write one of those, or rename the column to leave it out"
            )
        if name == "t":
            return self._stamp(text)
        return self._angle(name, text, row) if name in AXES else self._number(text)

    def _number(self, text: str) -> float:
        return float(plain_number(text, self._decimal))

    def _angle(self, name: str, text: str, row: list[str]) -> float:
        source = self._header.hemispheres.get(name)
        if isinstance(source, str) and AXES[name].sign(source) < 0 and text.startswith("-"):
            raise ValueError(
                f"but its heading says {source.upper()}, so the sign can be read in two ways: "
                f"name the column {name}, and count north and east as positive"
            )
        return signed_angle(name, text, row[source] if isinstance(source, int) else source, self._number)

    def _stamp(self, text: str) -> float:
        if (t := unix_time(text)) is not None:
            self.has_dates = True
            return t
        if ":" in text:
            raise ValueError("which is not a number or a date-time such as 2024-05-03T14:30:00.25Z")
        return self._seconds(plain_number(text, self._decimal))

    def _seconds(self, stamp: str) -> float:
        """A float cannot hold today's date in nanoseconds, so a whole number is divided first."""
        digits = stamp.strip().removesuffix(".0")
        whole = digits.isdecimal() and len(digits) < 30
        return int(digits) / int(self.per_second) if whole else float(stamp) / self.per_second
