"""Planes of 15-bit codes, halved again and again."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from retinex_stream.core.buffers import Roomy, lasting, roomy
from retinex_stream.core.frame import Array
from retinex_stream.kernels.resample import reduced_size
from retinex_stream.runtime.float_vectors import keep_compact
from retinex_stream.runtime.int_vectors import WORD_LANES, midway, read_words, write_halved
from retinex_stream.runtime.jit import kernel
from retinex_stream.runtime.routine import Routine
from retinex_stream.runtime.simd import row

NO_PLANE = lasting((1, WORD_LANES), np.uint16)[:0]  # for a kernel's plane that may be left out


@kernel
def halve_codes(plane: Roomy, half: Roomy, start: int, stop: int) -> None:
    """Means of 2x2 blocks, in a plane of even width. An odd last row counts twice."""
    keep_compact()
    for y in range(start, stop):
        upper, lower = row(plane, 2 * y), row(plane, min(2 * y + 1, len(plane) - 1))
        for x in range(0, plane.shape[1], WORD_LANES):
            write_halved(row(half, y), x >> 1, midway(read_words(upper, x), read_words(lower, x)))


def half_of(plane: Array) -> Array:
    """Room for it."""
    return roomy(reduced_size(len(plane), 1), reduced_size(plane.shape[1], 1))


def add_halvings(routine: Routine, planes: list[Array]) -> None:
    """Steps that fill each of the planes from the one before it."""
    for plane, half in pairwise(planes):
        routine.add(halve_codes, len(half), plane, half)
