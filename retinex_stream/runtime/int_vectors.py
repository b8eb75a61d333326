"""Explicit vectors of 32 int16. An instruction does twice the work, and nothing is converted.

Pictures are held in 15 bits, so that any difference fits. Shares are in units of 1 / ONE.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from retinex_stream.runtime.float_vectors import Vector, most
from retinex_stream.runtime.jit import inline
from retinex_stream.runtime.simd import Pointer
from retinex_stream.runtime.vector_types import (
    FLOATS,
    WORDS,
    call_in_parts,
    call_llvm,
    has_feature,
    is_arm,
    operands,
    samples_at,
    shuffled,
)

WORD_LANES, DEPTH = 32, 15
ONE = 1 << DEPTH
UNCHANGED = ONE // 2  # no change, in a plane of changes
_WORDS, _INTS = WORDS.machine, ir.VectorType(ir.IntType(32), WORD_LANES)


@intrinsic
def read_words(_: Any, pointer: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = samples_at(builder, arguments, WORD_LANES, pointer.dtype)
        return builder.zext(builder.load(address, align=1), _WORDS)

    return WORDS(pointer, types.intp), build


@intrinsic
def write_words(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = samples_at(builder, arguments, WORD_LANES, types.uint16)
        builder.store(arguments[2], address, align=1)

    return types.void(pointer, types.intp, WORDS), build


def _half_rows(builder: Any, arguments: Any, dtype: Any) -> list[Any]:
    pointer, index, stride = arguments[:3]
    places = index, builder.add(index, stride)
    return [samples_at(builder, (pointer, place), WORD_LANES // 2, dtype) for place in places]


@intrinsic
def read_two_rows(_: Any, pointer: Any, index: Any, stride: Any) -> Any:
    """16 codes, and the 16 that lie `stride` samples further on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = [builder.load(at, align=1) for at in _half_rows(builder, arguments, pointer.dtype)]
        return builder.zext(shuffled(builder, rows, range(WORD_LANES)), _WORDS)

    return WORDS(pointer, types.intp, types.intp), build


