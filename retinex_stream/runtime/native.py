"""What compiled code needs to share work without the GIL: atomics, and calls by address."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from retinex_stream.runtime.compiler import ENTRY
from retinex_stream.runtime.vector_types import call_llvm, has_feature

_WORD, _INT, _ADDRESS = ir.IntType(64), ir.IntType(32), cgutils.voidptr_t


@intrinsic
def atomic_read(_: Any, words: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(builder.gep(arguments[0], [arguments[1]]), "seq_cst", 8)

    return types.int64(words, types.intp), build


def _atomic_update(operation: str) -> Any:
    @intrinsic
    def update(_: Any, words: Any, index: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = builder.gep(arguments[0], [arguments[1]])
            return builder.atomic_rmw(operation, address, arguments[2], "seq_cst")

        return types.int64(words, types.intp, types.int64), build

    return update


atomic_add, atomic_swap = _atomic_update("add"), _atomic_update("xchg")  # both give the old value


@intrinsic
def atomic_replace(_: Any, words: Any, index: Any, old: Any, new: Any) -> Any:
    """Write `new` only if the word is still `old`. True if it was."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(arguments[0], [arguments[1]])
        return builder.extract_value(builder.cmpxchg(address, *arguments[2:], "seq_cst"), 1)

    return types.boolean(words, types.intp, types.int64, types.int64), build


@intrinsic
def pause(_: Any) -> Any:
    """Tells the processor that this is a waiting loop, which lets a sibling thread run faster."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if has_feature(context, "sse2"):
            call_llvm(builder, "llvm.x86.sse2.pause", ir.VoidType())

    return types.void(), build


@intrinsic
def call_c(_: Any, function: Any, pointer: Any, number: Any) -> Any:
    """Call a C function that takes a pointer and an int, or fewer, and ignore its result."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [_ADDRESS, _INT])
        values = [builder.inttoptr(arguments[1], _ADDRESS), builder.trunc(arguments[2], _INT)]
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

    return types.void(types.int64, types.int64, types.int64), build


@intrinsic
def words_at(_: Any, address: Any) -> Any:
    """A pointer to int64."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], _WORD.as_pointer())

    return types.CPointer(types.int64)(types.int64), build


@intrinsic(prefer_literal=True)
def stack_words(_: Any, count: Any) -> Any:
    """The address of a constant count of words, which last until the function returns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            words = builder.alloca(_WORD, count.literal_value)
        return builder.ptrtoint(words, _WORD)

    return types.int64(count), build


@intrinsic
def call_entry(_: Any, entry: Any, step: Any, scratch: Any, start: Any, stop: Any) -> Any:
    """Call a kernel by its address. Not 0 if it raised."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.call(builder.inttoptr(arguments[0], ENTRY.as_pointer()), arguments[1:])

    return types.int64(*[types.int64] * 5), build
