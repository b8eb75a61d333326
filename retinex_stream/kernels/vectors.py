"""An explicit vector of 16 float32, for the few loops that LLVM cannot vectorise well itself.

It is plain LLVM IR, so it becomes one AVX-512 register, two of AVX2 or four of NEON.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_FLOATS, _INDICES = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(ir.IntType(32), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="retinex_vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


_VECTOR = _Vector()


def _address(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _FLOATS.as_pointer())


@intrinsic
def read(_: Any, pointer: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(builder, *arguments), align=4)

    return _VECTOR(pointer, types.intp), build


@intrinsic
def write(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(builder, *arguments[:2]), align=4)

    return types.void(pointer, types.intp, _VECTOR), build


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_FLOATS(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDICES([0] * LANES))

    return _VECTOR(types.float32), build


def stretcher(factor: int) -> Any:
    """A function from cells -1, 0, 1... to the first 16 pixels, enlarged linearly by `factor`."""
    places = [(pixel + 0.5) / factor + 0.5 for pixel in range(LANES)]

    @intrinsic
    def stretch(_: Any, cells: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            left, right = (
                builder.shuffle_vector(*arguments * 2, _INDICES([int(p) + side for p in places]))
                for side in (0, 1)
            )
            rise = builder.fsub(right, left, flags=("fast",))
            part = builder.fmul(rise, _FLOATS([p % 1 for p in places]), flags=("fast",))
            return builder.fadd(left, part, flags=("fast",))

        return _VECTOR(_VECTOR), build

    return stretch


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def operation(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _VECTOR(_VECTOR, _VECTOR), build

    @overload(symbol)
    def _(first, second):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        if first == second == _VECTOR:  # numba wants this signature and the lambda's identical
            return lambda first, second: operation(first, second)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
