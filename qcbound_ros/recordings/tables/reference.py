"""A reference trajectory in a CSV or TUM file."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from ...messages.sensor import Columns, columns
from ...messages.sigmas import stacked
from ..reference import Pose, Reference, ReferencePoint, finite_vector, unit_quaternion
from ..text import line_blocks
from .header import matching_columns
from .table import Table

TRUTH_FILE = "truth.csv"
TRUTH = Columns(
    columns("lat lon", "deg") | columns("alt", "m"), (columns("ve vn vu", "m/s"), columns("qx qy qz qw"))
)
_TUM = Columns(columns("x y z", "m") | columns("qx qy qz qw"), headless=True)


def csv_reference(path: Path, warnings: list[str], per_second: float = 1.0) -> Reference:
    table = Table(path, TRUTH, warnings, per_second)

    def read() -> Iterator[ReferencePoint]:
        for t, lat, lon, alt, ve, vn, vu, *quaternion in _rows(table, "t lat lon alt ve vn vu qx qy qz qw"):
            yield ReferencePoint(t, lat, lon, alt, finite_vector(ve, vn, vu), unit_quaternion(*quaternion))

    return Reference(path.name, warnings, read)


def file_reference(path: Path) -> Reference:
    warnings: list[str] = []
    named = matching_columns(next(line_blocks(path, warnings), []), TRUTH)
    if path.suffix.lower() == ".csv" or len(named) == len(TRUTH.needed):
        return csv_reference(path, warnings)
    table = Table(path, _TUM, warnings)

    def read() -> Iterator[Pose]:
        for t, x, y, z, *quaternion in _rows(table, "t x y z qx qy qz qw"):
            yield Pose(t, (x, y, z), unit_quaternion(*quaternion))

    return Reference(path.name, warnings, read, cartesian=True)


def _rows(table: Table, names: str) -> Iterator[list[float]]:
    return (row for rows in table.chunks() for row in stacked(rows, names).tolist())
