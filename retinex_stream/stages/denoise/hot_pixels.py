"""Finds and mends hot pixels: single bright samples that stay put while the camera moves.

A star or a distant lamp moves with the picture, and under a camera that stands still nothing is
learned, so neither is taken for one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from retinex_stream.core.buffers import lasting
from retinex_stream.core.frame import Array
from retinex_stream.runtime.float_vectors import Vector, keep_compact, most, total
from retinex_stream.runtime.int_vectors import (
    WORD_LANES,
    paired_products,
    read_words,
    surplus,
    write_words,
)
from retinex_stream.runtime.jit import inline, kernel, kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.simd import as_words, f32, fmin, row

_IN_A_ROW = 12  # suspects
_HOT, _SURE = 2.5, 8.0  # pixels that the camera has travelled while a suspect stayed put
_NEW = 0.01
_MISSED = 1.0  # pixels of that which a suspect loses whenever it does not stand out


class Suspects(NamedTuple):
    columns: Array  # int32, rows x places
    travels: Array  # the same; a place is free where this is not above 0


class Tracking(Record):
    height: int = 1  # codes by which a suspect stands above all of its neighbours
    travel: float = 0.0  # pixels since the last look; 0 for no look


def no_suspects(height: int) -> Suspects:
    shape = (height, _IN_A_ROW)
    return Suspects(columns=lasting(shape, np.int32), travels=lasting(shape))


@kernel_with_scratch
def track_suspects(
    scratch: Array, plane: Array, suspects: Suspects, how: Tracking, start: int, stop: int
) -> None:
    """Rows, but for the first and the last. The plane is whole vectors wide, and two at least."""
    keep_compact()
    width, excesses = plane.shape[1], as_words(row(scratch, 0))
    for y in range(max(start, 1), min(stop, len(plane) - 1) if how.travel else 0):
        for x in range(1, width - 1, WORD_LANES):
            x = min(x, width - 1 - WORD_LANES)
            write_words(excesses, x, surplus(_height(plane, y, x), how.height))
        excesses[0] = excesses[width - 1] = 0
        columns, travels = row(suspects.columns, y), row(suspects.travels, y)
        for place in range(_IN_A_ROW):
            if travels[place] > 0:
                step = how.travel if excesses[columns[place]] else -f32(_MISSED)
                travels[place], excesses[columns[place]] = (
                    fmin(travels[place] + step, f32(_SURE)),
                    0,
                )
        place = 0
        for left in range(0, width, WORD_LANES):
            if total(paired_products(read_words(excesses, left), 1)):
                for x in range(left, left + WORD_LANES):
                    while excesses[x] and place < _IN_A_ROW and travels[place] > 0:
                        place += 1
                    if excesses[x] and place < _IN_A_ROW:
                        columns[place], travels[place] = x, _NEW


@inline
def _height(plane: Array, y: int, x: int) -> Vector:
    """Of 32 samples, above the highest of the eight round each."""
    here = row(plane, y)
    highest = most(read_words(here, x - 1), read_words(here, x + 1))
    for line in (row(plane, y - 1), row(plane, y + 1)):
        sides = most(read_words(line, x - 1), read_words(line, x + 1))
        highest = most(highest, most(sides, read_words(line, x)))
    return surplus(read_words(here, x), highest)


@kernel
def mend_hot_pixels(plane: Array, suspects: Suspects, start: int, stop: int) -> None:
    """Rows. A hot pixel becomes no brighter than the mean of those on either side."""
    keep_compact()
    for y in range(start, stop):
        codes = row(plane, y)
        for place in range(_IN_A_ROW):
            if row(suspects.travels, y)[place] >= _HOT:
                x = row(suspects.columns, y)[place]
                codes[x] = min(codes[x], (codes[x - 1] + codes[x + 1]) >> 1)
