"""The sqlite3 storage of rosbag2."""

from __future__ import annotations

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from ..errors import RecordingError
from .storage import Record, Storage, Topic, type_name

MAGIC = b"SQLite format 3\0"


class SqliteStorage(Storage):
    def __init__(self, path: Path, name: str, warnings: list[str]) -> None:
        super().__init__(name, warnings)
        self._last_id: int | None = None
        """Of the last readable row, if the file is not whole."""
        try:
            with closing(_connect(path)) as database:
                rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
                for channel, topic, kind, encoding in rows:
                    self.channels[channel] = Topic(str(topic), type_name(str(kind)), str(encoding))
                if not (_whole(path) and self._count(database)):
                    self._salvage(database)
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise RecordingError(f"{name} is not a rosbag2 database, or is cut too short: {error}") from None

    def read(self, path: Path, channels: Collection[int]) -> Iterator[Record]:
        rows = "messages WHERE" if self._last_id is None else "messages NOT INDEXED WHERE"
        if self._last_id is not None:  # The index of stamps is cut short too.
            rows += f" id < {self._last_id} AND"
        wanted = f"topic_id IN ({','.join('?' * len(channels))}) AND {_WELL_FORMED}"
        try:
            with closing(_connect(path)) as database:
                query = f"SELECT timestamp, topic_id, data FROM {rows} {wanted} ORDER BY timestamp, id"
                yield from map(Record._make, database.execute(query, list(channels)))
        except sqlite3.Error:
            self._warn_damaged()

    def _count(self, database: sqlite3.Connection) -> bool:
        query = f"SELECT topic_id, count(*), min(timestamp) FROM messages WHERE {_WELL_FORMED} GROUP BY 1"
        try:
            rows = database.execute(query).fetchall()
        except sqlite3.OperationalError:  # No such table.
            raise
        except sqlite3.DatabaseError:
            return False
        self.counts.update({channel: count for channel, count, _ in rows})
        self.start = min((start for _, _, start in rows), default=None)
        return True

    def _salvage(self, database: sqlite3.Connection) -> None:
        """Count the rows before the first bad one. The very last may have lost its end, so it is not used."""
        last = (0, 0, 0)
        with suppress(sqlite3.DatabaseError):
            query = f"SELECT id, topic_id, timestamp, {_WELL_FORMED} FROM messages NOT INDEXED ORDER BY id"
            for *row, well_formed in database.execute(query):
                if not well_formed or row[0] <= last[0]:
                    break
                if last[0]:
                    self.counts[last[1]] += 1
                    self.start = last[2] if self.start is None else min(self.start, last[2])
                last = tuple(row)
        self._last_id = last[0]
        self._warn_cut()


_WELL_FORMED = "typeof(timestamp) = 'integer' AND typeof(data) = 'blob'"


def _has_log(path: Path) -> bool:
    """A recorder that died leaves its last messages in a write-ahead log."""
    log = path.with_name(path.name + "-wal")
    return log.is_file() and log.stat().st_size > 0


def _whole(path: Path) -> bool:
    """Whether the file is as long as its header says."""
    with path.open("rb") as file:
        header = file.read(32)
    page_size, pages = int.from_bytes(header[16:18], "big"), int.from_bytes(header[28:32], "big")
    return _has_log(path) or path.stat().st_size >= pages * (65536 if page_size == 1 else page_size)


def _connect(path: Path) -> sqlite3.Connection:
    mode = "mode=ro" if _has_log(path) else "immutable=1"
    database = sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True, check_same_thread=False)
    database.execute("PRAGMA writable_schema = ON")  # Read-only still, but now a short file opens.
    return database
