"""How a kernel's arguments lie in a step: the words that stand for one call.

Python describes the arguments once, `packer` fills in the words for each call, and the kernel's
entry reads them. So any thread can make the call later, without the GIL.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from ctypes import c_int64
from functools import cache
from inspect import get_annotations
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from retinex_stream.core.buffers import Margin
from retinex_stream.runtime.compiler import WORD
from retinex_stream.runtime.packer import ARRAY, BOOL, FLOAT, INT, RECORD, TUPLE, FormRow
from retinex_stream.runtime.records import Record

# A step's words. A result is written over the arguments.
NEXT, ENTRY, START, STOP, ARGUMENTS = range(5)
MAX_RESULTS = 16

_SCALARS = {int: (INT, types.int64), float: (FLOAT, types.float32), bool: (BOOL, types.boolean)}
_SCRATCH = types.Array(types.float32, 2, "A")


class Argument(NamedTuple):
    """An argument, or an item of one that is a tuple."""

    path: tuple[int, ...]  # of indices, from the tuple of all arguments
    row: FormRow
    numba_type: Any
    margin: Margin | None
    kept: tuple[Any, ...]  # the objects whose `id` is in `row`

    def of(self, arguments: Any) -> Any:
        for index in self.path:
            arguments = arguments[index]
        return arguments


class Layout:
    """For arguments of the same types as these."""

    def __init__(self, name: str, hints: Sequence[Any], arguments: tuple[Any, ...]) -> None:
        if len(arguments) != len(hints):
            raise TypeError(f"{name} takes {len(hints)} arguments, not {len(arguments)}")
        self.parts: list[Argument] = []
        self.words = ARGUMENTS
        self._name = name
        # The last two integers are a band of rows, which each thread gives the entry for itself.
        self.has_band = list(hints[-2:]) == [int, int]
        self._band: dict[tuple[int, ...], int] = {}
        if self.has_band:
            self._band = {(len(hints) - 2,): START, (len(hints) - 1,): STOP}
        self._add((), 0, arguments, None, hints)
        self.words = max(self.words, ARGUMENTS + MAX_RESULTS)
        self.form = form_of([part.row for part in self.parts])
        self.arrays = [part for part in self.parts if part.row.kind == ARRAY]

    def _add(
        self, path: tuple[int, ...], parent: int, value: Any, hint: Any, hints: Sequence[Any] = ()
    ) -> Any:
        own, at, kind = len(self.parts), self._band.get(path, self.words), type(value)
        where = {"parent": parent, "place": path[-1] if path else 0, "at": 8 * at}
        margin, kept = None, (kind, None)
        if isinstance(hint, type) and hint in _SCALARS:
            code, numba_type = _SCALARS[hint]
            row = FormRow(kind=code, python_type=0, **where)
            self.words += path not in self._band
        elif isinstance(value, np.ndarray) and value.ndim:
            if value.strides[-1] != value.itemsize and value.shape[-1] > 1 and value.size:
                raise ValueError(f"{self._name} needs arrays whose last axis is dense")
            dtype = value.dtype
            samples = {"length": value.ndim, "dtype": id(dtype), "itemsize": dtype.itemsize}
            row = FormRow(kind=ARRAY, python_type=id(np.ndarray), **where, **samples)
            numba_type = types.Array(numba.from_dtype(dtype), value.ndim, "A")
            notes = getattr(hint, "__metadata__", ())
            margin, kept = next((x for x in notes if isinstance(x, Margin)), None), (kind, dtype)
            self.words += 1 + 2 * value.ndim
        elif isinstance(value, Record):
            row = FormRow(kind=RECORD, python_type=id(kind), **where)
            numba_type = numba.from_dtype(np.dtype(kind))
            self.words += 1
        elif isinstance(value, tuple):
            row = FormRow(kind=TUPLE, python_type=id(kind), length=len(value), **where)
            self.parts.append(Argument(path, row, None, None, kept))
            hints = hints or _item_hints(value, hint)
            items = [self._add((*path, i), own, x, hints[i]) for i, x in enumerate(value)]
            numba_type = types.BaseTuple.from_types(items, kind)
        else:
            raise TypeError(f"{self._name} cannot take {value!r} as argument {path}")
        self.parts[own : own + 1] = [Argument(path, row, numba_type, margin, kept)]
        return numba_type

    def kinds(self, takes_scratch: bool) -> tuple[Any, ...]:
        return (_SCRATCH,) * takes_scratch + tuple(self.parts[0].numba_type)

    def describe(self, takes_scratch: bool) -> str:
        """All that the machine code depends on."""
        fields = [
            getattr(part.kept[0], "_fields", None) for part in self.parts if not part.row.kind
        ]
        return repr((self.kinds(takes_scratch), fields, self.has_band))

    def build_entry(
        self, takes_scratch: bool, context: Any, builder: Any, given: Any, call: Any
    ) -> None:
        """entry(step, scratch's description, start, stop), which is 0 unless the kernel raised."""
        step, scratch = (builder.inttoptr(word, WORD.as_pointer()) for word in given[:2])
        parts = iter(self.parts)

        def read() -> Any:
            part = next(parts)
            kind, at, numba_type = part.row.kind, part.row.at // 8, part.numba_type
            if kind == TUPLE:
                items = [read() for _ in range(part.row.length)]
                return context.make_tuple(builder, numba_type, items) if part.path else items
            if kind == ARRAY:
                return _array(context, builder, builder.gep(step, [WORD(at)]), numba_type)
            if part.path in self._band:
                return given[2 + at - START]
            word = builder.load(builder.gep(step, [WORD(at)]))
            if kind == RECORD:
                return builder.inttoptr(word, context.get_value_type(numba_type))
            if kind == FLOAT:
                return builder.fptrunc(builder.bitcast(word, ir.DoubleType()), ir.FloatType())
            return builder.trunc(word, ir.IntType(1)) if kind == BOOL else word

        first = [_array(context, builder, scratch, _SCRATCH)] if takes_scratch else []
        status, value, kind = call(first + read())
        for index, word in enumerate(_result_words(context, builder, value, kind)):
            builder.store(word, builder.gep(step, [WORD(ARGUMENTS + index)]))
        builder.ret(builder.zext(status.is_error, WORD))


def form_of(rows: Sequence[FormRow]) -> Any:
    words = [word for row in rows for word in row]
    return (c_int64 * len(words))(*words)


@cache
def hints_of(owner: Any) -> dict[str, Any]:
    """A function's or a NamedTuple's annotations. None for one that only a type checker knows."""
    space = getattr(owner, "__globals__", None) or vars(sys.modules[owner.__module__])

    def evaluated(hint: Any) -> Any:
        hint = getattr(hint, "__forward_arg__", hint)
        try:
            return eval(hint, space) if isinstance(hint, str) else hint
        except NameError:
            return None

    return {name: evaluated(hint) for name, hint in get_annotations(owner).items()}


def _item_hints(value: tuple[Any, ...], hint: Any) -> list[Any]:
    if hasattr(value, "_fields"):
        return [hints_of(type(value)).get(name) for name in value._fields]
    items = list(getattr(hint, "__args__", ()))
    if len(items) == len(value) and ... not in items:
        return items
    return [items[0] if items else None] * len(value)


def _array(context: Any, builder: Any, words: Any, kind: Any) -> Any:
    data, *sizes = (builder.load(builder.gep(words, [WORD(i)])) for i in range(1 + 2 * kind.ndim))
    array = context.make_array(kind)(context, builder)
    context.populate_array(
        array,
        data=builder.inttoptr(data, array.data.type),
        shape=sizes[: kind.ndim],
        strides=sizes[kind.ndim :],
        itemsize=WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype))),
        meminfo=None,
    )
    return array._getvalue()


def _result_words(context: Any, builder: Any, value: Any, kind: Any) -> Iterator[Any]:
    if kind == types.none:
        return
    is_tuple = isinstance(kind, types.BaseTuple)
    items = zip(cgutils.unpack_tuple(builder, value), kind, strict=True) if is_tuple else None
    if is_tuple and len(kind) > MAX_RESULTS:
        raise TypeError(f"a kernel returns at most {MAX_RESULTS} numbers")
    for item, own in items or [(value, kind)]:
        wide = types.float64 if isinstance(own, types.Float) else types.int64
        yield builder.bitcast(context.cast(builder, item, own, wide), WORD)
