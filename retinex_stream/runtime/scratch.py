"""Rows for a kernel to work in, since it allocates nothing."""

from __future__ import annotations

from threading import local

import numpy as np

ROWS, SPARE = 32, 144  # samples to spare between two rows
DESCRIPTION = 5  # words: an address, a shape and strides

_per_thread = local()


class Scratch:
    """ROWS float32 rows for each of some threads, aligned to cache lines."""

    def __init__(self, threads: int, width: int) -> None:
        lines = -(-(width + SPARE) // 16) | 1  # odd, so that rows do not share cache sets
        size = (ROWS * lines + 2) * 16
        memory = np.zeros(threads * size + 32, np.float32)
        start = 16 + -memory.ctypes.data % 64 // 4
        blocks = memory[start:][: threads * size].reshape(threads, size)[:, :-32]
        self.width, self.rows = width, blocks.reshape(threads, ROWS, -1)[..., :width]
        self._described = np.array([(r.ctypes.data, *r.shape, *r.strides) for r in self.rows], "i8")
        self.address: int = self._described.ctypes.data  # of the first thread's description


def own_scratch(width: int) -> Scratch:
    """The calling thread's, at least so wide."""
    scratch = getattr(_per_thread, "scratch", None)
    if scratch is None or scratch.width < width:
        scratch = _per_thread.scratch = Scratch(1, width)
    return scratch
