"""MCAP files: https://mcap.dev/spec."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .storage import (
    ChunkedStorage,
    Damage,
    Record,
    Span,
    Topic,
    read_exactly,
    read_sized,
    read_up_to,
    type_name,
)

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS = 2, 3, 4, 5, 6, 8, 11
_PREFIX = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")
_ENDING = struct.Struct("<B8xQ12x8s")


class McapStorage(ChunkedStorage):
    first_record = len(MAGIC)

    def __init__(self, path: Path, name: str, warnings: list[str]) -> None:
        self._types: dict[int, str] = {}
        super().__init__(path, name, warnings)

    def _read_index(self, file: BinaryIO) -> bool:
        footer = file.seek(max(0, file.seek(0, io.SEEK_END) - _ENDING.size))
        kind, summary, magic = _ENDING.unpack(file.read())
        if kind != _FOOTER or magic != MAGIC or summary > footer:
            raise Damage
        file.seek(summary or footer)
        while file.tell() < footer:
            kind, size = _PREFIX.unpack(file.read(_PREFIX.size))
            body = io.BytesIO(read_exactly(file, size))
            if kind == _CHUNK_INDEX:
                start, offset = struct.unpack("<Q8xQ8x", body.read(32))
                if offset > footer:
                    raise Damage
                self._spans.append(Span(start, offset, offset + 1, set(_channel_map(body))))
            elif kind == _STATISTICS:
                body.seek(42)
                self.counts.update(_channel_map(body))
            else:
                self._declare(kind, body)
        known = all(channel in self.channels and self.channels[channel].type for channel in self.counts)
        return bool(self._spans and self.counts and known)

    def _read_record(self, stream: BinaryIO, in_chunk: bool) -> Iterator[Record]:
        kind, size = _PREFIX.unpack(stream.read(_PREFIX.size))
        if kind == _MESSAGE:
            data = read_exactly(stream, size)
            channel, time = _MESSAGE_HEAD.unpack_from(data)
            yield Record(time, channel, data[_MESSAGE_HEAD.size :])
        elif kind == _CHUNK and not in_chunk:
            body = io.BytesIO(read_up_to(stream, size))
            unpacked_size, checksum = struct.unpack("<16xQI", body.read(28))
            compression = read_sized(body).decode()
            (packed_size,) = struct.unpack("<Q", body.read(8))
            packed = read_up_to(body, packed_size)
            data, whole = self._unpack(packed, compression, unpacked_size), len(packed) == packed_size
            if whole and checksum and zlib.crc32(data) != checksum:
                self._warn_damaged()
            else:
                yield from self._read_chunk(data, whole)
        elif kind == 0:
            raise Damage
        else:
            self._declare(kind, io.BytesIO(read_exactly(stream, size)))
            if kind == _FOOTER:
                stream.read(len(MAGIC))

    def _declare(self, kind: int, body: BinaryIO) -> None:
        if kind == _SCHEMA:
            (schema,) = struct.unpack("<H", body.read(2))
            self._types[schema] = type_name(read_sized(body).decode())
        elif kind == _CHANNEL:
            channel, schema = struct.unpack("<HH", body.read(4))
            name, encoding = read_sized(body).decode(), read_sized(body).decode()
            self.channels[channel] = Topic(name, self._types.get(schema, ""), encoding)


def _channel_map(body: BinaryIO) -> dict[int, int]:
    return dict(struct.iter_unpack("<HQ", read_sized(body)))
