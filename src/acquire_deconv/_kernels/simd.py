"""A vector of 16 floats for kernels, with ordinary arithmetic.

The compiler cannot vectorise butterflies, transposes or loops over a table of taps by itself.
LLVM maps these vectors onto whatever registers the processor has. Memory is reached through raw
pointers without bounds checks: callers in this package check shapes first.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
Vector: TypeAlias = Any
Pointer: TypeAlias = Any

_INDEX = ir.IntType(32)
_FLAGS = ("contract", "nsz")


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


register_model(_VectorType)(_VectorModel)


def _primitive(typer: Callable[..., Any]) -> Callable[..., Any]:
    made: Callable[..., Any] = intrinsic(typer)
    return made


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, LANES), list(values))


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, _indices([0] * LANES))


def _address(builder: Any, base: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(base, [offset]), vector.as_pointer())


def _first_lanes(builder: Any, count: Any) -> Any:
    limit = _repeat(builder, builder.trunc(count, _INDEX))
    return builder.icmp_signed("<", _indices(range(LANES)), limit)


def _call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


@_primitive
def pointer(_: Any, array: Any, offset: Any) -> Any:
    """``pointer(array, offset)``: the address of an element of a flat array or of a pointer."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        base = values[0]
        if isinstance(array, types.Array):
            base = context.make_array(array)(context, builder, base).data
        return builder.gep(base, [values[1]])

    return types.CPointer(array.dtype)(array, types.intp), build


@_primitive
def splat(_: Any, like: Any, value: Any) -> Any:
    """``splat(like, value)``: ``value`` in every lane, in the precision of ``like``."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, values[1])

    return _VectorType(like.dtype)(like, like.dtype), build


@_primitive
def load(_: Any, base: Any, offset: Any) -> Any:
    """``load(pointer, offset)``: 16 consecutive values."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(builder, values[0], values[1], vector), align=4)

    return _VectorType(base.dtype)(base, types.intp), build


@_primitive
def store(_: Any, base: Any, offset: Any, vector: Any) -> Any:
    """``store(pointer, offset, vector)``."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(builder, values[0], values[1], values[2].type), align=4)

    return types.void(base, types.intp, vector), build


@_primitive
def load_first(_: Any, base: Any, offset: Any, count: Any) -> Any:
    """``load_first(pointer, offset, count)``: at most ``count`` values, then zeros."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        address = _address(builder, values[0], values[1], vector)
        result = cgutils.alloca_once(builder, vector)
        whole = builder.icmp_signed(">=", values[2], values[2].type(LANES))
        with builder.if_else(whole, likely=True) as (full, partial):
            with full:
                builder.store(builder.load(address, align=4), result)
            with partial:
                name = f"llvm.masked.load.v{LANES}f{base.dtype.bitwidth}.p0"
                arguments = [address, _INDEX(4), _first_lanes(builder, values[2]), vector(None)]
                builder.store(_call(builder, name, vector, arguments), result)
        return builder.load(result)

    return _VectorType(base.dtype)(base, types.intp, types.intp), build


@_primitive
def store_first(_: Any, base: Any, offset: Any, count: Any, vector: Any) -> Any:
    """``store_first(pointer, offset, count, vector)``: at most ``count`` values."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(builder, values[0], values[1], values[3].type)
        whole = builder.icmp_signed(">=", values[2], values[2].type(LANES))
        with builder.if_else(whole, likely=True) as (full, partial):
            with full:
                builder.store(values[3], address, align=4)
            with partial:
                name = f"llvm.masked.store.v{LANES}f{base.dtype.bitwidth}.p0"
                arguments = [values[3], address, _INDEX(4), _first_lanes(builder, values[2])]
                _call(builder, name, ir.VoidType(), arguments)

    return types.void(base, types.intp, types.intp, vector), build


@_primitive
def prefetch(_: Any, base: Any, offset: Any) -> Any:
    """``prefetch(pointer, offset)``: ask for a line of memory early. Any address will do."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(builder.gep(values[0], [values[1]]), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, *map(_INDEX, (0, 2, 1))])

    return types.void(base, types.intp), build


@_primitive
def transpose(_: Any, source: Any, source_pitch: Any, target: Any, target_pitch: Any) -> Any:
    """``transpose(source, pitch, target, pitch)``: copy a 16 by 16 block, rows to columns."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        four, eight = (ir.VectorType(context.get_value_type(source.dtype), n) for n in (4, 8))

        def at(block: Any, row: int, column: int, vector: Any) -> Any:
            base, pitch = block
            offset = builder.add(builder.mul(pitch, pitch.type(row)), pitch.type(column))
            return _address(builder, base, offset, vector)

        def mixed(a: Any, b: Any, *order: int) -> Any:
            return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, 8), list(order)))

        # Two 4 by 4 blocks side by side, so that no shuffle crosses 128 bits, which is slow.
        for x, y in product(range(0, LANES, 4), range(0, LANES, 8)):
            rows = [builder.load(at(values[:2], y + k, x, four), align=4) for k in range(8)]
            a, b, c, d = (mixed(rows[k], rows[k + 4], *range(8)) for k in range(4))
            for half in (0, 2):
                zipped = [k + half for k in (0, 8, 1, 9, 4, 12, 5, 13)]
                upper, lower = mixed(a, b, *zipped), mixed(c, d, *zipped)
                for odd in (0, 1):
                    column = mixed(upper, lower, *(k + 2 * odd for k in (0, 1, 8, 9, 4, 5, 12, 13)))
                    builder.store(column, at(values[2:], x + half + odd, y, eight), align=4)

    return types.void(source, types.intp, target, types.intp), build


@_primitive
def sqrt(_: Any, vector: Any) -> Any:
    """The square root of each lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = f"llvm.sqrt.v{LANES}f{vector.dtype.bitwidth}"
        return _call(builder, name, values[0].type, list(values))

    return vector(vector), build


def _lanewise(instruction: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    """An operation on two vectors, or on a vector and a number."""

    def typer(_: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, _VectorType) else right

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            a, b = (v if isinstance(v.type, ir.VectorType) else _repeat(builder, v) for v in values)
            return instruction(builder, a, b)

        return vector(*(t if t == vector else vector.dtype for t in (left, right))), build

    return _primitive(typer)


def _define(symbols: tuple[Any, ...], instruction: str) -> None:
    operation = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FLAGS))

    def choose(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return operation(left, right)

        return apply if isinstance(left, _VectorType) or isinstance(right, _VectorType) else None

    for symbol in symbols:
        overload(symbol, jit_options={"forceinline": True})(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
# Both return their first argument if it is NaN.
maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a))
minimum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), b, a))
