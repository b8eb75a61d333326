"""Runs a kernel with its arrays between guard bands.

A kernel may touch its arrays, the margins that their annotations declare, and its scratch rows.
Every other byte near them is filled with a pattern. The kernel runs twice, with two patterns: it
must leave them alone, and give the same results with both.
"""

from collections import defaultdict

import numpy as np
from numpy.lib.array_utils import byte_bounds

from retinex_stream.core.buffers import Margin, owner_of
from retinex_stream.runtime import jit, scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.routine import leaves
from retinex_stream.runtime.workers import Workers

BAND, BAND_ROWS = 1024, 32  # bytes, and rows more
PATTERNS = (0x11, 0x46)  # as floats, next to nothing and over ten thousand
_call = jit.Kernel.__call__


class Guard:
    """While its `monkeypatch` lasts, checks each kernel call and each step of a routine."""

    def __init__(self, monkeypatch):
        self.reached = set()
        self.faults = {}  # the first of each kernel
        monkeypatch.setattr(jit.Kernel, "__call__", lambda *given: self._check(*given))
        monkeypatch.setattr(Workers, "run", self._step_by_step)
        monkeypatch.setattr(jit, "own_scratch", lambda width: self._scratch.of(width))

    def _step_by_step(self, routine, planes=None):
        for kernel, rows, arguments in routine.calls(planes or {}):
            kernel(*arguments, 0, rows)

    def _check(self, kernel, *arguments):
        self.reached.add(kernel)
        parts = kernel._step(arguments)[0].layout.arrays
        records = [(x, bytes(x)) for x in leaves(arguments) if isinstance(x, Record)]
        sharing = defaultdict(list)
        for part in parts:
            if part.of(arguments).size:
                sharing[id(owner_of(part.of(arguments)))].append(part)
        outcomes = []
        for pattern in PATTERNS:
            for record, content in records:
                memoryview(record).cast("B")[:] = content
            blocks = [_Block(group, arguments, pattern) for group in sharing.values()]
            moved = {path: view for block in blocks for path, view in block.views.items()}
            self._scratch = _Scratch(pattern)
            result = _call(kernel, *_with(arguments, moved))
            for block in [*blocks, self._scratch]:
                if not block.is_intact():
                    return self._failed(kernel, arguments, f"wrote outside {block.name}")
            found = {f"argument {path}": view.tobytes() for path, view in moved.items()}
            outcomes.append(found | {"its result": repr((result, [bytes(x) for x, _ in records]))})
        for name, content in outcomes[0].items():
            if content != outcomes[1][name]:
                return self._failed(kernel, arguments, f"read stray memory into {name}")
        for block in blocks:
            block.copy_back()
        return result

    def _failed(self, kernel, arguments, fault):
        """Go on with the arrays as they were given, so that one run finds every fault."""
        shapes = [x.shape for x in leaves(arguments) if isinstance(x, np.ndarray)]
        self.faults.setdefault(f"{kernel.__module__}.{kernel.name}", f"{fault}; shapes {shapes}")
        return _call(kernel, *arguments)


class _Block:
    """Copies of the arrays that share one owner, as far apart as they were."""

    def __init__(self, parts, arguments, pattern):
        self.name = f"arguments {[part.path for part in parts]}"
        arrays = [part.of(arguments) for part in parts]
        self._given = [_grown(x, part.margin) for x, part in zip(arrays, parts, strict=True)]
        firsts, ends = zip(*map(byte_bounds, self._given), strict=True)
        band = BAND + BAND_ROWS * max(abs(x.strides[-2]) if x.ndim > 1 else 0 for x in arrays)
        start = (min(firsts) - band) & -64
        self._memory = np.full(max(ends) + band - start, pattern, np.uint8)
        self._is_band, self._pattern = np.ones(len(self._memory), bool), pattern

        def placed(array, memory):
            return np.ndarray(
                array.shape, array.dtype, memory, array.ctypes.data - start, array.strides
            )

        self._copies = [placed(array, self._memory) for array in self._given]
        for array, copy in zip(self._given, self._copies, strict=True):
            copy[...] = array
            placed(array, self._is_band)[..., None].view(np.uint8)[...] = 0
        self.views = {p.path: placed(x, self._memory) for p, x in zip(parts, arrays, strict=True)}

    def is_intact(self):
        return not (self._is_band & (self._memory != self._pattern)).any()

    def copy_back(self):
        for array, copy in zip(self._given, self._copies, strict=True):
            if array.tobytes() != copy.tobytes():
                array[...] = copy  # which fails if the kernel wrote to a read-only array


class _Scratch:
    """The narrowest rows that a kernel may be given, full of the pattern."""

    name = "its scratch rows"

    def __init__(self, pattern):
        self._pattern, self._rows = pattern, None

    def of(self, width):
        # The rows of the second of three threads have others' on both sides.
        found = scratch.Scratch(3, width)
        found.address += 8 * scratch.DESCRIPTION
        owner_of(found.rows).view(np.uint8)[:] = self._pattern
        self._rows = found.rows
        return found

    def is_intact(self):
        if self._rows is None:
            return True
        own, memory = self._rows[1], owner_of(self._rows).view(np.uint8)
        first = own.ctypes.data - memory.ctypes.data
        outside = memory[: first - 32 * own.itemsize], memory[first + len(own) * own.strides[0] :]
        return all((part == self._pattern).all() for part in outside)


def _grown(array, margin):
    """The array with its margin."""
    margin = margin or Margin()
    shape, offset = list(array.shape), margin.left * array.itemsize
    shape[-1] += margin.left + margin.after(shape[-1])
    strides = (*array.strides[:-1], array.itemsize)
    if array.ndim > 1:
        shape[-2] += margin.above + margin.below
        offset += margin.above * array.strides[-2]
    face = array.__array_interface__ | {"shape": tuple(shape), "strides": strides}
    face["data"] = (array.ctypes.data - offset, not array.flags.writeable)
    return np.asarray(type("Grown", (), {"__array_interface__": face})()).view(array.dtype)


def _with(value, moved, path=()):
    if isinstance(value, tuple):
        items = (_with(item, moved, (*path, index)) for index, item in enumerate(value))
        return getattr(value, "_make", tuple)(items)
    return moved.get(path, value)
