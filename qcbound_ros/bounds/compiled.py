"""The `kernel` decorator: Numba, without the GIL, cached outside the install."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.core.pythonapi import PythonAPI
from numpy.typing import NDArray

from .counting import CountingCompiler, PlainlyCounted
from .dispatch import Kernel
from .kernel_cache import cached

# Kernels read how they are compiled from this file.
Array = NDArray[np.float64]
_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Boxing(PythonAPI):
    """Numba asks Python to unpickle the class of every array and named tuple that it returns, at every call.

    This keeps each class after the first.
    """

    def unserialize(self, structptr: Any) -> Any:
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
