"""Memory for planes: recycled, lasting, or with a margin that kernels may touch.

The C allocator tends to hand blocks of a frame's size back to the system, and faulting them in
again on every frame can cost as much as the filter itself. So `empty` uses them again.
"""

from __future__ import annotations

import weakref
from collections import deque
from copy import deepcopy
from math import prod
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.lib.array_utils import byte_bounds

_SMALLEST, _LARGEST = 1 << 18, 1 << 26  # bytes worth keeping
_KEPT_OF_A_SIZE = 16
_KEPT_BYTES = 1 << 27  # over all sizes, when another is first asked for
_ALIGNMENT = 64
_OVERREAD = 128  # bytes that FFmpeg's vector code may read past the end

_free: dict[int, deque[memoryview]] = {}
_lent: dict[int, tuple[Any, deque[memoryview], memoryview]] = {}


def _take_back(loan: Any, lent: Any = _lent) -> None:  # globals may be gone at exit
    _, blocks, block = lent.pop(id(loan))
    blocks.append(block)


def has_slack(owner: np.ndarray) -> bool:
    """True if this is one of the blocks here, which may be read a little past their end."""
    return isinstance(owner.base, memoryview) and owner.base.nbytes >= owner.nbytes + _OVERREAD


def empty(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Like `np.empty`."""
    count = prod(shape)
    size = count * np.dtype(dtype).itemsize
    if not _SMALLEST <= size <= _LARGEST:
        return np.empty(shape, dtype)
    blocks = _free.get(size)
    if blocks is None:
        if sum(kept * (1 + len(spare)) for kept, spare in list(_free.items())) > _KEPT_BYTES:
            _free.clear()
        blocks = _free.setdefault(size, deque(maxlen=_KEPT_OF_A_SIZE))
    try:
        block = blocks.pop()
    except IndexError:
        memory = np.empty(size + _ALIGNMENT + _OVERREAD, np.uint8)
        block = memory[-memory.ctypes.data % _ALIGNMENT :].data
    owner = np.frombuffer(block, dtype, count)  # every view of it keeps it alive
    loan = weakref.ref(owner, _take_back)  # far quicker than weakref.finalize
    _lent[id(loan)] = loan, blocks, block
    return owner.reshape(shape)


def owner_of(array: np.ndarray) -> np.ndarray:
    """The array that this is a view of, or itself."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


class Margin(NamedTuple):
    """The samples round a plane that a kernel may read or write.

    Annotate its parameter `Annotated[Array, Margin(...)]`, and a plane without them is refused.
    """

    multiple: int = 1  # rows go on to the next multiple of this
    left: int = 0
    right: int = 0  # after that multiple
    above: int = 0  # rows
    below: int = 0
    is_gapless: bool = False  # a plane's rows are walked as one

    def after(self, width: int) -> int:
        """Samples after each row."""
        return -width % self.multiple + self.right

    def check(self, plane: np.ndarray, kernel: str) -> None:
        after, size = self.after(plane.shape[-1]), plane.itemsize
        has_rows = plane.ndim > 1 and plane.shape[-2] > 1
        if self.is_gapless and has_rows and plane.strides[-2] != plane.shape[-1] * size:
            raise ValueError(f"{kernel} needs a plane with no gaps between its rows")
        if not (after or self.left or self.above or self.below) or not plane.size:
            return
        step = plane.strides[-2] if plane.ndim > 1 else 0
        is_one_row = plane.size == plane.shape[-1] and not self.above + self.below
        (first, end), (least, most) = byte_bounds(plane), byte_bounds(owner_of(plane))
        if not (
            (is_one_row or step >= (self.left + plane.shape[-1] + after) * size)
            and first - self.above * step - self.left * size >= least
            and end + self.below * step + after * size <= most
        ):
            raise ValueError(f"{kernel} needs {self} round its plane of {plane.shape}")


_NO_MARGIN, _VECTORS = Margin(), Margin(multiple=32)
Roomy: TypeAlias = Annotated[np.ndarray, _VECTORS]  # as from `roomy`, or whole vectors wide
Dense: TypeAlias = Annotated[np.ndarray, Margin(is_gapless=True)]


class Lasting(np.ndarray):
    """An array whose views stay views, and keep their margins, in a pickle or a deep copy."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        owner = owner_of(self)
        if owner is self or not self.size or not owner.flags.c_contiguous:
            return super().__reduce_ex__(protocol)
        offset = self.ctypes.data - owner.ctypes.data
        return _view, (owner, offset, self.shape, self.strides, self.dtype)

    def __deepcopy__(self, memo: Any) -> Any:
        function, arguments, *state = self.__reduce_ex__(2)
        return self.copy() if state else function(*deepcopy(arguments, memo))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array  # what is computed from it is ordinary


def _view(owner: np.ndarray, offset: int, shape: Any, strides: Any, dtype: Any) -> np.ndarray:
    return Lasting(shape, dtype, owner, offset, strides)


def lasting(
    shape: tuple[int, ...], dtype: Any = np.float32, margin: Margin = _NO_MARGIN
) -> np.ndarray:
    """Zeros for a method to keep and give to a `Routine`, from the start of a cache line."""
    size, before = np.dtype(dtype).itemsize, margin.left
    sides = [*shape[:-1], before + shape[-1] + margin.after(shape[-1])]
    inside: list[Any] = [slice(before, before + shape[-1])]
    if len(shape) > 1:
        sides[-2] += margin.above + margin.below
        inside.insert(0, slice(margin.above, margin.above + shape[-2]))
        before += margin.above * sides[-1]
    memory = np.zeros(prod(sides) * size + _ALIGNMENT, np.uint8)
    offset = -(memory.ctypes.data + before * size) % _ALIGNMENT
    return _view(memory, offset, sides, None, dtype)[..., *inside]


def roomy(height: int, width: int) -> np.ndarray:
    """An empty uint16 plane that is `Roomy`."""
    return empty((height, width + _VECTORS.after(width)), np.uint16).view(Lasting)[:, :width]
