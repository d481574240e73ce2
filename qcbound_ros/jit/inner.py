"""Decorators for the parts that kernels are made of."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inner(function: _Function) -> _Function:
    """Kernels and other inner functions may call `function`. For other callers it stays plain Python."""
    register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function)
    return function


def inlined(function: _Function) -> _Function:
    """An inner function for the body of a loop that must vectorise, which no call may remain in."""
    register_jitable(error_model="numpy", no_cfunc_wrapper=True, forceinline=True)(function)
    return function
