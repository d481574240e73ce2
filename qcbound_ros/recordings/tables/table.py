"""Tables of numbers with a stamp column, as people and spreadsheets save them, read in chunks."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...messages.sensor import Columns, Rows
from ..errors import RecordingError, warn
from ..precision import UNIX_TIMES
from ..text import CHUNK, line_blocks
from .header import WEEK, Header, find_header
from .rows import SAMPLE, RowReader
from .units import TIME_UNITS, from_gps_time

MAX_BYTES = 100 * 10**9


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
        body = self._own(head[self._header.lines :])
        self._reader = reader = RowReader(path, columns, self._header, body)
        sample = reader.parse(body[:-1] if reader.ends_cut(body) else body, self._header.lines + 1)["t"]
        self.per_second = 1.0 if reader.has_dates else self._stamp_unit(sample, per_second)
        reader.per_second = self.per_second
        self.rows = round(len(sample) * max(1.0, size / CHUNK))
        """An estimate, exact for a short file, and 0 only if there are no rows."""

    def has(self, name: str) -> bool:
        return name in self._header.positions

    def chunks(self) -> Iterator[Rows]:
        skip, number = self._header.lines, 1
        before: list[str] = []
        for block in line_blocks(self.path, self._warnings):
            lines = self._own(block[skip:])
            if self._reader.ends_cut(before + lines):
                where = f"{self.path}, line {number + len(block) - 1}"
                warn(self._warnings, f"{where} is cut short, and was left out")
                lines.pop()
            rows = self._reader.parse(lines, number + skip)
            skip, number, before = 0, number + len(block), lines[-SAMPLE:]
            for name, size in self._header.factors.items():
                with np.errstate(over="ignore"):
                    rows[name] *= size
            if WEEK in rows:
                heading = self._header.cells[self._header.positions["t"]]
                rows["t"] = from_gps_time(rows.pop(WEEK), rows["t"], self.path, heading)
            yield rows

    def filled_chunks(self) -> Iterator[Rows]:
        """Without the rows that have only a stamp: in a table of several sensors, those are the others'."""
        shared = ("t", *self._columns.hints)
        for rows in self.chunks():
            filled = ~np.isnan([cells for name, cells in rows.items() if name not in shared]).all(axis=0)
            yield {name: cells[filled] for name, cells in rows.items()}

    def _own(self, lines: list[str]) -> list[str]:
        """Rows of another kind become empty lines, so that the lines keep their numbers."""
        tag = self._header.tag
        return [line if line[: len(tag)].lower() == tag else "\n" for line in lines] if tag else lines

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
