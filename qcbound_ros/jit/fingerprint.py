"""What a kernel's machine code depends on.

Numba builds into a kernel every function that it calls, and every constant and type that those read, from
whatever file. Its own cache notices a change to the kernel's file alone, and would run stale code. So the
fingerprint follows every name that the kernel uses to its value, and on from there.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

_VERSIONS = sys.version, numba.__version__, np.__version__
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}
"""Their versions stand for their code."""
_OWN_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
"""This folder holds the compiler's options, and what the lanes do."""


def fingerprint(*values: Any) -> str:
    """Of functions, Numba types and constants. The place and age of their files do not count."""
    description = _VERSIONS, _Walk().describe(values)
    return hashlib.sha256(_OWN_SOURCE + repr(description).encode()).hexdigest()


class _Walk:
    """Describes values in plain data, which is the same in every process."""

    def __init__(self) -> None:
        self._visits: dict[Any, int] = {}

    def describe(self, value: Any, attributes: tuple[str, ...] = ()) -> Any:
        """Of a module, only these `attributes` count."""
        if value is None or type(value) in (int, float, str):
            return value
        if isinstance(value, Enum):
            return self._class(type(value)), value.name
        if isinstance(value, tuple):
            return self._class(type(value)), [self.describe(item) for item in value]
        if is_jitted(value):
            return "kernel", self.describe(value.py_func)
        if isinstance(value, FunctionType):
            return _name(value), None if _in_library(value.__module__) else self._function(value)
        if isinstance(value, ModuleType):
            return value.__name__, None if _in_library(value.__name__) else self._module(value, attributes)
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            return arguments, value.co_code, value.co_names, self.describe(value.co_consts)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, np.ndarray):
            return value.dtype.descr, value.shape, value.strides, value.tobytes()
        if isinstance(value, numba.types.Omitted):
            return "default", self.describe(value.value)
        if isinstance(value, numba.types.Type):  # Its name leaves out a named tuple's fields.
            return value.name, self.describe(value.key)
        return _name(type(value)), repr(value)

    def _function(self, function: FunctionType) -> Any:
        if function in self._visits:
            return self._visits[function]
        self._visits[function] = len(self._visits)
        names = tuple(dict.fromkeys(_names_in(function.__code__)))
        closure = [self.describe(cell.cell_contents, names) for cell in function.__closure__ or ()]
        own = self.describe(function.__code__), self.describe(function.__defaults__)
        return own, closure, self._named(function.__globals__, names)

    def _module(self, module: ModuleType, names: tuple[str, ...]) -> Any:
        if (module, names) in self._visits:
            return self._visits[module, names]
        self._visits[module, names] = len(self._visits)
        return self._named(vars(module), names)

    def _named(self, namespace: dict[str, Any], names: tuple[str, ...]) -> Any:
        return [(name, self.describe(namespace[name], names)) for name in names if name in namespace]

    def _class(self, kind: type) -> Any:
        """Compiled code knows a named tuple's fields by their place, and an enum's members by their value."""
        if issubclass(kind, Enum):
            return _name(kind), [(name, self.describe(item.value)) for name, item in kind.__members__.items()]
        return _name(kind), getattr(kind, "_fields", None), getattr(kind, "_field_defaults", None)


def _names_in(code: CodeType) -> Iterator[str]:
    """Of globals and of attributes, also in nested functions and comprehensions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _in_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _name(item: Any) -> str:
    return f"{item.__module__}.{item.__qualname__}"
