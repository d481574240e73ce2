"""Keeps compiled kernels for the next start. Whatever happens to the files, it costs only compiling again.

Each kernel has one file for each set of argument types and each processor, named by its fingerprint. A file
appears whole or not at all, and there is no index, so processes need not take turns. A checksum covers the
file's name and contents.

Numba's own cache has none of these properties, and no public way to replace it. So this file relies on how
a dispatcher calls its `_cache`, and on how a `CompileResult` is stored and rebuilt.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.extending import is_jitted

from .fingerprint import fingerprint

_USER_CACHE = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
FOLDER = Path(os.environ.get("NUMBA_CACHE_DIR") or _USER_CACHE, "qcbound_ros")
_CHECKSUM_SIZE = hashlib.sha256().digest_size
_failures: list[str] = []
"""For each kernel that this process compiled and could not keep, the reason."""


def cached(dispatcher: Any) -> Any:
    """Keep what this one dispatcher compiles. Other users of Numba see no change."""
    if is_jitted(dispatcher):  # NUMBA_DISABLE_JIT leaves a plain function.
        dispatcher._cache = _KernelCache(dispatcher.py_func)  # type: ignore[attr-defined]
    return dispatcher


def why_not_kept() -> str:
    """For the user. Empty if every kernel that this process has compiled was kept."""
    if not _failures:
        return ""
    return (
        f"the kernels could not be kept under {FOLDER} ({_failures[0]}), so every start compiles them. "
        "Set NUMBA_CACHE_DIR to a folder that can be written and has room."
    )


class _KernelCache:
    """What a dispatcher asks of its cache."""

    cache_path = str(FOLDER)

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, argument_types: Any, context: Any) -> Any:
        context.refresh()
        contents = _read(self._path(argument_types, context))
        return None if contents is None else CompileResult._rebuild(context, *pickle.loads(contents))

    def save_overload(self, argument_types: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # Such as that of a large global array.
            _failures.append(f"{self._function.__name__} holds an address in this process")
            return
        try:
            _write(self._path(argument_types, result.target_context), dumps(result._reduce()))
        except OSError as error:
            _failures.append(error.strerror or str(error))

    def _path(self, argument_types: Any, context: Any) -> Path:
        processor = context.codegen().magic_tuple()
        key = fingerprint(self._function, processor, *argument_types)
        return FOLDER / f"{self._function.__name__}-{key[:32]}.nbc"


def _checksum(path: Path, contents: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + contents).digest()


def _read(path: Path) -> bytes | None:
    """None unless the file is just as it was written."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, contents = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
    return contents if checksum == _checksum(path, contents) else None


def _write(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(_checksum(path, contents) + contents)
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
