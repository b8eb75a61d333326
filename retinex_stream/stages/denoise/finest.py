"""A quicker filter for a finest level that holds little, in 15-bit codes.

The plane is halved and cleaned. What it holds beyond its half is one band, which loses the share of
its local energy that noise explains. Planes are whole blocks high and whole vectors wide.
"""

from __future__ import annotations

from typing import NamedTuple

from retinex_stream.core.buffers import Roomy
from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import halve_row, stretch_words
from retinex_stream.runtime.float_vectors import Vector, most, prefetch, write
from retinex_stream.runtime.int_vectors import (
    ONE,
    WORD_LANES,
    held_sum,
    paired_products,
    read_words,
    share_of,
    write_words,
)
from retinex_stream.runtime.jit import helper, inline, kernel_with_scratch
from retinex_stream.runtime.simd import Pointer, as_words, f32, fmax, row, store
from retinex_stream.stages.denoise.spatial import Limits

_NOISY, _CLEAN = 4, 8  # the first of four scratch rows each: a ring of that half's, enlarged


class Halves(NamedTuple):
    noisy: Roomy  # the means of the plane's 2x2 blocks
    clean: Roomy


@kernel_with_scratch
def restore_detail(
    scratch: Array,
    plane: Roomy,
    halves: Halves,
    variance: Array,
    limits: Limits,
    result: Roomy,
    start: int,
    stop: int,
) -> None:
    """For rows of 4x4 blocks. `variance` may have one row for all. The result may be the plane."""
    width, count, last = plane.shape[1], variance.shape[1], len(halves.clean) - 1
    squares, energy = row(scratch, 12), row(scratch, 13)
    cells, shares = as_words(row(scratch, 14)), as_words(row(scratch, 15))
    for block_y in range(start, stop):
        top, left = 4 * block_y, row(variance, min(block_y, len(variance) - 1))
        for y in range(2 * block_y + (1 if block_y > start else -1), 2 * block_y + 3):
            inside = min(max(y, 0), last)
            _widen(row(halves.noisy, inside), width >> 1, cells, _ring(scratch, _NOISY, y))
            _widen(row(halves.clean, inside), width >> 1, cells, _ring(scratch, _CLEAN, y))
        for x in range(0, width, WORD_LANES):
            a, b, c, d = _enlarged(scratch, _NOISY, 2 * block_y, x)
            sums = _keep_detail(plane, top, 0, x, a, scratch) + _keep_detail(
                plane, top, 1, x, b, scratch
            )
            sums = sums + _keep_detail(plane, top, 2, x, c, scratch)
            write(squares, x >> 1, (sums + _keep_detail(plane, top, 3, x, d, scratch)) * (1 / 64))
        halve_row(squares, width >> 1, energy)
        energy[-1], energy[count] = energy[0], energy[count - 1]
        levels = row(halves.clean, 2 * block_y)
        for x in range(count):
            floor = fmax(limits.steps, limits.black_steps + limits.of_code * f32(levels[2 * x]))
            around = energy[x - 1] + energy[x] + energy[x] + energy[x + 1] + f32(1e-3)
            store(
                cells,
                x,
                f32(ONE) - f32(ONE) * (limits.of_variance * left[x] + floor) / around,
                f32(ONE - 1),
            )
        stretch_words(cells, count, 2, shares)
        for x in range(0, width, WORD_LANES):
            kept, (a, b, c, d) = read_words(shares, x), _enlarged(scratch, _CLEAN, 2 * block_y, x)
            write_words(row(result, top), x, _with_detail(a, kept, row(scratch, 0), x))
            write_words(row(result, top + 1), x, _with_detail(b, kept, row(scratch, 1), x))
            write_words(row(result, top + 2), x, _with_detail(c, kept, row(scratch, 2), x))
            write_words(row(result, top + 3), x, _with_detail(d, kept, row(scratch, 3), x))


@inline
def _ring(scratch: Array, first: int, y: int) -> Pointer:
    return as_words(row(scratch, first + (y & 3)))


@helper
def _widen(codes: Pointer, count: int, cells: Pointer, wide: Pointer) -> None:
    for x in range(0, count, WORD_LANES):
        write_words(cells, x, read_words(codes, x))
    stretch_words(cells, count, 1, wide)


@inline
def _enlarged(scratch: Array, first: int, y: int, x: int) -> tuple[Vector, Vector, Vector, Vector]:
    """The four rows that lie on the half's rows y and y + 1."""
    upper, lower = (
        read_words(_ring(scratch, first, y), x),
        read_words(_ring(scratch, first, y + 1), x),
    )
    above = share_of(read_words(_ring(scratch, first, y - 1), x) - upper, ONE >> 2)
    below = share_of(read_words(_ring(scratch, first, y + 2), x) - lower, ONE >> 2)
    between = share_of(lower - upper, ONE >> 2)
    return upper + above, upper + between, lower - between, lower + below


@inline
def _keep_detail(
    plane: Array, top: int, line: int, x: int, coarse: Vector, scratch: Array
) -> Vector:
    """Store what a row holds beyond the coarse codes, and return its squares in pairs."""
    prefetch(row(plane, top + 4 + line), x)
    detail = read_words(row(plane, top + line), x) - coarse
    write_words(as_words(row(scratch, line)), x, detail)
    return paired_products(detail, detail)


@inline
def _with_detail(coarse: Vector, kept: Vector, details: Pointer, x: int) -> Vector:
    return most(held_sum(coarse, share_of(read_words(as_words(details), x), kept)), 0)