@intrinsic
def write_two_rows(_: Any, pointer: Any, index: Any, stride: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for first, at in zip((0, 16), _half_rows(builder, arguments, types.uint16), strict=True):
            builder.store(shuffled(builder, arguments[3:], range(first, first + 16)), at, align=1)

    return types.void(pointer, types.intp, types.intp, WORDS), build


def _binary(compute: Callable[[Any, Any, Any, Any], Any], result: Any = WORDS) -> Any:
    @intrinsic
    def function(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = operands(context, builder, signature, arguments, WORDS)
            return compute(context, builder, *values)

        return result(first, second), build

    return function


def _saturating(name: str) -> Any:
    return _binary(
        lambda _, builder, *values: call_llvm(builder, f"llvm.{name}.sat.v32i16", _WORDS, *values)
    )


held_sum = _saturating("sadd")  # stops at the ends of int16
surplus = _saturating("usub")  # max(a - b, 0), of unsigned words


@_binary
def midway(context: Any, builder: Any, first: Any, second: Any) -> Any:
    """The mean of unsigned words, rounded up."""
    if native := _on_x86(context, builder, "pavg.w", _WORDS, first, second):
        return native
    total = builder.add(builder.zext(first, _INTS), builder.zext(second, _INTS))
    return builder.trunc(builder.lshr(builder.add(total, _INTS(1)), _INTS(1)), _WORDS)


@_binary
def _high_product(context: Any, builder: Any, first: Any, second: Any) -> Any:
    if native := _on_x86(context, builder, "pmulhu.w", _WORDS, first, second):
        return native
    product = builder.mul(builder.zext(first, _INTS), builder.zext(second, _INTS))
    return builder.trunc(builder.lshr(product, _INTS(16)), _WORDS)


def _on_x86(context: Any, builder: Any, instruction: str, result: Any, *values: Any) -> Any:
    """An instruction that LLVM does not find by itself, or None where there is none."""
    if has_feature(context, "avx512bw"):
        return call_llvm(builder, f"llvm.x86.avx512.{instruction}.512", result, *values)
    name = instruction.replace("pmaddw.d", "pmadd.wd")
    if has_feature(context, "avx2"):
        return call_in_parts(builder, f"llvm.x86.avx2.{name}", 2, result, *values)
    if has_feature(context, "ssse3"):
        name = f"ssse3.{name}.128" if name == "pmul.hr.sw" else f"sse2.{name}"
        return call_in_parts(builder, f"llvm.x86.{name}", 4, result, *values)
    return None


def _share_of(context: Any, builder: Any, first: Any, second: Any) -> Any:
    if native := _on_x86(context, builder, "pmul.hr.sw", _WORDS, first, second):
        return native
    if is_arm(context):
        return call_in_parts(builder, "llvm.aarch64.neon.sqrdmulh.v8i16", 4, _WORDS, first, second)
    product = builder.mul(builder.sext(first, _INTS), builder.sext(second, _INTS))
    return builder.trunc(builder.ashr(builder.add(product, _INTS(ONE // 2)), _INTS(DEPTH)), _WORDS)


def _paired_products(context: Any, builder: Any, first: Any, second: Any) -> Any:
    pairs = ir.VectorType(ir.IntType(32), WORD_LANES // 2)
    sums = _on_x86(context, builder, "pmaddw.d", pairs, first, second)
    if sums is None:
        wide = builder.mul(builder.sext(first, _INTS), builder.sext(second, _INTS))
        sums = builder.add(*(shuffled(builder, [wide], range(at, 32, 2)) for at in (0, 1)))
    return builder.sitofp(sums, FLOATS.machine)


share_of = _binary(_share_of)  # a * b / ONE, rounded
paired_products = _binary(_paired_products, FLOATS)  # a[0] * b[0] + a[1] * b[1], and so on


@intrinsic
def write_halved(_: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """The means of neighbouring pairs of 15-bit words, rounded down: 16 codes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sides = (shuffled(builder, arguments[2:], range(at, WORD_LANES, 2)) for at in (0, 1))
        sums = builder.add(*sides)
        address = samples_at(builder, arguments, WORD_LANES // 2, types.uint16)
        builder.store(builder.lshr(sums, sums.type(1)), address, align=1)

    return types.void(pointer, types.intp, WORDS), build


@intrinsic
def as_pairs(_: Any, vector: Any) -> Any:
    """Unsigned words as floats: the even ones and the odd ones."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(ir.IntType(32), WORD_LANES // 2)
        pairs = builder.bitcast(arguments[0], kind)
        parts = builder.and_(pairs, kind(0xFFFF)), builder.lshr(pairs, kind(16))
        floats = [builder.sitofp(part, FLOATS.machine) for part in parts]
        return context.make_tuple(builder, signature.return_type, floats)

    return types.UniTuple(FLOATS, 2)(WORDS), build


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_llvm(builder, "llvm.abs.v32i16", _WORDS, arguments[0], ir.IntType(1)(0))

    return WORDS(WORDS), build


def widening(depth: int, scale: float) -> tuple[int, int]:
    """The two factors with which `read_widened` multiplies codes of that depth by `scale`."""
    return 1 << 16 - depth, round(scale * (1 << depth))


@inline
def widened(codes: Vector, to_top: int, fraction: int) -> Vector:
    return _high_product(codes * to_top, fraction)


@inline
def read_widened(codes: Pointer, x: int, to_top: int, fraction: int) -> Vector:
    return widened(read_words(codes, x), to_top, fraction)


@inline
def grown(words: Vector, growth: int, zero: int) -> Vector:
    """The words moved away from `zero` by `growth` / ONE of their distance, within 15 bits."""
    return most(held_sum(words, share_of(words - zero, growth)), 0)


@intrinsic
def write_interleaved(_: Any, pointer: Any, index: Any, even: Any, odd: Any) -> Any:
    """64 words, from each vector in turn."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = [lane // 2 + lane % 2 * WORD_LANES for lane in range(2 * WORD_LANES)]
        address = samples_at(builder, arguments, 2 * WORD_LANES, types.uint16)
        builder.store(shuffled(builder, arguments[2:], order), address, align=1)

    return types.void(pointer, types.intp, WORDS, WORDS), build


def word_stretcher(factor: int) -> Any:
    """A function from cells -1, 0, 1... to the first 32 pixels, enlarged linearly by `factor`."""
    places = [(pixel + 0.5) / factor + 0.5 for pixel in range(WORD_LANES)]

    @intrinsic
    def stretch(_: Any, cells: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            left, right = (
                shuffled(builder, arguments, [int(place) + side for place in places])
                for side in (0, 1)
            )
            shares = _WORDS([round(place % 1 * ONE) for place in places])
            return builder.add(left, _share_of(context, builder, builder.sub(right, left), shares))

        return WORDS(WORDS), build

    return stretch
