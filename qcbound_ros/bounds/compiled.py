"""The `kernel` decorator: Numba, without the GIL, cached outside the install."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_LEDGER = Path(__file__).with_name("ledger.py")
_COMPILED = re.compile(rb"^@kernel|^@inner|^# Kernels read", re.MULTILINE)
"""A file with no kernel of its own, but with constants or types that kernels read, says so in a comment."""
_Function = TypeVar("_Function", bound=Callable[..., Any])


@cache
def _cache_folder(package: Path) -> str:
    """A folder named for every kernel source of a package.

    Numba notices a change to a kernel's own file, but not to the kernels that it calls. A kernel may
    therefore call only kernels of its own package, and those of the ledger.
    """
    sources = (path.read_bytes() for path in sorted({*package.rglob("*.py"), _LEDGER, Path(__file__)}))
    digest = hashlib.sha256(b"".join(text for text in sources if _COMPILED.search(text))).hexdigest()
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(os.environ.get("NUMBA_CACHE_DIR") or user_cache, "qcbound_ros", digest[:16])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use. Division by zero gives inf or NaN, as in NumPy.

    There is no fast-math. With fused multiplies, freshly compiled code and the same code from the cache
    round differently, and the first run would not give the same digits as the next.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    root = Path(__file__).parent.parent
    source = Path(function.__code__.co_filename)
    package = root / source.relative_to(root).parts[0]
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, _cache_folder(package)
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to write: compile at every start.
        return cast(_Function, numba.njit(**options)(function))
    finally:
        config.CACHE_DIR = before
