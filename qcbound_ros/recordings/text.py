"""Text files in the encodings that editors and spreadsheets use, and as a power cut leaves them."""

from __future__ import annotations

import errno
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import chardet

from .errors import RecordingError, warn

MAX_LINE = 100_000
CHUNK = 1 << 18
"""Characters that are read at a time."""
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_HEAD = 4096
"""Bytes that tell the encoding."""
_NOTE_LINES = 20
_HOLE = "\0" * 4
_HOLES = re.compile(f"{_HOLE}+")


def open_text(path: Path) -> TextIO:
    """Open UTF-8, UTF-16 or UTF-32 text with any line ending.

    A legacy code page is not guessed, for a table has too few letters to tell it by. Names and numbers are
    ASCII, and other signs become U+FFFD. Binary data has no encoding, and keeps its ASCII in the locale's.
    """
    if path.exists() and not path.is_file():
        raise OSError(errno.EINVAL, "not a regular file", str(path))
    with path.open("rb") as file:
        found = chardet.detect(file.read(_HEAD), include_encodings=_UNICODE, no_match_encoding="utf-8")
    return path.open(encoding=found["encoding"], errors="replace")


def line_blocks(path: Path, warnings: list[str]) -> Iterator[list[str]]:
    """The lines, a chunk at a time. Only the last of the file can lack its newline.

    A line that touches a run of NULs becomes empty: its last number may have lost digits.
    """
    try:
        with open_text(path) as file:
            pending = ""
            while text := file.read(CHUNK):
                pending += text
                if _HOLE in pending:
                    pending = _HOLES.sub(_HOLE, pending)
                    warn(warnings, f"{path} has a block of NULs, as after a power cut: the rest is used")
                if len(pending) - pending.rfind("\n") > MAX_LINE:
                    raise RecordingError(f"{path} has a line of more than {MAX_LINE} characters")
                end = _end_of_rows(pending) if len(text) == CHUNK else len(pending)
                if end:
                    yield _lines(pending[:end])
                pending = pending[end:]
            if pending:
                yield _lines(pending)
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror}") from None


def _end_of_rows(text: str) -> int:
    """Where the last whole line ends, or an earlier one if that is inside a quoted note."""
    end = last = text.rfind("\n") + 1
    for _ in range(_NOTE_LINES):
        if text.count('"', 0, end) % 2 == 0:
            return end
        end = text.rfind("\n", 0, end - 1) + 1
    return last


def _lines(text: str) -> list[str]:
    *whole, unfinished = text.split("\n")
    lines = [line + "\n" for line in whole] + ([unfinished] if unfinished else [])
    return ["\n" if _HOLE in line else line for line in lines] if _HOLE in text else lines


def first_bytes(path: Path, count: int = 8192) -> bytes:
    if not path.is_file():
        raise RecordingError(f"{path} is not a regular file" if path.exists() else f"{path} does not exist")
    with path.open("rb") as file:
        return file.read(count)
