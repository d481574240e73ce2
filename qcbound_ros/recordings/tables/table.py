"""Tables of numbers with a stamp column, as people and spreadsheets save them, read in chunks."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...messages.sensor import Columns, Rows
from ..errors import RecordingError, warn
from ..precision import UNIX_TIMES
from ..text import CHUNK, MAX_LINE, line_blocks
from .header import Header, find_header, split
from .units import TIME_UNITS, unix_time

MAX_BYTES = 100 * 10**9
_MISSING = {"", "-", "na", "n/a", "null", "none", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '\u2019\xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '\u2019\xa0\u202f]\d{3})+(,\d*)?"),
}
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Table:
    """The rows of one file. Opening it reads only the first chunk."""

    def __init__(
        self,
        path: Path,
        columns: Columns,
        warnings: list[str],
        per_second: float = 1.0,
        header: Header | None = None,
    ) -> None:
        """`per_second` is the likely unit of the stamps: that of the files beside this one."""
        self.path, self._columns, self._warnings = path, columns, warnings
        try:
            size = path.stat().st_size
        except OSError as error:
            raise RecordingError(f"cannot read {path}: {error.strerror}") from None
        if size > MAX_BYTES:
            raise RecordingError(f"{path} is larger than the limit of {MAX_BYTES // 10**9} GB: split it")
        head = next(line_blocks(self.path, self._warnings), [])
        self._header = header or find_header(path, head, columns)
        body = head[self._header.lines :]
        self._decimal = self._decimal_mark(body[:200])
        self._has_dates = False
        self.per_second = 1.0
        sample = self._parse(body, self._header.lines + 1, last=True, quiet=True)
        if not self._has_dates:
            self.per_second = self._stamp_unit(sample[:, 0], per_second)
        self.rows = round(len(sample) * max(1.0, size / CHUNK))
        """An estimate, exact for a short file, and 0 only if there are no rows."""

    def has(self, name: str) -> bool:
        return name in self._header.positions

    def chunks(self) -> Iterator[Rows]:
        skip, number = self._header.lines, 1
        for lines in line_blocks(self.path, self._warnings):
            rows = self._parse(lines[skip:], number + skip, last=not lines[-1].endswith("\n"))
            skip, number = 0, number + len(lines)
            named = dict(zip(self._columns.units, rows.T, strict=True))
            for name, size in self._header.factors.items():
                with np.errstate(over="ignore"):
                    named[name] *= size
            yield named

    def filled_chunks(self) -> Iterator[Rows]:
        """Without the rows that have only a stamp: in a table of several sensors, those are the others'."""
        for rows in self.chunks():
            filled = ~np.isnan([cells for name, cells in rows.items() if name != "t"]).all(axis=0)
            yield {name: cells[filled] for name, cells in rows.items()}

    def _parse(self, lines: list[str], number: int, last: bool, quiet: bool = False) -> Array:
        """`number` is that of the first line. If `last`, the final line may have been cut short."""
        found = self._parse_clean(lines)
        if found is None:
            found = np.array(list(self._parse_any(lines, number, last, quiet)), float)
        names, positions = list(self._columns.units), self._header.positions
        rows = np.full((len(found), len(names)), math.nan)
        rows[:, [names.index(name) for name in positions]] = found.reshape(len(found), len(positions))
        return rows

    def _parse_clean(self, lines: list[str]) -> Array | None:
        """NumPy's fast parser, for chunks in which every row is whole and plain."""
        delimiter, text = self._header.delimiter, "".join(lines)
        cells = len(text.split()) if delimiter is None else text.count(delimiter) + len(lines)
        if not text.strip() or cells != self._header.width * len(lines) or '"' in text:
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

    def _parse_any(self, lines: list[str], first: int, last: bool, quiet: bool) -> Iterator[list[float]]:
        header = self._header
        for index, cells in self._records(lines, first):
            where = f"{self.path}, line {first + index}"
            if not any(cells) or cells == header.cells:
                continue
            if cells[0].startswith(("#", "%", "//")) and cells[0].lower() not in _MISSING:
                continue
            if last and index == len(lines) - 1 and len(cells) < header.width and lines[-1][-1] != "\n":
                if not quiet:
                    warn(self._warnings, f"{where} is cut short, and was left out")
                continue
            needed = max(header.positions[name] for name in self._columns.needed) + 1
            if any(cells[header.width :]) or len(cells) < needed:
                hint = "; decimal commas need semicolons between the columns"
                hint = hint if len(cells) > header.width and header.delimiter == "," else ""
                raise RecordingError(f"{where} has {len(cells)} cells, not {header.width}{hint}")
            cells += [""] * (header.width - len(cells))
            yield [self._number(cells[position], name, where) for name, position in header.positions.items()]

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
            raise RecordingError(f"{self.path}, line {line_number} opens a quotation that does not end")

    def _number(self, cell: str, name: str, where: str) -> float:
        text = cell.replace("\u2212", "-").strip("\u200b\ufeff").removeprefix("'")
        if text.lower() in _MISSING:
            return math.nan
        if name == "t" and (t := unix_time(text)) is not None:
            self._has_dates = True
            return t
        decimal, other = self._decimal, "," if self._decimal == "." else "."
        if other in text and _THOUSANDS_OR_DECIMALS.fullmatch(text):
            raise RecordingError(
                f"{where}: {name} is {cell!r}, but other rows have the decimal mark {decimal!r}; "
                "save the file with one decimal mark and no thousands separator"
            )
        if _GROUPED[decimal].fullmatch(text):
            text = re.sub(rf"[^-+\d{decimal}]", "", text)
        try:
            if other not in text and "_" not in text:
                return (self._seconds if name == "t" else float)(text.replace(",", "."))
        except ValueError:
            pass
        if name in self._columns.lenient:
            return math.nan
        hint = f" with the decimal mark {decimal!r} of other rows" if other in text else ""
        hint = " or a date-time such as 2024-05-03T14:30:00.25Z" if name == "t" and ":" in text else hint
        raise RecordingError(f"{where}: {name} is {cell[:40]!r}, which is not a number{hint}")

    def _seconds(self, stamp: str) -> float:
        """A float cannot hold today's date in nanoseconds, so a whole number is divided first."""
        digits = stamp.strip().removesuffix(".0")
        whole = digits.isdecimal() and len(digits) < 30
        return int(digits) / int(self.per_second) if whole else float(stamp) / self.per_second

    def _decimal_mark(self, lines: Sequence[str]) -> str:
        """The mark that most numbers have last. Those such as 1,234 and 1,234,567 have no say."""
        votes = {".": 0, ",": 0}
        doubtful = {".": 0, ",": 0}
        for line in lines:
            cells = split(line[:MAX_LINE], self._header.delimiter)
            for position in {*self._header.positions.values(), *self._header.always_filled}:
                cell = cells[position].strip() if position < len(cells) else ""
                marks = [] if ":" in cell else re.findall(r"[.,](?=\d)", cell)
                if marks and marks.count(marks[-1]) == 1:
                    (doubtful if _THOUSANDS_OR_DECIMALS.fullmatch(cell) else votes)[marks[-1]] += 1
        return max(".,", key=lambda mark: (votes[mark], doubtful[mark]))

    def _stamp_unit(self, stamps: Array, likely: float) -> float:
        """Stamps per second: from the header, or else the one unit that makes sense of the stamps."""
        stamps = stamps[np.isfinite(stamps) & (stamps != 0)]
        steps = np.diff(stamps)
        if (steps < 0).sum() > max(1, 3 * (steps > 0).sum()):
            raise RecordingError(f"{self.path} has its newest row first: sort it by t, oldest first")
        size = float(np.median(stamps)) if len(stamps) else 0.0
        if len(steps) > 2:
            self._check_digits(size, steps)
        if self._header.time_unit:
            return TIME_UNITS[self._header.time_unit]
        step = float(np.quantile(steps[steps > 0], 0.25, method="lower")) if (steps > 0).any() else 0.0
        slowest, as_date = self._columns.slowest, _unit_of_date(size)
        if as_date and step and 1e-4 <= step / as_date <= max(slowest, 10.0):
            return as_date
        if likely > 1 and (step == 0 or 1e-3 <= step / likely <= slowest):
            return likely
        if as_date and step == 0:
            return as_date
        if step <= slowest:
            return 1.0
        if step > min(slowest, 2.0) * 1e6:  # Too slow even for microseconds.
            return 1e9
        raise RecordingError(
            f"{self.path}: t advances by {step:g} a row, which is too slow for seconds; "
            "name the column t[ms], t[us], t[ns] or t[s], in each file"
        )

    def _check_digits(self, size: float, steps: Array) -> None:
        """Stamps that repeat may be those of a driver's bursts, if they still advance often."""
        repeats, rises = (steps == 0).mean(), steps[steps > 0]
        per_second = _unit_of_date(size)
        step = float(np.median(rises)) / per_second if per_second and len(rises) else 0.0
        cure = "save t with every digit"
        if repeats > 0.9 and (step > self._columns.slowest or (size >= UNIX_TIMES.first and not len(rises))):
            raise RecordingError(f"{self.path}: the stamps were rounded to {size:.12g}; {cure}")
        if repeats > 0.7 and step >= 1:
            warn(self._warnings, f"{self.path}: the stamps seem rounded to steps of {step:g} s; {cure}")


def _unit_of_date(stamp: float) -> float | None:
    """The stamps per second that make this one a Unix time of our days."""
    units = TIME_UNITS.values()
    return next((unit for unit in units if UNIX_TIMES.first <= stamp / unit <= UNIX_TIMES.last), None)
