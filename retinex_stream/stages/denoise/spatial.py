"""A local Wiener filter on one level of a pyramid, in 15-bit codes.

What a 5x5 binomial blur would take away is split into three bands: detail across, detail down
and the rest. Each loses the share of its local energy that noise explains, so an edge is still
smoothed along its length. The blurred plane, halved, is the next level.

A level's change is stored as a code too, with UNCHANGED for none. Widths are even.
"""

from __future__ import annotations

from retinex_stream.core.buffers import Roomy
from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import expand_words, halve_row
from retinex_stream.runtime.float_vectors import (
    LANES,
    Vector,
    inverse,
    keep_compact,
    least,
    most,
    prefetch,
    read,
    splat,
    write,
)
from retinex_stream.runtime.int_vectors import (
    ONE,
    UNCHANGED,
    WORD_LANES,
    held_sum,
    midway,
    paired_products,
    read_words,
    share_of,
    write_halved,
    write_words,
)
from retinex_stream.runtime.jit import helper, inline, kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.simd import Pointer, as_words, f32, row
from retinex_stream.stages.denoise.warp import Maps

_MIDDLE = 4  # the weight of a block, where those on either side have 1


class Limits(Record):
    """The energy of a band that is all noise, in codes squared: a share of the variance that
    averaging left, plus max(steps, black_steps + of_code * the block's code)."""

    level: int  # halvings from the plane that the variances belong to
    of_variance: float = 0.0
    of_variance_in_rest: float = 0.0  # for the third band
    steps: float = 0.0
    black_steps: float = 0.0
    of_code: float = 0.0


@kernel_with_scratch
def measure_bands(
    scratch: Array, plane: Roomy, blocks: Array, half: Roomy, start: int, stop: int
) -> None:
    """For rows of 4x4 blocks: each band's mean square and the mean code, and the next level.

    All of them come from the even rows, so the next level's rows lie on those.
    """
    keep_compact()
    height, width = plane.shape
    for block_y in range(start, stop):
        for line in range(2):
            here, columns = as_words(row(scratch, line)), as_words(row(scratch, 2 + line))
            _prepare(plane, min(4 * block_y + 2 * line, height - 1 & -2), here, columns)
        first, second = row(half, 2 * block_y), row(half, min(2 * block_y + 1, len(half) - 1))
        for x in range(0, width, WORD_LANES):
            a, b, c, upper = _bands(as_words(row(scratch, 0)), as_words(row(scratch, 2)), x)
            d, e, f, lower = _bands(as_words(row(scratch, 1)), as_words(row(scratch, 3)), x)
            write(row(scratch, 4), x >> 1, _mean_square(a, d))
            write(row(scratch, 5), x >> 1, _mean_square(b, e))
            write(row(scratch, 6), x >> 1, _mean_square(c, f))
            upper, lower = ONE - 1 - upper, ONE - 1 - lower
            write(row(scratch, 7), x >> 1, paired_products(midway(upper, lower), 1) * 0.25)
            write_halved(first, x >> 1, upper)
            write_halved(second, x >> 1, lower)
        for kind in range(4):
            halve_row(row(scratch, 4 + kind), width >> 1, row(blocks, kind, block_y))


@inline
def _mean_square(upper: Vector, lower: Vector) -> Vector:
    """The part of a block's that each two columns make."""
    return (paired_products(upper, upper) + paired_products(lower, lower)) * (1 / 8)


@kernel_with_scratch
def share_out(
    scratch: Array,
    blocks: Maps,
    variance: Array,
    limits: Limits,
    shares: Roomy,
    start: int,
    stop: int,
) -> None:
    """The share that each band loses in each block: the square of the noise over the energy.

    That is as near the truth as the plain ratio of Wiener's filter, and leaves flat areas cleaner.
    """
    keep_compact()
    height, width = blocks.shape[1:]
    column, left, floors = row(scratch, 0), row(scratch, 1), row(scratch, 2)
    shift, scale = limits.level, f32(ONE * (2 + _MIDDLE) ** 2)
    steps, black_steps, of_code = limits.steps, limits.black_steps, limits.of_code
    for y in range(start, stop):
        known = row(variance, min((2 * y + 1) << shift >> 1, len(variance) - 1))
        for x in range(width):
            left[x] = known[min((2 * x + 1) << shift >> 1, variance.shape[1] - 1)]
        for x in range(0, width, LANES):
            write(
                floors, x, scale * most(read(row(blocks, 3, y), x) * of_code + black_steps, steps)
            )
        for band in range(3):
            above, below = max(y - 1, 0), min(y + 1, height - 1)
            for x in range(0, width, LANES):
                outer = read(row(blocks, band, above), x) + read(row(blocks, band, below), x)
                write(column, x, _MIDDLE * read(row(blocks, band, y), x) + outer)
            column[-1], column[width] = column[0], column[width - 1]
            of_variance = scale * (limits.of_variance if band < 2 else limits.of_variance_in_rest)
            for x in range(0, width, LANES):
                energy = _MIDDLE * read(column, x) + read(column, x - 1) + read(column, x + 1)
                share = (of_variance * read(left, x) + read(floors, x)) * inverse(energy + 1e-3)
                share = share * share * (1 / ONE)
                write(row(shares, band, y), x, least(share, ONE - 1))


