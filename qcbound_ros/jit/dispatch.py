"""A quick way into a kernel that takes named tuples.

At each call Numba spells out the name of every field of every named tuple, to look up the arguments' types.
That takes longer than most kernels do. Here the types of one call become a list of checks on the objects'
headers. A later call that passes them goes straight to the same machine code, and any other goes to Numba.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from .kernel_cache import cached

# Kernels read the columns of a table of checks, which are the fields of _Check.
_SOURCE, _OFFSET, _MASK, _EXPECTED, _ALSO = range(5)

# Offsets in bytes, by the C interfaces of Python and NumPy. Where they differ, the checks fail.
_WORD, _HEAD = np.dtype(np.intp).itemsize, object.__basicsize__
_CLASS = _HEAD - _WORD
_TUPLE_LENGTH, _TUPLE_ITEMS = _HEAD, tuple.__basicsize__
_ARRAY_NDIM, _ARRAY_DTYPE, _ARRAY_FLAGS = _HEAD + _WORD, _HEAD + 5 * _WORD, _HEAD + 6 * _WORD
_DTYPE_LETTERS = _HEAD + _WORD
_C_ORDER, _F_ORDER, _ALIGNED, _WRITEABLE = 0x1, 0x2, 0x100, 0x400
_ALL_BITS, _INT_BITS, _THREE_BYTES = -1, 0x7FFFFFFF, 0xFFFFFF
_SCALARS = ((float, np.float64), (int, np.intp), (bool, np.bool_), (type(None), type(None)))
"""Each pair is one type to Numba."""
_SUPPORTED = sys.byteorder == "little" and getattr(sys, "_is_gil_enabled", lambda: True)()


class _Check(NamedTuple):
    """Reads one word of an object. With no mask it only finds the address of another object."""

    source: int
    """The check that found the object's address, counted from 1; 0 for the tuple of arguments."""
    offset: int
    mask: int = 0
    expected: int = 0
    also: int = 0
    """A second value that passes."""


def _add_checks(value: Any, source: int, checks: list[_Check]) -> None:
    """For an object to have the type of `value`. Raises TypeError for a kind that is not covered.

    The class comes first, and a tuple's length before its items, so that no check reads outside an object.
    """

    def expect(source: int, offset: int, expected: int, mask: int = _ALL_BITS) -> None:
        checks.append(_Check(source, offset, mask, expected & mask, expected & mask))

    def follow(offset: int) -> int:
        checks.append(_Check(source, offset))
        return len(checks)

    if isinstance(value, tuple):
        expect(source, _CLASS, id(type(value)))
        expect(source, _TUPLE_LENGTH, len(value))
        for index, item in enumerate(value):
            _add_checks(item, follow(_TUPLE_ITEMS + index * _WORD), checks)
    elif type(value) is np.ndarray and value.dtype.kind in "bif":
        order = _C_ORDER if value.flags.c_contiguous else _C_ORDER | _F_ORDER
        letters = (value.dtype.kind + value.dtype.char + value.dtype.byteorder).encode()
        expect(source, _CLASS, id(np.ndarray))
        expect(source, _ARRAY_NDIM, value.ndim, _INT_BITS)
        expect(source, _ARRAY_FLAGS, value.flags.num, order | _ALIGNED | _WRITEABLE)
        expect(follow(_ARRAY_DTYPE), _DTYPE_LETTERS, int.from_bytes(letters, "little"), _THREE_BYTES)
    elif pair := next((pair for pair in _SCALARS if type(value) in pair), None):
        checks.append(_Check(source, _CLASS, _ALL_BITS, id(pair[0]), id(pair[1])))
    else:
        raise TypeError(type(value))


@intrinsic
def _word_at(_: Any, address: Any) -> Any:
    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], arguments[0].type.as_pointer()))

    return numba.intp(numba.intp), load


@cached
@numba.njit
def _passes(address: int, checks: Any, words: Any) -> bool:
    """It keeps the GIL, so threads can share `words`, which has room for the address and each word read."""
    words[0] = address
    for k in range(len(checks)):
        words[k + 1] = _word_at(words[checks[k, _SOURCE]] + checks[k, _OFFSET])  # type: ignore[call-arg]
        bits = words[k + 1] & checks[k, _MASK]
        if bits != checks[k, _EXPECTED] and bits != checks[k, _ALSO]:
            return False
    return True


def _shortcut(example: tuple[Any, ...], entry: Callable[..., Any], otherwise: Callable[..., Any]) -> Any:
    """A function that gives `entry` the arguments that have the example's types."""
    listed: list[_Check] = []
    _add_checks(example, 0, listed)
    checks, words = np.array(listed, np.intp), np.zeros(len(listed) + 1, np.intp)

    def call(*arguments: Any, **keywords: Any) -> Any:
        if not keywords and _passes(id(arguments), checks, words):
            return entry(*arguments)
        return otherwise(*arguments, **keywords)

    return call


def _has_fields(value: Any) -> bool:
    return isinstance(value, tuple) and (type(value) is not tuple or any(map(_has_fields, value)))


class Kernel(CPUDispatcher):
    """Numba's dispatcher, with a shortcut for each set of types that it compiles or loads for a call."""

    __call__: Any = property(attrgetter("_call"))

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._call = super().__call__

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        entry = super()._compile_for_args(*arguments, **keywords)  # type: ignore[misc]
        if _SUPPORTED and _has_fields(arguments):
            with suppress(TypeError):
                shortcut = _shortcut(arguments, entry, self._call)
                if tuple(map(numba.typeof, arguments)) in self.overloads:  # Or it depends on their values.
                    self._call = shortcut
        return entry
