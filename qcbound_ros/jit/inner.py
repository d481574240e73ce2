"""The `inner` decorator, for the parts that kernels are made of.

Numba optimises each function and makes machine code for it, and then does both again inside each of its
callers. With calls ten deep, that takes minutes. An inner function is only translated and tidied; the
kernel that it ends up in is optimised, once. For callers that are not compiled it stays plain Python.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeVar

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer, infer_global
from numba.extending import lower_builtin

from .counting import CountingCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Translation(JITCodeLibrary):
    """Code that is only ever linked into other code.

    Attributes:
        callees: the translations that it reaches, each after one that calls it. Only a kernel links them in;
            a copy at every level of calls would take hundreds of megabytes.
    """

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.callees: list[_Translation] = []

    def add_linking_library(self, library: Any) -> None:
        if not isinstance(library, _Translation):
            super().add_linking_library(library)
        elif library not in self.callees:
            self.callees.append(library)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Translated(NamedTuple):
    """What a caller needs of the compiler's result. The rest of that is large, and is let go."""

    signature: Any
    descriptor: Any
    library: _Translation


@cache
def _translated(function: Callable[..., Any], arguments: tuple[Any, ...]) -> _Translated:
    flags: Any = compiler.Flags()
    flags.nrt, flags.error_model = True, "numpy"
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _Translation(target.codegen(), function.__qualname__)
    result = CountingCompiler(typing, target, library, arguments, None, flags, {}).compile_extra(function)
    return _Translated(result.signature, result.fndesc, library)


def inner(function: _Function) -> _Function:
    """Kernels, and other inner functions, may call `function` with arguments by position."""

    @infer
    class Template(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return (
                None if keywords else _translated(function, tuple(map(types.unliteral, arguments))).signature
            )

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = _translated(function, signature.args)
        context.add_linking_libs([result.library, *result.library.callees])
        return context.call_internal(builder, result.descriptor, signature, arguments)

    infer_global(function, types.Function(Template))
    return function
