"""Tables of numbers with a stamp column, as people and spreadsheets save them, read in chunks."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...bounds.compiled import Array
from ...messages.sensor import Columns, Rows
from ..errors import RecordingError, warn
from ..text import open_text
from .header import MAX_LINE, TIME_UNITS, Header, find_header, split

MAX_BYTES = 100 * 10**9
_CHUNK = 1 << 18
_NOTE_LINES = 20
_MISSING = {"", "-", "na", "n/a", "null", "none", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, '\u2019\xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. '\u2019\xa0\u202f]\d{3})+(,\d*)?"),
}
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Table:
    """The rows of one file. Opening it reads only the first chunk."""

    def __init__(self, path: Path, columns: Columns, warnings: list[str], per_second: float = 1.0) -> None:
        """`per_second` is the likely unit of the stamps: that of the files beside this one."""
        self.path, self._columns, self._warnings = path, columns, warnings
        try:
            size = path.stat().st_size
        except OSError as error:
            raise RecordingError(f"cannot read {path}: {error.strerror}") from None
        if size > MAX_BYTES:
            raise RecordingError(f"{path} is larger than the limit of {MAX_BYTES // 10**9} GB: split it")
        head = next(self._blocks(), [])
        self._header: Header = find_header(path, head, columns)
        body = head[self._header.lines :]
        self._decimal = self._decimal_mark(body[:200])
        sample = self._parse(body, self._header.lines + 1, last=True, quiet=True)
        self.per_second = self._stamp_unit(sample[:, 0], per_second)
        self.rows = round(len(sample) * max(1.0, size / _CHUNK))
        """An estimate, exact for a short file, and 0 only if there are no rows."""

    def has(self, name: str) -> bool:
        return name in self._header.positions

    def chunks(self) -> Iterator[Rows]:
        skip, number = self._header.lines, 1
        for lines in self._blocks():
            rows = self._parse(lines[skip:], number + skip, last=not lines[-1].endswith("\n"))
            rows[:, 0] /= self.per_second
            skip, number = 0, number + len(lines)
            yield dict(zip(self._columns.units, rows.T, strict=True))

    def _blocks(self) -> Iterator[list[str]]:
        try:
            with open_text(self.path) as file:
                while text := file.read(_CHUNK):
                    rest = file.readline(MAX_LINE)
                    if len(rest) == MAX_LINE:
                        raise RecordingError(f"{self.path} has a line of more than {MAX_LINE} characters")
                    text += rest
                    for _ in range(_NOTE_LINES):  # Do not end inside a quoted note.
                        if text.count('"') % 2 == 0:
                            break
                        text += file.readline(MAX_LINE)
                    *lines, unfinished = text.split("\n")
                    yield [line + "\n" for line in lines] + ([unfinished] if unfinished else [])
        except OSError as error:
            raise RecordingError(f"cannot read {self.path}: {error.strerror}") from None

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
            return np.loadtxt(lines, delimiter=delimiter, usecols=used, comments=None, ndmin=2)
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
                return float(text.replace(",", "."))
        except ValueError:
            pass
        hint = f" with the decimal mark {decimal!r} of other rows" if other in text else ""
        hint = " of seconds or nanoseconds" if name == "t" and ":" in text else hint
        raise RecordingError(f"{where}: {name} is {cell[:40]!r}, which is not a number{hint}")

    def _decimal_mark(self, lines: Sequence[str]) -> str:
        """The mark that most numbers have last. Those such as 1,234 have no say."""
        votes = {".": 0, ",": 0}
        doubtful = {".": 0, ",": 0}
        for line in lines:
            cells = split(line[:MAX_LINE], self._header.delimiter)
            for position in self._header.positions.values():
                cell = cells[position].strip() if position < len(cells) else ""
                if marks := re.findall(r"[.,](?=\d)", cell):
                    (doubtful if _THOUSANDS_OR_DECIMALS.fullmatch(cell) else votes)[marks[-1]] += 1
        return max(".,", key=lambda mark: (votes[mark], doubtful[mark]))

    def _stamp_unit(self, stamps: Array, likely: float) -> float:
        """Stamps per second: from the header, or else the one unit that makes sense of the stamps."""
        stamps = stamps[np.isfinite(stamps) & (stamps != 0)]
        steps = np.diff(stamps)
        if (steps < 0).sum() > max(1, 3 * (steps > 0).sum()):
            raise RecordingError(f"{self.path} has its newest row first: sort it by t, oldest first")
        size = float(np.median(stamps)) if len(stamps) else 0.0
        if size > 1e11 and len(steps) > 2 and (steps == 0).mean() > 0.9:
            raise RecordingError(f"{self.path}: the stamps were rounded to {size:g}; save t with every digit")
        if self._header.time_unit:
            return TIME_UNITS[self._header.time_unit]
        step = float(np.quantile(steps[steps > 0], 0.25, method="lower")) if (steps > 0).any() else 0.0
        slowest = self._columns.slowest
        if likely > 1 and (step == 0 or 1e-3 <= step / likely <= slowest):
            return likely
        for per_second in sorted(set(TIME_UNITS.values())):  # Is it a date between 2001 and 2106?
            plausible = step == 0 or 1e-4 <= step / per_second <= max(slowest, 10.0)
            if 1e9 <= size / per_second <= 2**32 and plausible:
                return per_second
        if step <= slowest:
            return 1.0
        if step > min(slowest, 2.0) * 1e6:  # Too slow even for microseconds.
            return 1e9
        raise RecordingError(
            f"{self.path}: t advances by {step:g} a row, which is too slow for seconds; "
            "name the column t[ms], t[us], t[ns] or t[s], in each file"
        )