@kernel_with_scratch
def smooth(
    scratch: Array,
    plane: Roomy,
    shares: Roomy,
    coarser: Roomy,
    is_finest: bool,
    result: Roomy,
    start: int,
    stop: int,
) -> None:
    """The change is this level's move plus the coarser level's change, enlarged (if not empty).

    `result` gets the change, which `is_finest` adds to the plane. A share serves two rows.
    """
    keep_compact()
    width, spare = plane.shape[1], as_words(row(scratch, 6))
    here, columns, total = (
        as_words(row(scratch, 0)),
        as_words(row(scratch, 1)),
        as_words(row(scratch, 2)),
    )
    first, second, third = (
        as_words(row(scratch, 3)),
        as_words(row(scratch, 4)),
        as_words(row(scratch, 5)),
    )
    for x in range(0, width + LANES, LANES):
        write(total, x, splat(UNCHANGED))
    for y in range(start, stop):
        if y == start or not y & 1:
            for band in range(3):
                expand_words(shares[band], (y & -2) - 1, 2, as_words(row(scratch, 3 + band)), spare)
        if coarser.shape[0]:
            expand_words(coarser, 2 * y, 1, total, spare)
        _prepare(plane, y, here, columns)
        for x in range(0, width, WORD_LANES):
            prefetch(row(result, y + 1), x)
            a, b, c, _ = _bands(here, columns, x)
            move = share_of(a, read_words(first, x)) + share_of(b, read_words(second, x))
            move, change = move + share_of(c, read_words(third, x)), read_words(total, x)
            if is_finest:
                move, change = held_sum(read_words(row(plane, y), x), move), change - UNCHANGED
            write_words(row(result, y), x, most(held_sum(move, change), 0))


@helper
def _prepare(plane: Array, y: int, here: Pointer, columns: Pointer) -> None:
    """Row y, and the binomial means down the columns around it, both as ONE - 1 - code.

    `midway` rounds up. Along these inverted rows it errs the other way, which leaves no bias.
    """
    keep_compact()
    last, width = plane.shape[0] - 1, plane.shape[1]
    first, second, third = row(plane, max(y - 2, 0)), row(plane, max(y - 1, 0)), row(plane, y)
    fourth, fifth = row(plane, min(y + 1, last)), row(plane, min(y + 2, last))
    for x in range(0, width, WORD_LANES):
        prefetch(row(plane, y + 4), x)
        outer = midway(read_words(first, x), read_words(fifth, x))
        inner, middle = midway(read_words(second, x), read_words(fourth, x)), read_words(third, x)
        write_words(here, x, ONE - 1 - middle)
        write_words(columns, x, ONE - 1 - _binomial(outer, inner, middle))
    for line in (here, columns):
        line[-2] = line[-1] = line[0]
        line[width + 1] = line[width] = line[width - 1]


@inline
def _bands(here: Pointer, columns: Pointer, x: int) -> tuple[Vector, Vector, Vector, Vector]:
    """The three bands and the blurred plane, inverted as the rows are."""
    along, both = _blurred(here, x), _blurred(columns, x)
    across = read_words(columns, x) - both
    return across, along - both, read_words(here, x) - along - across, both


@inline
def _blurred(line: Pointer, x: int) -> Vector:
    outer = midway(read_words(line, x - 2), read_words(line, x + 2))
    inner = midway(read_words(line, x - 1), read_words(line, x + 1))
    return _binomial(outer, inner, read_words(line, x))


@inline
def _binomial(outer: Vector, inner: Vector, middle: Vector) -> Vector:
    """The weights 1, 4, 6, 4, 1, given the means of the outer and of the inner two."""
    return midway(inner, midway(middle, midway(middle, outer)))
