"""The `kernel` decorator: Numba, without the GIL, cached outside the install."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .kernel_cache import cached

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use. Division by zero gives inf or NaN, as in NumPy.

    There is no fast-math. With fused multiplies, freshly compiled code and the same code from the cache
    round differently, and the first run would not give the same digits as the next.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(_Function, cached(numba.njit(function, **options)))
