"""The storage formats of bags, by their first bytes."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from . import storage_mcap, storage_ros1, storage_sqlite
from .storage import Storage

ZSTD = b"\x28\xb5\x2f\xfd"
FORMATS: dict[bytes, Callable[[Path, str, list[str]], Storage]] = {
    storage_sqlite.MAGIC: storage_sqlite.SqliteStorage,
    storage_mcap.MAGIC: storage_mcap.McapStorage,
    storage_ros1.MAGIC: storage_ros1.Ros1Storage,
}


def is_bag(head: bytes) -> bool:
    return head.startswith((ZSTD, *FORMATS))
