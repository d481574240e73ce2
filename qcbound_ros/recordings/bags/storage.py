"""What the three storage formats of bags share: topics, and messages in the order they were recorded.

The formats are read here, not by `rosbags`, whose readers refuse a file that was cut short and hold an
index entry for every message of a ROS 1 bag. `rosbags` decodes the messages.
"""

from __future__ import annotations

import bz2
import heapq
import io
import struct
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lz4.frame

from ..errors import RecordingError, warn

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

MAX_RECORD = 1 << 30
"""Bytes in one chunk or message, unpacked."""
_SPAN = 1 << 20
_DECOMPRESSORS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


class Topic(NamedTuple):
    name: str
    type: str
    """As ROS 2 spells it: sensor_msgs/msg/Imu."""
    encoding: str
    """cdr, ros1, or something that cannot be decoded."""


class Record(NamedTuple):
    time: int
    """Of recording, in nanoseconds."""
    channel: int
    data: bytes


class _Waiting(NamedTuple):
    """Ordered by time of recording, and then by place in the file."""

    time: int
    span: int
    place: int
    record: Record


class Damage(Exception):
    """The bytes are not what the format says."""


DAMAGE = (Damage, struct.error, KeyError, UnicodeDecodeError)


class Storage(ABC):
    """One file. It holds no open handle, and the file may have moved between two readings."""

    def __init__(self, name: str, warnings: list[str]) -> None:
        self.name, self._warnings = name, warnings
        self.channels: dict[int, Topic] = {}
        self.counts: Counter[int] = Counter()
        self.start: int | None = None

    @abstractmethod
    def read(self, path: Path, channels: Collection[int]) -> Iterator[Record]:
        """The messages of some channels, by time of recording and then by place in the file."""

    def _warn_cut(self) -> None:
        warn(
            self._warnings,
            f"{self.name} is truncated or was not closed: using the {self.counts.total()} messages "
            "that can be read",
        )

    def _warn_damaged(self) -> None:
        warn(self._warnings, f"{self.name} is damaged: some of its messages were left out")


class Span(NamedTuple):
    """The records that begin in a range of bytes."""

    start: int
    """The time of their earliest message."""
    begin: int
    end: int
    channels: Collection[int]
    """Empty if unknown."""


class ChunkedStorage(Storage):
    """A sequence of records, with messages in chunks and an index at the end: MCAP and ROS 1."""

    first_record: int
    """Where the records begin."""

    def __init__(self, path: Path, name: str, warnings: list[str]) -> None:
        super().__init__(name, warnings)
        self._spans: list[Span] = []
        self._cut = False
        with path.open("rb") as file:
            try:
                indexed, closed = self._read_index(file), True
            except DAMAGE:
                indexed = closed = False
            if not indexed:
                self.counts, self._spans = Counter(), []
                self._cut = not self._scan(file, path.stat().st_size) or not closed
                if self._cut:
                    self._warn_cut()
        self._spans.sort(key=lambda span: (span.start, span.begin))
        self.start = self._spans[0].start if self._spans else None

    @abstractmethod
    def _read_index(self, file: BinaryIO) -> bool:
        """Fill in the channels, counts and spans. False if the file is whole but has no full index."""

    @abstractmethod
    def _read_record(self, stream: BinaryIO, in_chunk: bool) -> Iterator[Record]:
        """Read one record: note the channel that it declares, or yield the messages that it holds."""

    def read(self, path: Path, channels: Collection[int]) -> Iterator[Record]:
        wanted = set(channels)
        waiting: list[_Waiting] = []  # From spans that overlap in time.
        with path.open("rb") as file:
            for span in self._spans:
                if span.channels and wanted.isdisjoint(span.channels):
                    continue
                while waiting and waiting[0].time < span.start:
                    yield heapq.heappop(waiting).record
                for place, record in enumerate(self._read_span(file, span)):
                    if record.channel in wanted:
                        heapq.heappush(waiting, _Waiting(record.time, span.begin, place, record))
        while waiting:
            yield heapq.heappop(waiting).record

    def _read_span(self, file: BinaryIO, span: Span) -> Iterator[Record]:
        file.seek(span.begin)
        try:
            while file.tell() < span.end:
                yield from self._read_record(file, in_chunk=False)
        except DAMAGE:
            if not self._cut:
                self._warn_damaged()

    def _scan(self, file: BinaryIO, size: int) -> bool:
        """Make an index by reading every record. False if they stop making sense before the end."""
        file.seek(self.first_record)
        whole = True
        while whole and (begin := file.tell()) < size:
            counts: Counter[int] = Counter()
            start = sys.maxsize
            try:
                while file.tell() < min(size, begin + _SPAN):
                    for time, channel, _ in self._read_record(file, in_chunk=False):
                        counts[channel] += 1
                        start = min(start, time)
            except DAMAGE:
                whole = False
            if counts:
                self.counts += counts
                self._spans.append(Span(start, begin, min(size, begin + _SPAN), set(counts)))
        return whole

    def _read_chunk(self, data: bytes, whole: bool) -> Iterator[Record]:
        """The messages in an unpacked chunk. A damaged one does not stop the reading of the next."""
        stream = io.BytesIO(data)
        try:
            while stream.tell() < len(data):
                yield from self._read_record(stream, in_chunk=True)
        except DAMAGE:
            if whole:
                self._warn_damaged()
        if not whole:
            raise Damage

    def _unpack(self, data: bytes, compression: str, size: int) -> bytes:
        """As much of a chunk as can be unpacked."""
        if compression in ("", "none"):
            return data
        if compression not in _DECOMPRESSORS:
            raise RecordingError(f"{self.name} uses the compression {compression[:20]!r}, which is unknown")
        if size > MAX_RECORD:
            raise RecordingError(f"{self.name} has a chunk of {size >> 20} MiB; the limit is 1024 MiB")
        try:
            return _DECOMPRESSORS[compression]().decompress(data, size)
        except (zstd.ZstdError, RuntimeError, OSError):
            self._warn_damaged()
            return b""


def read_up_to(stream: BinaryIO, size: int) -> bytes:
    if size > MAX_RECORD:
        raise Damage
    if size > _SPAN:  # `read` takes the memory first, even for a size that is only damage.
        here = stream.tell()
        size = max(0, min(size, stream.seek(0, io.SEEK_END) - here))
        stream.seek(here)
    return stream.read(size)


def read_exactly(stream: BinaryIO, size: int) -> bytes:
    data = read_up_to(stream, size)
    if len(data) != size:
        raise Damage
    return data


def read_sized(stream: BinaryIO) -> bytes:
    """Bytes that follow their count, as both formats write strings and maps."""
    return read_exactly(stream, struct.unpack("<I", stream.read(4))[0])


def type_name(name: str) -> str:
    """sensor_msgs/Imu becomes sensor_msgs/msg/Imu."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name
