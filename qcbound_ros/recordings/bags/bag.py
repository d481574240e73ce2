"""Any bag as topics and decoded messages: a rosbag2 folder or storage file, or a ROS 1 bag."""

from __future__ import annotations

import os
import shutil
import struct
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.serde import SerdeError

from ..errors import RecordingError, warn
from .catalogue import Catalogue, Recorded
from .files import storage_paths
from .formats import FORMATS, ZSTD
from .storage import MAX_RECORD, Storage, Topic, zstd
from .typestore import typestore

MAX_BYTES = 2 * 10**12
MAX_FILES = 10_000
_MAX_SPARE = 24
"""rmw_fastrtps can leave four spare bytes at the end for each empty sequence, which rosbags refuses."""
_UNDECODABLE = (SerdeError, ValueError, IndexError, AssertionError, struct.error, zstd.ZstdError)


class _File(NamedTuple):
    path: Path
    storage: Storage


class Bag(Catalogue):
    """Counts come from the storage files: `metadata.yaml` may be missing, stale or wrong."""

    def __init__(self, path: Path, warnings: list[str] | None = None) -> None:
        super().__init__(path, [] if warnings is None else warnings)
        self._unpacked: _Unpacked | None = None
        self._files: list[_File] = []
        try:
            self._open()
        except OSError as error:
            raise self._unreadable(error) from None
        for _, storage in self._files:
            self.counts.update({topic: 0 for topic in storage.channels.values()})
            for channel, topic in storage.channels.items():
                self.counts[topic] += storage.counts[channel]
        self.start: int = min((file.start for _, file in self._files if file.start is not None), default=0)
        """When the first message was recorded, in nanoseconds."""

    def messages(self, topics: Iterable[Topic]) -> Iterator[Recorded]:
        decoders = {topic: _decoder(topic) for topic in topics}
        for path, storage in self._files:
            channels = {c: t for c, t in storage.channels.items() if t in decoders and storage.counts[c]}
            if not channels:
                continue
            try:
                source = self._readable(path)
                for time, channel, data in storage.read(Path(source), channels):
                    topic = channels[channel]
                    try:
                        message = decoders[topic](data)
                    except _UNDECODABLE:
                        warn(
                            self.warnings,
                            f"left out messages on {topic.name} that are not valid {topic.type}",
                        )
                    else:
                        yield Recorded(topic, time, message)
            except OSError as error:
                raise self._unreadable(error) from None

    def _open(self) -> None:
        paths = storage_paths(self.path, self.warnings)
        if len(paths) > MAX_FILES or sum(path.stat().st_size for path in paths) > MAX_BYTES:
            raise RecordingError(f"{self.path} is over the limit of 2 TB or {MAX_FILES} files: split it")
        for path in paths:
            try:
                self._files.append(_File(path, self._storage(path)))
            except RecordingError as error:
                if len(paths) == 1:
                    raise
                warn(self.warnings, f"left out a part of the bag: {error}")
        if not self._files:
            raise RecordingError(f"{self.path} has no readable file: {'; '.join(self.warnings[:3])}")
        self._files.sort(key=lambda file: file.storage.start or 0)

    def _storage(self, path: Path) -> Storage:
        source = self._readable(path)
        head = _head(Path(source))
        for magic, kind in FORMATS.items():
            if head.startswith(magic):
                return kind(Path(source), path.name, self.warnings)
        if not head:
            raise RecordingError(f"{path} is empty")
        raise RecordingError(
            f"{path} is not a bag: it is neither sqlite3, MCAP nor a ROS 1 bag of format 2.0"
        )

    def _readable(self, path: Path) -> Path | _Unpacked:
        """The file, or an unpacked copy that lives as long as it is held. The latest copy is kept."""
        if not _head(path).startswith(ZSTD):
            return path
        if self._unpacked is None or self._unpacked.source != path:
            self._unpacked = None  # Free its disk space first.
            self._unpacked = _Unpacked(path, self.warnings)
        return self._unpacked

    def _unreadable(self, error: OSError) -> RecordingError:
        return RecordingError(f"cannot read {error.filename or self.path}: {error.strerror}")


class _Unpacked:
    """A scratch copy of a file that was compressed as a whole."""

    def __init__(self, source: Path, warnings: list[str]) -> None:
        self.source = source
        handle, self._path = tempfile.mkstemp(prefix="qcbound-")
        weakref.finalize(self, os.unlink, self._path)
        room = min(MAX_BYTES, 0.9 * shutil.disk_usage(self._path).free)
        with open(handle, "wb") as copy, zstd.open(source) as packed:
            try:
                while block := packed.read1(1 << 20):
                    room -= copy.write(block)
                    if room < 0:
                        raise RecordingError(f"no room to unpack {source}: set TMPDIR to a larger disk")
            except (EOFError, zstd.ZstdError):
                warn(warnings, f"{source.name} is truncated or damaged: using the part that can be unpacked")

    def __fspath__(self) -> str:
        return self._path


def _decoder(topic: Topic) -> Callable[[bytes], Any]:
    store = typestore(topic.encoding)
    if topic.encoding == "ros1":
        return lambda data: store.deserialize_ros1(data, topic.type)

    def decode(data: bytes) -> Any:
        if data.startswith(ZSTD):  # CDR itself begins with a zero.
            data = zstd.ZstdDecompressor().decompress(data, MAX_RECORD)
        for spare in range(0, _MAX_SPARE, 4):
            try:
                return store.deserialize_cdr(data[: len(data) - spare], topic.type)
            except SerdeError:
                continue
        raise ValueError(f"not a {topic.type}")

    return decode


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
