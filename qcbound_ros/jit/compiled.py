"""The `kernel` decorator: Numba, without the GIL, cached outside the install."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, types
from numba.core.pythonapi import NativeValue, PythonAPI

from .counting import CountingCompiler, PlainlyCounted
from .dispatch import Kernel
from .kernel_cache import cached

# Kernels read how they are compiled from this file.
_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Boxing(PythonAPI):
    """Takes arguments from Python and gives results back, with less work than Numba does for that."""

    def to_native_value(self, numba_type: Any, python_object: Any) -> Any:
        """Numba converts each number, in case it has another type. But its type chose this code."""
        if numba_type == types.float64:
            return NativeValue(self.float_as_double(python_object))
        if numba_type == types.int64:
            return NativeValue(self.long_as_longlong(python_object), is_error=self.c_api_error())
        return super().to_native_value(numba_type, python_object)

    def unserialize(self, structptr: Any) -> Any:
        """Numba unpickles the class of each array and named tuple that it returns. This keeps the first."""
        if self.module.globals.get(structptr.name) is not structptr:  # Known only at run time: an exception.
            return super().unserialize(structptr)
        builder, name = self.builder, f"{structptr.name}.kept"
        if name not in self.module.globals:
            variable = cgutils.add_global_variable(self.module, self.pyobj, name)
            variable.linkage, variable.initializer = "internal", self.get_null_object()
        kept = self.module.globals[name]
        with builder.if_then(cgutils.is_null(builder, builder.load(kept)), likely=False):
            builder.store(super().unserialize(structptr), kept)
        value = builder.load(kept)
        self.incref(value)
        return value


class _Compiler(CountingCompiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        context = self.state.targetctx
        context.get_python_api = lambda builder: _Boxing(context, builder)
        self.state.library = PlainlyCounted(context.codegen(), "kernel")


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use. Division by zero gives inf or NaN, as in NumPy.

    There is no fast-math. With fused multiplies, freshly compiled code and the same code from the cache
    round differently, and the first run would not give the same digits as the next.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(_Function, cached(Kernel(function, targetoptions=options, pipeline_class=_Compiler)))
