"""Loads a ULog through `pyulog`, and keeps a damaged one from hanging it or taking all the memory."""

from __future__ import annotations

import io
import mmap
from collections import Counter
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from pyulog import ULog

from ..errors import RecordingError, warn

MAX_BYTES = 4 * 10**9
"""`pyulog` holds the topics that it reads in memory."""
_MAX_FIELDS = 1 << 16
"""A message is no longer than this many bytes."""
_BLOCK = 1024
_MAX_RETREATS = 100


def load(path: Path, topics: list[str], warnings: list[str]) -> ULog:
    if path.stat().st_size > MAX_BYTES:
        raise RecordingError(f"{path} is larger than the limit of {MAX_BYTES // 10**9} GB")
    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):  # It prints what it finds amiss.
            size = _unpadded_size(file)
            with _View(file.fileno(), size, access=mmap.ACCESS_READ) as view:
                _check_formats(ULog(view, parse_header_only=True).message_formats)
            with _View(file.fileno(), size, access=mmap.ACCESS_READ) as view:
                log = ULog(view, topics)
    except Exception as error:  # A damaged log raises errors of any kind.
        raise RecordingError(f"{path} is a damaged ULog: {str(error)[:200]!r}") from None
    if log.file_corruption:
        warn(warnings, f"{path.name} is damaged or was not closed: using the messages that can be read")
    return log


class _View(mmap.mmap):
    """The log as a file. After a damaged size `pyulog` can step back from its end for ever: this stops it."""

    def __init__(self, *_: Any, **__: Any) -> None:
        self._retreats: Counter[int] = Counter()

    def seek(self, offset: int, whence: Any = io.SEEK_SET) -> Any:
        if whence == io.SEEK_CUR and self.tell() == len(self):
            self._retreats[offset] += 1
            if self._retreats[offset] > _MAX_RETREATS:
                raise EOFError("a record reaches past the end of the file")
        super().seek(offset, whence)
        return self.tell()


def _unpadded_size(file: BinaryIO) -> int:
    """Without most of the NULs that a power cut left at the end: `pyulog` would try each in turn."""
    end = file.seek(0, io.SEEK_END)
    while end > 2 * _BLOCK:
        file.seek(end - 2 * _BLOCK)
        if file.read(2 * _BLOCK).strip(b"\0"):
            break
        end -= _BLOCK
    return end


def _check_formats(formats: dict[str, Any]) -> None:
    """`pyulog` unrolls arrays of arrays, so a few lines could take all the memory."""

    @cache
    def size(name: str) -> int:
        if name not in formats:
            return 1
        return max(1, sum(max(1, count) * size(kind) for kind, count, _ in formats[name].fields))

    for name in formats:
        if size(name) > _MAX_FIELDS:
            raise ValueError(f"{name} has more fields than a message can hold")
