"""Counts of the references to a kernel's arrays, without the atomic operations that Numba would use.

Those are slow, and no kernel needs them. Each call makes its own counter for every array that it is given or
creates, and starts no thread. It shares none until it has returned.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary

_INCREMENT, _DECREMENT = "NRT_incref", "NRT_decref"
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


class PlainlyCounted(JITCodeLibrary):
    """The code of one kernel. Its own two functions take the place of Numba's, and stay private to it."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()
        module = self.create_ir_module("counting")
        _define(module, _INCREMENT, 1)
        _define(module, _DECREMENT, -1)
        self.add_ir_module(module)

    def _finalize_final_module(self) -> None:
        for name in (_INCREMENT, _DECREMENT):
            self._final_module.get_function(name).linkage = "internal"
        super()._finalize_final_module()
