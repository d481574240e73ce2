"""Where compiled kernels are kept, and a quick way to load them. It extends Numba's own cache."""

from __future__ import annotations

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.codegen import ll as llvm
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parents[1]
_SHARED = [*Path(__file__).parent.glob("*.py"), _ROOT / "bounds/image.py", _ROOT / "bounds/ledger.py"]
_COMPILED = re.compile(rb"\n(@kernel|@inner|# Kernels read)")
"""A file with no kernel of its own, but with constants or types that kernels read, says so in a comment."""


@cache
def _package_folder(package: str) -> Path:
    """A folder named for every kernel source of a package.

    Numba notices a change to a kernel's own file, but not to the kernels that it calls. A kernel may
    therefore call only kernels of its own package, and those of the ledger.
    """
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode())
    for path in sorted({*(_ROOT / package).rglob("*.py"), *_SHARED}):
        source = path.read_bytes()
        if path in _SHARED or _COMPILED.search(source):
            digest.update(source)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache, "qcbound_ros", digest.hexdigest()[:16])


@cache
def _writable_folder(source_folder: str) -> str | None:
    """For the kernels whose sources are in one folder."""
    parts = Path(source_folder).relative_to(_ROOT).parts
    folder = _package_folder(parts[0]) / ".".join(parts)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


class _Locator:
    """The folder's name stands for the sources. Their place and age do not matter, so installs share it."""

    def __init__(self, folder: str, line: int) -> None:
        self._folder, self._line = folder, line

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> _Locator | None:
        folder = _writable_folder(os.path.dirname(source))
        return cls(folder, function.__code__.co_firstlineno) if folder else None

    def ensure_cache_path(self) -> None:
        os.makedirs(self._folder, exist_ok=True)

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> None:
        return None

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Entries(CompileResultCacheImpl):
    _locator_classes: Any = (_Locator, *CompileResultCacheImpl._locator_classes)

    def rebuild(self, target_context: Any, payload: tuple[Any, ...]) -> Any:
        """Load the machine code alone. The bitcode is parsed only if a caller is compiled later."""
        (name, kind, (machine_code, bitcode)), descriptor, *rest = payload
        library = name, kind, (machine_code, llvm.parse_assembly("").as_bitcode())
        target_context.codegen()._engine._defined_symbols.add(descriptor.llvm_cpython_wrapper_name)
        result = super().rebuild(target_context, (library, descriptor, *rest))
        result.library._get_module_for_linking = cache(partial(llvm.parse_bitcode, bitcode))
        return result


class _Cache(FunctionCache):
    """Raises RuntimeError if there is nowhere to write."""

    _impl_class = _Entries

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import all of its compiler. Compiled code needs only the runtime."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def cached(dispatcher: Any) -> Any:
    """Keep what this dispatcher compiles. With nowhere to write, it compiles at every start."""
    if isinstance(dispatcher, Dispatcher):  # NUMBA_DISABLE_JIT leaves a plain function.
        with suppress(RuntimeError):
            dispatcher._cache = _Cache(dispatcher.py_func)  # type: ignore[attr-defined]
    return dispatcher
