"""Kernel calls that are recorded once and replayed for each frame, in one call without the GIL."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from ctypes import addressof
from typing import Any

import numpy as np

from retinex_stream.core.buffers import Lasting, Margin
from retinex_stream.runtime.arguments import NEXT, form_of
from retinex_stream.runtime.jit import Kernel
from retinex_stream.runtime.packer import MAX_OBJECTS, TUPLE, FormRow, packer


class Slot:
    """Stands for a plane that differs in each run. It has the shape and dtype of `like`."""

    def __init__(self, like: np.ndarray) -> None:
        self.shape, self.dtype = like.shape, like.dtype


Call = tuple[Kernel[..., None], int, tuple[Any, ...]]


class Routine:
    """Steps for `Workers.run`, each as `Workers.rows` would take it.

    Arrays and records are held, so what is written to them reaches the next run; numbers are fixed.
    A copy or a pickle holds copies of them, and packs its steps again.
    """

    def __init__(self) -> None:
        self._calls: list[Call] = []
        self._program: Program | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"_calls": self._calls, "_program": None}

    def add(self, kernel: Kernel[..., None], rows: int, *arguments: Any) -> None:
        """Add kernel(*arguments, start, stop), for bands that cover `rows`."""
        for value in leaves(arguments):
            is_view = isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray)
            if is_view and not isinstance(value, Lasting):
                raise ValueError(
                    f"{kernel.name} is given a view, which a copy of the routine would part from "
                    "its array; make that with buffers.lasting"
                )
        if rows > 0:
            self.program.add(kernel, rows, arguments)
            self._calls.append((kernel, rows, arguments))

    @property
    def program(self) -> Program:
        if self._program is None:
            program = Program()
            for call in self._calls:
                program.add(*call)
            self._program = program
        return self._program

    def calls(self, planes: Mapping[Slot, np.ndarray]) -> Iterator[Call]:
        """The steps with their slots filled, for a tool that times or tests them one by one."""
        for kernel, rows, arguments in self._calls:
            yield kernel, rows, _filled(arguments, planes.__getitem__)


class Program:
    """A routine's packed steps, as a chain in which each holds the address of the next."""

    def __init__(self) -> None:
        self.first = 0  # the first step's address
        self.most_rows = self.largest = self.scratch_width = 0  # over all steps
        self._steps: list[Any] = []
        self._margins: dict[Slot, dict[Margin, str]] = {}  # and a kernel that asks for each
        self._uses: list[FormRow] = []
        self._form: Any = None  # for the planes, with a row for each use of one

    def add(self, kernel: Kernel[..., None], rows: int, arguments: tuple[Any, ...]) -> None:
        given = _filled(arguments, _stand_in)
        variant, step = kernel.band_step(given, rows, check_margins=False)
        for part, margin in variant.with_margins:
            if not isinstance(part.of(arguments), Slot):
                margin.check(part.of(arguments), kernel.name)
        for part in variant.layout.arrays:
            if isinstance(slot := part.of(arguments), Slot):
                margins = self._margins.setdefault(slot, {})
                if part.margin:
                    margins[part.margin] = kernel.name
                place, at = list(self._margins).index(slot), addressof(step) + part.row.at
                self._uses.append(part.row._replace(parent=0, place=place, at=at))
        if len(self._uses) >= MAX_OBJECTS:
            raise ValueError("a routine has too many slots")
        count = len(self._margins)
        planes = FormRow(kind=TUPLE, parent=0, place=0, at=0, python_type=id(tuple), length=count)
        self._form = form_of([planes, *self._uses])

        first = first_array(given)
        self.most_rows, self.largest = max(self.most_rows, rows), max(self.largest, first.size)
        self.scratch_width = max(self.scratch_width, first.shape[-1] * kernel.takes_scratch)
        if self._steps:
            self._steps[-1][NEXT] = addressof(step)
        self.first = self.first or addressof(step)
        self._steps.append(step)

    def bind(self, planes: Mapping[Slot, np.ndarray]) -> None:
        """Write the planes into the steps. The caller keeps them alive while those run."""
        if not self._margins:
            return
        for slot, margins in self._margins.items():
            plane = planes[slot]
            if plane.shape != slot.shape:
                raise ValueError(f"a slot for {slot.shape} is given a plane of {plane.shape}")
            for margin, name in margins.items():
                margin.check(plane, name)
        bound = tuple(map(planes.__getitem__, self._margins))
        if not packer()(self._form, 1 + len(self._uses), bound, None):
            raise ValueError("a slot needs a plane of its own dtype, whose last axis is dense")


def leaves(values: tuple[Any, ...]) -> Iterator[Any]:
    """The arguments, with each tuple's items in its place."""
    for value in values:
        if isinstance(value, tuple):
            yield from leaves(value)
        else:
            yield value


def first_array(arguments: tuple[Any, ...]) -> np.ndarray:
    """Which sets the width of the scratch rows, and tells how much work there is."""
    if arguments and isinstance(arguments[0], np.ndarray):
        return arguments[0]
    return next((x for x in leaves(arguments) if isinstance(x, np.ndarray)), np.empty(0))


def _stand_in(slot: Slot) -> np.ndarray:
    return np.empty(slot.shape, slot.dtype)  # never touched


def _filled(value: Any, fill: Callable[[Slot], np.ndarray]) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(_filled(item, fill) for item in value)
    return fill(value) if isinstance(value, Slot) else value
