"""Counts of the references to a kernel's arrays, without the atomic operations that Numba would use.

Those are slow, and no kernel needs them. Each call makes its own counter for every array that it is given or
creates, and starts no thread. It shares none until it has returned.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.datamodel import default_manager
from numba.core.runtime.context import NRTContext

_INCREMENT, _DECREMENT = "NRT_incref", "NRT_decref"
_OF_PYTHON = "_ZN"
"""Begins the name of each function that Numba has made from Python."""
_SIGNATURE = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])


def _define(module: ir.Module, name: str, change: int) -> None:
    """The argument is null, or points to a record that begins with the count."""
    function = ir.Function(module, _SIGNATURE, name)
    function.attributes.add("noinline")  # Numba finds needless pairs of these calls by their names.
    builder, (record,) = ir.IRBuilder(function.append_basic_block()), function.args
    with builder.if_then(cgutils.is_not_null(builder, record)):
        counter = builder.bitcast(record, cgutils.intp_t.as_pointer())
        count = builder.add(builder.load(counter), cgutils.intp_t(change))
        builder.store(count, counter)
        if change < 0:
            with builder.if_then(cgutils.is_null(builder, count)):
                builder.call(ir.Function(module, _SIGNATURE, "NRT_MemInfo_call_dtor"), [record])
    builder.ret_void()


@cache
def _holds_arrays(numba_type: Any) -> bool:
    return bool(default_manager[numba_type].contains_nrt_meminfo())


class _References(NRTContext):
    """Numba looks for counters in every number of every tuple. That would be half of the code to optimise."""

    def get_meminfos(self, builder: Any, numba_type: Any, value: Any) -> list[Any]:
        if not _holds_arrays(numba_type):
            return []
        model = default_manager[numba_type]
        found = [(numba_type, model.get_nrt_meminfo(builder, value))] if model.has_nrt_meminfo() else []
        for member_type, member_of in model.traverse(builder):
            if _holds_arrays(member_type):
                found += self.get_meminfos(builder, member_type, member_of(value))
        return found


class CountingCompiler(Compiler):
    """Each compilation has its own copy of the target context, so other users of Numba see no change."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        context = self.state.targetctx
        context.nrt = _References(context, context.enable_nrt)


class PlainlyCounted(JITCodeLibrary):
    """The code of one kernel. Its own two functions take the place of Numba's, and stay private to it."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()
        module = self.create_ir_module("counting")
        _define(module, _INCREMENT, 1)
        _define(module, _DECREMENT, -1)
        self.add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Left out: the passes over the whole module do the same again."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """A private function with one caller is moved into that, and so is optimised only once."""
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith(_OF_PYTHON):
                function.linkage = "internal"
        super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        for name in (_INCREMENT, _DECREMENT):
            self._final_module.get_function(name).linkage = "internal"
        super()._finalize_final_module()
