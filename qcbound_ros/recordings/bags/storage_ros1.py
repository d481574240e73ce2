"""ROS 1 bags, format 2.0."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

from ..errors import RecordingError
from .storage import ChunkedStorage, Damage, Record, Span, Topic, read_sized, read_up_to, type_name

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_OPEN_CHUNK = 1 << 26
"""The chunk that was being written when a recorder died has no sizes yet. This is more than it can be."""


class Ros1Storage(ChunkedStorage):
    first_record = len(MAGIC)

    def _read_index(self, file: BinaryIO) -> bool:
        size = file.seek(0, io.SEEK_END)
        file.seek(self.first_record)
        header = _fields(read_sized(file))
        if header.get(b"encryptor", b"") not in (b"", b"rosbag/NoEncryptor"):
            raise RecordingError(f"{self.name} is encrypted: run `rosbag decrypt` on it first")
        index = _integer(header[b"index_pos"])
        if not 0 < index <= size:
            raise Damage
        file.seek(index)
        for _ in range(_integer(header[b"conn_count"]) + _integer(header[b"chunk_count"])):
            fields, data = _fields(read_sized(file)), read_sized(file)
            if fields[b"op"] == _CONNECTION:
                self._declare(fields, data)
            elif fields[b"op"] == _CHUNK_INFO and (offset := _integer(fields[b"chunk_pos"])) < size:
                counts = dict(struct.iter_unpack("<II", data))
                self.counts.update(counts)
                if counts:
                    self._spans.append(Span(_time(fields[b"start_time"]), offset, offset + 1, set(counts)))
            else:
                raise Damage
        return True

    def _read_record(self, stream: BinaryIO, in_chunk: bool) -> Iterator[Record]:
        fields = _fields(read_sized(stream))
        kind = fields[b"op"]
        if kind == _CHUNK and not in_chunk:
            (size,) = struct.unpack("<I", stream.read(4))
            packed = read_up_to(stream, size or _OPEN_CHUNK)
            data = self._unpack(
                packed, fields[b"compression"].decode(), _integer(fields[b"size"]) or _OPEN_CHUNK
            )
            yield from self._read_chunk(data, whole=len(packed) == size)
            return
        data = read_sized(stream)
        if kind == _MESSAGE:
            yield Record(_time(fields[b"time"]), _integer(fields[b"conn"]), data)
        elif kind == _CONNECTION:
            self._declare(fields, data)

    def _declare(self, fields: dict[bytes, bytes], data: bytes) -> None:
        name, kind = fields[b"topic"].decode(), _fields(data)[b"type"].decode()
        self.channels[_integer(fields[b"conn"])] = Topic(name, type_name(kind), "ros1")


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, place = {}, 0
    while place < len(header):
        end = place + 4 + _integer(header[place : place + 4])
        name, _, value = header[place + 4 : end].partition(b"=")
        if not name:
            raise Damage
        fields[name], place = value, end
    return fields


def _integer(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time(data: bytes) -> int:
    whole, nanoseconds = struct.unpack("<II", data)
    return whole * 1_000_000_000 + nanoseconds
