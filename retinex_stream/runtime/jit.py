"""Kernels: functions that are compiled on first use, run free of the GIL and are cached on disk."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_int64, c_void_p
from functools import partial
from struct import Struct
from typing import Any, ClassVar, Concatenate, Generic, ParamSpec, TypeVar
from weakref import WeakSet

import numpy as np

from retinex_stream.runtime.arguments import ARGUMENTS, ENTRY, START, STOP, Layout, hints_of
from retinex_stream.runtime.compiler import helper, inline
from retinex_stream.runtime.machine_code import machine_code
from retinex_stream.runtime.packer import MAX_OBJECTS, packer
from retinex_stream.runtime.scratch import own_scratch

__all__ = ["Kernel", "floats", "helper", "inline", "kernel", "kernel_with_scratch"]

P = ParamSpec("P")
R = TypeVar("R")

entry_at = CFUNCTYPE(c_int64, c_void_p, c_void_p, c_int64, c_int64)  # a call releases the GIL


class Variant:
    """A kernel, compiled for arguments of certain types."""

    def __init__(self, function: Callable[..., Any], layout: Layout, takes_scratch: bool) -> None:
        if len(layout.parts) > MAX_OBJECTS:
            raise TypeError(f"{function.__name__} is given too many things")
        build_entry, kinds = partial(layout.build_entry, takes_scratch), layout.kinds(takes_scratch)
        self.address, result = machine_code(
            function, kinds, build_entry, layout.describe(takes_scratch)
        )
        self.layout, self.entry = layout, entry_at(self.address)
        self.new_step = c_int64 * layout.words
        self.pack = partial(packer(), layout.form, len(layout.parts))
        self.with_margins = [(part, part.margin) for part in layout.arrays if part.margin]
        self.result = Struct(result.strip("()")) if result else None
        self.gives_tuple = result.startswith("(")


class Kernel(Generic[P, R]):
    """A compiled function to call from Python, with positional arguments.

    They are arrays, `Record`s, tuples and NamedTuples of any of these, and numbers whose annotation
    is `int`, `float` or `bool`. A `float` arrives as float32, since one float64 halves a loop's
    vector width. Arrays may be read-only or have padded rows without a second compilation, but
    their last axis must be dense, because kernels walk it through a pointer. One that is annotated
    with a `Margin` must have it. The result is None, a number or a tuple of numbers.
    """

    declared: ClassVar[WeakSet[Kernel[Any, Any]]] = WeakSet()

    def __init__(self, function: Callable[..., R], *, takes_scratch: bool) -> None:
        self.function, self.takes_scratch = function, takes_scratch
        self.name, self.__module__ = function.__name__, function.__module__
        self._variants: list[Variant] = []
        Kernel.declared.add(self)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def __call__(self, *arguments: P.args, **_: P.kwargs) -> R:
        variant, step = self._step(arguments)
        scratch = None
        if self.takes_scratch:
            scratch = own_scratch(variant.layout.arrays[0].of(arguments).shape[-1])
        if variant.entry(step, scratch and scratch.address, step[START], step[STOP]):
            raise RuntimeError(f"{self.name} raised an exception")
        found: Any = variant.result and variant.result.unpack_from(step, 8 * ARGUMENTS)
        return found if found is None or variant.gives_tuple else found[0]

    def band_step(
        self, arguments: tuple[Any, ...], rows: int, *, check_margins: bool = True
    ) -> tuple[Variant, Any]:
        """A step that threads may share, by bands of so many rows."""
        variant, step = self._step((*arguments, 0, rows), check_margins)
        if variant.result or not variant.layout.has_band:
            raise TypeError(f"{self.name} must end in `start: int, stop: int`, and return nothing")
        return variant, step

    def _step(self, arguments: tuple[Any, ...], check_margins: bool = True) -> tuple[Variant, Any]:
        """Check the arguments and pack them. The words are good for as long as those live."""
        for variant in self._variants:
            step = variant.new_step()
            if variant.pack(arguments, step):
                break
        else:
            variant = Variant(self.function, self._layout(arguments), self.takes_scratch)
            step = variant.new_step()
            if not variant.pack(arguments, step):
                raise TypeError(f"{self.name} cannot take these arguments")
            self._variants.append(variant)
        for part, margin in variant.with_margins if check_margins else ():
            margin.check(part.of(arguments), self.name)
        step[ENTRY] = variant.address
        return variant, step

    def _layout(self, arguments: tuple[Any, ...]) -> Layout:
        names = list(inspect.signature(self.function).parameters)[self.takes_scratch :]
        return Layout(self.name, [hints_of(self.function).get(name) for name in names], arguments)


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    return Kernel(function, takes_scratch=False)


def kernel_with_scratch(function: Callable[Concatenate[np.ndarray, P], R]) -> Kernel[P, R]:
    """A kernel whose first argument is supplied: float32 rows to work in, kept for each thread.

    Rows are aligned to cache lines, at least as long as those of the caller's first array and
    have room to spare on both sides. They hold whatever the last kernel left there.
    """
    return Kernel(function, takes_scratch=True)


def floats(*values: Any) -> np.ndarray:
    """Several numbers as one kernel argument."""
    return np.array(values, np.float32)
