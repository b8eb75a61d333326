"""Operations that let a kernel's loop vectorise.

Indexing an array checks for negative indices and counts references, and libm's `log` is a call.
Either keeps LLVM from using vector instructions, so kernels use these instead.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from retinex_stream.runtime.compiler import inline

Pointer: TypeAlias = Any  # to a row's first sample; indexing it is unchecked
f32: Any = np.float32  # a bare literal is a float64, and would widen the whole expression

LN2 = 0.6931471805599453
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)


@intrinsic
def row(_: Any, array: Any, *indices: Any) -> Any:
    """`row(a, y)` or `row(a, channel, y)`: a pointer to a row. It does not keep `a` alive."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fields = context.make_array(array)(context, builder, arguments[0])
        address = builder.bitcast(fields.data, cgutils.voidptr_t)
        strides = cgutils.unpack_tuple(builder, fields.strides)
        values = cgutils.unpack_tuple(builder, arguments[1])
        for index, kind, stride in zip(values, signature.args[1], strides, strict=False):
            offset = builder.mul(context.cast(builder, index, kind, types.intp), stride)
            address = builder.gep(address, [offset])
        return builder.bitcast(address, fields.data.type)

    return types.CPointer(array.dtype)(array, types.StarArgTuple.from_types(indices)), build


@intrinsic
def advance(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer moved by `count` samples."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.intp), build


def _viewer(dtype: Any) -> Any:
    @intrinsic
    def view(_: Any, pointer: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(dtype)(pointer), build

    return view


# For scratch rows.
as_words, as_ints, as_doubles = map(_viewer, (types.uint16, types.int32, types.float64))


def _float_operation(comparison: str) -> Any:
    @intrinsic
    def operation(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            chosen = builder.fcmp_ordered(comparison, *arguments, flags=("fast",))
            return builder.select(chosen, *arguments, flags=("fast",))

        return types.float32(types.float32, types.float32), build

    return operation


fmin, fmax = _float_operation("<"), _float_operation(">")


@intrinsic
def choose(_: Any, condition: Any, when_true: Any, when_false: Any) -> Any:
    """One of two float32 values, without a branch."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return types.float32(types.boolean, types.float32, types.float32), build


@intrinsic
def store(_: Any, pointer: Any, index: Any, value: Any, max_code: Any) -> Any:
    """Write a float32 to an integer row, rounded and held within 0..max_code; to a float32
    row, as it is."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, offset, number, limit = arguments
        if pointer.dtype == types.float32:
            builder.store(number, builder.gep(address, [offset]))
            return
        number = builder.fadd(number, _FLOAT(0.5), flags=("fast",))  # joins the caller's offset
        for comparison, bound in ((">", _FLOAT(0)), ("<", limit)):
            inside = builder.fcmp_ordered(comparison, number, bound, flags=("fast",))
            number = builder.select(inside, number, bound, flags=("fast",))
        code = builder.fptosi(number, _INT)
        narrow = builder.trunc(code, ir.IntType(pointer.dtype.bitwidth))
        builder.store(narrow, builder.gep(address, [offset]))

    return types.void(pointer, types.intp, types.float32, types.float32), build


@intrinsic
def _split(_: Any, number: Any) -> Any:
    """(e, m) with number = m * 2**e and m between 2/3 and 4/3."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _INT)
        scale = builder.and_(builder.sub(bits, _INT(0x3F2AAAAB)), _INT(-0x800000))
        exponent = builder.sitofp(builder.ashr(scale, _INT(23)), _FLOAT)
        mantissa = builder.bitcast(builder.sub(bits, scale), _FLOAT)
        return context.make_tuple(builder, signature.return_type, [exponent, mantissa])

    return types.UniTuple(types.float32, 2)(types.float32), build


@intrinsic
def _whole_power(_: Any, number: Any) -> Any:
    """(2**n, number - n) for the whole n nearest to the number."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        biased = builder.fptosi(builder.fadd(arguments[0], _FLOAT(127.5)), _INT)
        power = builder.bitcast(builder.shl(biased, _INT(23)), _FLOAT)
        whole = builder.sitofp(builder.sub(biased, _INT(127)), _FLOAT)
        rest = builder.fsub(arguments[0], whole)
        return context.make_tuple(builder, signature.return_type, [power, rest])

    return types.UniTuple(types.float32, 2)(types.float32), build


@inline
def log2(number: float) -> float:
    """Within 1e-4 for positive numbers, and exact at powers of two."""
    exponent, mantissa = _split(number)
    t = mantissa - f32(1)
    return exponent + t * (
        f32(1.4415480) + t * (f32(-0.7191348) + t * (f32(0.5235239) + t * f32(-0.4097489)))
    )


@inline
def exp2(number: float) -> float:
    """Within a relative 2e-4 for numbers between -120 and 120, and exact at whole numbers."""
    power, t = _whole_power(number)
    return power * (f32(1) + t * (f32(0.6932830) + t * (f32(0.2422110) + t * f32(0.0550088))))


@inline
def floor(value: float) -> int:
    """`math.floor` would call libm."""
    whole = int(value)
    return whole - (value < f32(whole))


@inline
def clamp(value: float, low: float, high: float) -> float:
    return fmin(fmax(value, low), high)


@inline
def mirror(index: int, size: int) -> int:
    """The sample that any index names when the row is reflected at both ends: ...ba|abc|cb..."""
    if 0 <= index < size:
        return index
    folded = index % (2 * size)
    return min(folded, 2 * size - 1 - folded)
