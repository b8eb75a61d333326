"""Denoises a large frame at half its size, which takes a quarter of the work.

That is right where the noise is coarse, as most real cameras' is. What the frame holds beyond half
size is then nearly all picture, and goes only through `finest`.
"""

from __future__ import annotations

import numpy as np

from retinex_stream.core.buffers import lasting
from retinex_stream.core.frame import Array, Frame
from retinex_stream.kernels.padding import padded_size
from retinex_stream.runtime.float_vectors import keep_compact
from retinex_stream.runtime.jit import kernel
from retinex_stream.runtime.routine import Routine
from retinex_stream.runtime.simd import row
from retinex_stream.stages.denoise.finest import Halves, restore_detail
from retinex_stream.stages.denoise.spatial import Limits
from retinex_stream.stages.denoise.temporal import BLOCK_SHIFT


@kernel
def repeat_edges(plane: Array, height: int, width: int, start: int, stop: int) -> None:
    """Fill the rows beyond that height and the columns beyond that width."""
    keep_compact()
    for y in range(start, stop):
        source, target = row(plane, min(y, height - 1)), row(plane, y)
        for x in range(width if y < height else 0, plane.shape[1]):
            target[x] = source[min(x, width - 1)]


class HalfSize:
    """Of `full`, a padded frame in 15 bits."""

    def __init__(self, full: Frame) -> None:
        self._full = full
        (height, width), (across, down) = (
            padded_size(full.height // 2, full.width // 2),
            full.chroma_shift,
        )
        shapes = [(height, width), *[(height >> down, width >> across)] * 2]
        self.frame = full._with(planes=tuple(lasting(shape, np.uint16) for shape in shapes))
        self.halves = [  # without their own padding
            half[: len(plane) // 2, : plane.shape[1] // 2]
            for half, plane in zip(self.frame.planes, full.planes, strict=True)
        ]
        self.limits = [Limits(level=0), Limits(level=0)]  # of luma and of chroma

    def add_padding(self, routine: Routine) -> None:
        for plane, half in zip(self.frame.planes, self.halves, strict=True):
            if plane.shape != half.shape:
                routine.add(repeat_edges, len(plane), plane, *half.shape)

    def add_restoring(self, routine: Routine, index: int, clean: Array) -> None:
        """From one of its planes, once cleaned, to the full frame's, in place."""
        plane, noisy = self._full.planes[index], self.halves[index]
        halves = Halves(noisy=noisy, clean=clean[: len(noisy), : noisy.shape[1]])
        rows, columns = (side >> BLOCK_SHIFT for side in plane.shape)
        variance, limits = lasting((1, columns)), self.limits[index > 0]
        routine.add(restore_detail, rows, plane, halves, variance, limits, plane)
