"""Lanes: `WIDTH` numbers that a kernel keeps in vector registers, and works on all at once.

The compiler vectorises a plain loop over the blocks, but then every partial sum goes through memory. Lanes
have + - * / among themselves and with floats, and the functions below. All of these exist only inside
kernels. Each has one fixed order of operations, so fresh and cached kernels round alike.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic, lower_builtin, models, register_model

_FEATURES = getattr(config, "CPU_FEATURES", None)
"""Those that Numba compiles for, and names its cache for. None stands for this processor's."""
_HAS_MASKS = "+avx512f" in (codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES)
"""Whether part of a register is loaded or stored as quickly as the whole."""
WIDTH = 16 if _HAS_MASKS else 8
"""The three sums of a congruence must fit the registers."""
Lanes = Any
"""For annotations."""

_INDEX, _SMALL = ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ALIGNMENT, _CACHE_LINE = 8, 64
"""In bytes."""


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_SMALL, len(order)), order))


def _in_every_lane(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, WIDTH), None), value, _SMALL(0))
    return _shuffled(builder, first, [0] * WIDTH)


def _llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}"), arguments)


def _are_operands(*operands: Any) -> bool:
    return all(operand in (_LANES, types.float64) for operand in operands)


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    """`build` takes the builder and a vector for each operand."""
    return lambda _context, builder, _signature, operands: build(
        builder, *(_in_every_lane(builder, operand) for operand in operands)
    )


def _by_llvm(name: str) -> Callable[..., Any]:
    return lambda builder, *operands: _llvm(builder, f"{name}.v{WIDTH}f64", _VECTOR, *operands)


def _extend(functions: list[Any], build: Callable[..., Any], arity: int = 2) -> None:
    """Let these functions or operators of Python take lanes."""
    for function in functions:

        @infer_global(function)
        class Template(AbstractTemplate):
            def generic(self, operands: tuple[Any, ...], _keywords: Any) -> Any:
                return _LANES(*operands) if _LANES in operands and _are_operands(*operands) else None

        mixed = [(_LANES, types.float64), (types.float64, _LANES)] if arity == 2 else []
        for operands in [(_LANES,) * arity, *mixed]:
            lower_builtin(function, *operands)(_lowering(build))


_extend([operator.add, operator.iadd], ir.IRBuilder.fadd)
_extend([operator.sub], ir.IRBuilder.fsub)
_extend([operator.mul], ir.IRBuilder.fmul)
_extend([operator.truediv], ir.IRBuilder.fdiv)
_extend([abs], _by_llvm("fabs"), arity=1)


def _filled(_typing: Any, value: Any) -> Any:
    """The same float in every lane."""
    return _LANES(types.float64), _lowering(lambda _builder, vector: vector)


def _add_product(_typing: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a b, with one rounding on a processor that can do that."""
    if not _are_operands(total, a, b):
        return None
    return _LANES(total, a, b), _lowering(
        lambda builder, total, a, b: _by_llvm("fmuladd")(builder, a, b, total)
    )


def _root(_typing: Any, lanes: Any) -> Any:
    """The square root of the absolute value."""
    return _LANES(_LANES), _lowering(
        lambda builder, a: _by_llvm("sqrt")(builder, _by_llvm("fabs")(builder, a))
    )


def _where_above(_typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """In each lane, `then if a > b else otherwise`."""

    def build(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)

    return (_LANES(a, b, then, otherwise), _lowering(build)) if _are_operands(a, b, then, otherwise) else None


def _summed(_typing: Any, lanes: Any) -> Any:
    """The sum over the lanes."""

    def build(builder: Any, vector: Any) -> Any:
        while (half := vector.type.count // 2) > 0:
            low, high = (_shuffled(builder, vector, [*range(start, start + half)]) for start in (0, half))
            vector = builder.fadd(low, high)
        return builder.extract_element(vector, _SMALL(0))

    return types.float64(_LANES), _lowering(build)


def _nonzero_bits(_typing: Any, lanes: Any) -> Any:
    """An integer with bit k set if lane k is not zero."""

    def build(builder: Any, vector: Any) -> Any:
        is_set = builder.fcmp_unordered("!=", vector, ir.Constant(_VECTOR, None))
        return builder.zext(builder.bitcast(is_set, ir.IntType(WIDTH)), _INDEX)

    return types.int64(_LANES), _lowering(build)


def _is_place(array: Any, index: Any) -> bool:
    is_plain = isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"
    return is_plain and isinstance(index, types.BaseTuple) and len(index) == array.ndim


def _place(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """The address of an index; whether to take all `WIDTH` entries from there on; or else which lanes."""
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, arguments[0])
    index = cgutils.unpack_tuple(builder, arguments[1])
    address = cgutils.get_item_pointer(context, builder, array_type, array, index)
    left = builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], index[-1])
    numbers = ir.Constant(ir.VectorType(_INDEX, WIDTH), [*range(WIDTH)])
    mask = builder.icmp_signed("<", numbers, _in_every_lane(builder, left))
    is_whole = cgutils.false_bit if _HAS_MASKS else builder.icmp_signed(">=", left, _INDEX(WIDTH))
    return builder.bitcast(address, _VECTOR.as_pointer()), is_whole, mask


def _load(_typing: Any, array: Any, index: Any) -> Any:
    """The entries of a C array from an index on, along the last axis. Beyond its end they are 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, is_whole, mask = _place(context, builder, signature, arguments)
        lanes = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                builder.store(builder.load(address, align=_ALIGNMENT), lanes)
            with partial:
                masked = address, _SMALL(_ALIGNMENT), mask, ir.Constant(_VECTOR, None)
                builder.store(_llvm(builder, f"masked.load.v{WIDTH}f64.p0", _VECTOR, *masked), lanes)
        return builder.load(lanes)

    return (
        (_LANES(array, types.UniTuple(types.int64, array.ndim)), generate)
        if _is_place(array, index)
        else None
    )


def _store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The reverse of `load`. Lanes beyond the end of the last axis are dropped."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, is_whole, mask = _place(context, builder, signature, arguments)
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                builder.store(arguments[2], address, align=_ALIGNMENT)
            with partial:
                masked = arguments[2], address, _SMALL(_ALIGNMENT), mask
                _llvm(builder, f"masked.store.v{WIDTH}f64.p0", ir.VoidType(), *masked)
        return context.get_dummy_value()

    if not _is_place(array, index):
        return None
    return types.none(array, types.UniTuple(types.int64, array.ndim), _LANES), generate


def _prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """A hint that the lanes at this index will soon be used. It may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.bitcast(_place(context, builder, signature, arguments)[0], cgutils.voidptr_t)
        for_reading, to_second_level, of_data = _SMALL(0), _SMALL(2), _SMALL(1)
        for offset in range(_CACHE_LINE - 1, _ALIGNMENT * WIDTH, _CACHE_LINE):
            address = builder.gep(start, [_SMALL(offset)])
            _llvm(builder, "prefetch.p0", ir.VoidType(), address, for_reading, to_second_level, of_data)
        return context.get_dummy_value()

    if not _is_place(array, index):
        return None
    return types.none(array, types.UniTuple(types.int64, array.ndim)), generate


filled: Any = intrinsic(_filled)
add_product: Any = intrinsic(_add_product)
root: Any = intrinsic(_root)
where_above: Any = intrinsic(_where_above)
summed: Any = intrinsic(_summed)
nonzero_bits: Any = intrinsic(_nonzero_bits)
lowest_bit: Any = trailing_zeros
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
prefetch: Any = intrinsic(_prefetch)
