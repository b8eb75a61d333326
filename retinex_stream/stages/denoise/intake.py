"""Takes a frame into the denoiser's own 15-bit planes, less what rows and columns have added."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from retinex_stream.core.buffers import Roomy, lasting
from retinex_stream.core.frame import Array, Frame
from retinex_stream.runtime.float_vectors import keep_compact, most, prefetch
from retinex_stream.runtime.int_vectors import (
    DEPTH,
    ONE,
    WORD_LANES,
    held_sum,
    midway,
    read_widened,
    read_words,
    surplus,
    widening,
    write_halved,
    write_words,
)
from retinex_stream.runtime.jit import kernel
from retinex_stream.runtime.routine import Routine, Slot
from retinex_stream.runtime.simd import row
from retinex_stream.stages.denoise.halves import NO_PLANE


class Corrections(NamedTuple):
    """A code becomes widened(code, to_top, rows[0, y]) + rows[1, y] + columns[0, x]."""

    to_top: int
    rows: Array  # int32
    columns: Roomy  # int16, seen as uint16


@kernel
def take_in(
    codes: Roomy, how: Corrections, plane: Roomy, half: Roomy, start: int, stop: int
) -> None:
    """Pairs of rows. `half`, if not empty, gets the means of 2x2 blocks."""
    keep_compact()
    to_top, columns, has_half = how.to_top, row(how.columns, 0), len(half) > 0
    fractions, offsets = row(how.rows, 0), row(how.rows, 1)
    for pair in range(start, stop):
        y = 2 * pair
        first, second, above, below = fractions[y], fractions[y + 1], offsets[y], offsets[y + 1]
        for x in range(0, codes.shape[1], WORD_LANES):
            prefetch(row(plane, y + 2), x)
            prefetch(row(plane, y + 3), x)
            a = read_widened(row(codes, y), x, to_top, first)
            b = read_widened(row(codes, y + 1), x, to_top, second)
            a = most(held_sum(a - surplus(a, ONE - 1), read_words(columns, x) + above), 0)
            b = most(held_sum(b - surplus(b, ONE - 1), read_words(columns, x) + below), 0)
            write_words(row(plane, y), x, a)
            write_words(row(plane, y + 1), x, b)
            if has_half:
                write_halved(row(half, pair), x >> 1, midway(a, b))


class Intake:
    """For `padded` YUV frames of one format."""

    def __init__(self, like: Frame) -> None:
        planes = tuple(lasting(plane.shape, np.uint16) for plane in like.planes)
        self.frame = wide = like._with(planes=planes, depth=DEPTH, alpha=None)
        self.slots = [Slot(plane) for plane in like.planes]
        scales = wide.codes_per_level / like.codes_per_level, wide.chroma_zero / like.chroma_zero
        self._plain = [widening(like.depth, scale) for scale in scales]
        self._corrections = [
            Corrections(
                to_top=to_top,
                rows=lasting((2, len(plane)), np.int32),
                columns=lasting((1, plane.shape[1]), np.uint16),
            )
            for (to_top, _), plane in zip(self._plain, planes, strict=False)
        ]
        self._row_offsets = np.zeros(like.height)
        self._has_gains = True
        self.set_gains(None)

    def add_steps(self, routine: Routine, halves: list[Array]) -> None:
        """The first so many planes are also halved."""
        for index, (slot, plane) in enumerate(zip(self.slots, self.frame.planes, strict=True)):
            how, half = (
                self._corrections[index > 0],
                halves[index] if index < len(halves) else NO_PLANE,
            )
            routine.add(take_in, len(plane) // 2, slot, how, plane, half)

    def set_pattern(self, rows: Array, columns: Array) -> None:
        """The levels that the sensor adds to luma's first rows and columns."""
        unit = self.frame.codes_per_level
        self._row_offsets[: len(rows)] = -unit * rows
        self._corrections[0].columns.view(np.int16)[0, : len(columns)] = np.rint(-unit * columns)
        self._has_gains = True  # so that `set_gains` writes the rows again

    def set_gains(self, gains: Array | None) -> None:
        """For each row of luma, a gain on its light."""
        if gains is None and not self._has_gains:
            return
        self._has_gains = gains is not None
        gains = np.ones(self.frame.height) if gains is None else gains
        luma = (gains, self.frame.black, self._row_offsets)
        chroma = (gains[:: 1 << self.frame.chroma_shift[1]], self.frame.chroma_zero, np.zeros(1))
        for (gain, zero, offsets), (_, fraction), how in zip(
            (luma, chroma), self._plain, self._corrections, strict=True
        ):
            how.rows[0] = np.minimum(gain * fraction + 0.5, 2 * ONE - 1)
            how.rows[1] = np.rint(zero - zero * gain + offsets)
