"""A quicker filter for a finest level that holds little, in 15-bit codes.

The plane is halved and cleaned. What it holds beyond that is one band, which loses the share of
its local energy that noise explains. Planes are whole blocks high and whole vectors wide.
"""

from __future__ import annotations

from retinex_stream.core.buffers import Roomy
from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import expand_words, halve_row, stretch_words
from retinex_stream.runtime.float_vectors import keep_compact, prefetch, splat, write
from retinex_stream.runtime.int_vectors import (
    ONE,
    WORD_LANES,
    paired_products,
    read_words,
    share_of,
    write_words,
)
from retinex_stream.runtime.jit import kernel_with_scratch
from retinex_stream.runtime.simd import as_words, f32, fmax, fmin, row, store
from retinex_stream.stages.denoise.spatial import Limits


@kernel_with_scratch
def restore_detail(
    scratch: Array,
    plane: Roomy,
    clean_half: Roomy,
    variance: Array,
    limits: Limits,
    result: Roomy,
    start: int,
    stop: int,
) -> None:
    """For rows of 4x4 blocks."""
    keep_compact()
    width, count = plane.shape[1], variance.shape[1]
    of_variance, steps = limits.of_variance, limits.steps
    black_steps, of_code = limits.black_steps, limits.of_code
    squares, energy = row(scratch, 4), row(scratch, 5)
    cells, shares = as_words(row(scratch, 6)), as_words(row(scratch, 7))
    for block_y in range(start, stop):
        top, left = 4 * block_y, row(variance, block_y)
        for line in range(4):
            expand_words(clean_half, 2 * (top + line) - 1, 1, as_words(row(scratch, line)), cells)
        for x in range(0, width, WORD_LANES):
            sums = splat(0)
            for line in range(4):
                prefetch(row(plane, top + 4 + line), x)
                prefetch(row(result, top + line), x)
                coarse = as_words(row(scratch, line))
                change = read_words(coarse, x) - read_words(row(plane, top + line), x)
                write_words(coarse, x, change)
                sums = sums + paired_products(change, change)
            write(squares, x >> 1, sums * (1 / 64))
        halve_row(squares, width >> 1, energy)
        energy[-1], energy[count] = energy[0], energy[count - 1]
        levels = row(clean_half, 2 * block_y)
        for x in range(count):
            floor = fmax(steps, black_steps + of_code * f32(levels[2 * x]))
            around = energy[x - 1] + energy[x] + energy[x] + energy[x + 1] + f32(1e-3)
            share = fmin((of_variance * left[x] + floor) / around, f32(1))
            store(cells, x, f32(ONE) * share, f32(ONE - 1))
        stretch_words(cells, count, 2, shares)
        for line in range(4):
            own, changes = row(plane, top + line), as_words(row(scratch, line))
            for x in range(0, width, WORD_LANES):
                move = share_of(read_words(changes, x), read_words(shares, x))
                write_words(row(result, top + line), x, read_words(own, x) + move)
