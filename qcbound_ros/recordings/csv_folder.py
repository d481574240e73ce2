"""A folder of CSV files, one a sensor, as a recording."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from itertools import chain
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..bounds.compiled import Array
from ..nav.events import Event, Fix, Heading, Imu, Velocity, WheelOdometry
from ..settings import Settings
from . import columns
from .recording import RecordingError
from .reference import Reference, csv_reference
from .table import Table

_JUMP = 2.0
"""A stamp this many seconds behind the one before is a jump in time, not a late message."""
_MAX_HELD = 1000


def csv_files(folder: Path) -> dict[str, Path]:
    """The files of a recording by their kind, in any letter case."""
    files: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        kind = path.stem.lower()
        if path.suffix.lower() == ".csv" and (kind in _KINDS or kind == "truth"):
            if kind in files:
                raise RecordingError(f"{folder} has both {files[kind].name} and {path.name}: keep one")
            files[kind] = path
    return files


class CsvFolder:
    """See `Recording`."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self.settings, self.start = path, settings, 0.0
        self.warnings: list[str] = []
        self._files = csv_files(path)
        if "gnss" not in self._files:
            others = ", ".join(sorted(file.name for file in path.iterdir())[:20])
            raise RecordingError(f"{path} has no gnss.csv, only {others}")
        imu = Table(self._files["imu"], columns.IMU, self.warnings)
        self._tables = {
            kind: imu if kind == "imu" else Table(self._files[kind], wanted, self.warnings, imu.per_second)
            for kind, (_, wanted, _) in _KINDS.items()
            if kind in self._files
        }
        for kind in ("imu", "gnss"):
            if not self._tables[kind].rows:
                raise RecordingError(f"{self._files[kind]} has a header but no rows")
        self.sources = {_KINDS[kind][0]: table.path.name for kind, table in self._tables.items()}
        self.count = sum(table.rows for table in self._tables.values())
        if self._tables["gnss"].has("ve"):
            self.sources["velocity"] = self.sources["fix"]
            self.count += self._tables["gnss"].rows

    def events(self) -> Iterator[Event]:
        """Each file keeps its own order. They are merged by t, with the IMU last at equal stamps."""
        streams = [
            _with_arrival(self._read(kind), rank, self._clock_offset(kind), lambda: self._loops)
            for rank, kind in enumerate(self._tables)
        ]
        return map(itemgetter(3), heapq.merge(*streams))

    def reference(self) -> Reference | None:
        if "truth" not in self._files:
            return None
        return csv_reference(self._files["truth"], self.warnings, self._tables["imu"].per_second)

    def _read(self, kind: str) -> Iterator[Event]:
        return chain.from_iterable(map(_KINDS[kind][2], self._tables[kind].chunks()))

    def _clock_offset(self, kind: str) -> float:
        """A file on another clock is merged on the IMU's, or its rows would all come too early or late."""
        offset = 0.0 if kind == "imu" else getattr(self.settings, kind).time_offset
        return offset if abs(offset) > self.settings.filter.max_delay / 2 else 0.0

    @cached_property
    def _loops(self) -> bool:
        """Whether time starts again in both the IMU's and the receiver's file, as in two logs joined."""
        laps = (_with_arrival(self._read(kind), 0, 0.0, lambda: True) for kind in ("gnss", "imu"))
        return all(any(map(itemgetter(0), stream)) for stream in laps)


def _with_arrival(
    events: Iterator[Event], rank: int, offset: float, loops: Callable[[], bool]
) -> Iterator[tuple[int, float, int, Event]]:
    """Put the lap and the time of arrival before each event.

    An event with a wild stamp arrives straight after the one before, so that it holds up no other.
    """
    lap, now = 0, -math.inf
    held: list[Event] = []  # From a jump in time until the next stamp, which shows whether it lasts.
    for event in events:
        t = event[0]
        if now <= t <= now + _JUMP and not held:
            now = t
            yield lap, t + offset, rank, event
            continue
        stamped = math.isfinite(t) and (t != 0 or now <= 0)
        if held and ((stamped and t != held[0].t) or len(held) == _MAX_HELD):
            jumped = held[0].t
            if jumped > now and not now <= t < jumped - _JUMP:
                now = jumped
            elif jumped < now and t < now:
                lap, now = lap + loops(), jumped
            yield from ((lap, now + offset, rank, earlier) for earlier in held)
            held = []
        if held or (stamped and abs(t - now) > _JUMP):
            held.append(event)
        else:
            now = max(now, t) if stamped else now
            yield lap, now + offset, rank, event
    yield from ((lap, max(now, held[0].t) + offset, rank, event) for event in held)


def _blank(cells: Array) -> NDArray[np.bool_]:
    """Which rows have nothing in any of these cells."""
    return np.logical_and.reduce(np.isnan(cells), axis=1)


def _variances(sigmas: Array) -> Array:
    """A negative sigma gives a negative variance, for the navigator to refuse."""
    with np.errstate(over="ignore"):
        return sigmas * np.abs(sigmas)


def _covariances(sigmas: Array) -> list[Array | None]:
    matrices = np.zeros((len(sigmas), 3, 3))
    matrices[:, range(3), range(3)] = _variances(sigmas)
    blank = _blank(sigmas).tolist()
    return [None if unstated else matrix for matrix, unstated in zip(matrices, blank, strict=True)]


def _stated(variance: float) -> float | None:
    return None if math.isnan(variance) else variance


def _imu_events(rows: Array) -> Iterable[Event]:
    t, *axes = rows.T.tolist()
    fields = zip(t, zip(*axes[:3], strict=True), zip(*axes[3:], strict=True), strict=True)
    return map(partial(tuple.__new__, Imu), fields)  # Twice as fast as calling Imu.


def _gnss_events(rows: Array) -> Iterator[Event]:
    has_velocity = ~_blank(rows[:, 7:10])
    has_fix = ~_blank(rows[:, 1:7]) | ~has_velocity
    of_position, of_velocity = _covariances(rows[:, 4:7]), _covariances(rows[:, 10:13])
    for index, row in enumerate(rows.tolist()):
        if has_fix[index]:
            yield Fix(row[0], row[1], row[2], row[3], of_position[index])
        if has_velocity[index]:
            yield Velocity(row[0], (row[7], row[8], row[9]), of_velocity[index])


def _heading_events(rows: Array) -> Iterator[Event]:
    rows[:, 2] = _variances(rows[:, 2])
    return (Heading(t, angle, _stated(variance)) for t, angle, variance in rows.tolist())


def _odometry_events(rows: Array) -> Iterator[Event]:
    rows[:, 3:] = _variances(rows[:, 3:])
    for t, forward, left, of_forward, of_left in rows.tolist():
        yield WheelOdometry(t, forward, _stated(left) or 0.0, _stated(of_forward), _stated(of_left))


_KINDS: dict[str, tuple[str, columns.Columns, Callable[[Array], Iterable[Event]]]] = {
    "gnss": ("fix", columns.GNSS, _gnss_events),
    "heading": ("heading", columns.HEADING, _heading_events),
    "odometry": ("odometry", columns.ODOMETRY, _odometry_events),
    "imu": ("imu", columns.IMU, _imu_events),
}
"""By file, in the order of events with equal stamps: the sensor, the columns and the reader of rows."""
