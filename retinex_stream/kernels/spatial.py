"""Edge-preserving smoothing, one level of a pyramid at a time, on 15-bit codes.

This is Lee's (1980) filter. With m and v the mean and variance in a 5x5 binomial window, a pixel
moves towards m by the share min(1, T/v): all the way where noise explains v, and hardly at an edge.

A level's change is stored as a code too, with UNCHANGED for none. Rows must have room up to the
next whole vector of 32, as those of `buffers.roomy` do.
"""

from __future__ import annotations

from math import ceil

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, inline, kernel, kernel_with_scratch
from retinex_stream.kernels.rows import expand_row, expand_words
from retinex_stream.kernels.simd import Pointer, as_words, f32, row
from retinex_stream.kernels.vectors import (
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
from retinex_stream.kernels.words import (
    ONE,
    WORD_LANES,
    held_sum,
    midway,
    paired_products,
    read_words,
    share_of,
    surplus,
    write_words,
)

UNCHANGED = ONE // 2
_FIRM = 2048  # 1, in the firmness of `soften_steps`, which so reaches nearly 16


@kernel
def halve_words(plane: Array, half: Array, start: int, stop: int) -> None:
    """Means of 2x2 blocks, in a plane of even width. An odd last row counts twice."""
    keep_compact()
    for y in range(start, stop):
        upper, lower = row(plane, 2 * y), row(plane, min(2 * y + 1, plane.shape[0] - 1))
        for x in range(0, plane.shape[1], WORD_LANES):
            columns = midway(read_words(upper, x), read_words(lower, x))
            write(row(half, y), x >> 1, paired_products(columns, 1) * 0.5)


@kernel_with_scratch
def smooth(
    scratch: Array,
    plane: Array,
    variance: Array,
    across: int,
    down: int,
    of_variance: float,
    floor: float,
    dark_floor: float,
    of_mean: float,
    coarser: Array,
    is_finest: bool,
    result: Array,
    start: int,
    stop: int,
) -> None:
    """The change is this level's move plus the coarser level's change, enlarged (if not empty).

    `result` gets the change, or with `is_finest` the plane plus the change.
    T = of_variance * variance + max(floor, dark_floor + of_mean * m), where each row of
    `variance` serves 2**down rows and is enlarged linearly by 2**across.
    """
    keep_compact()
    width, variances, total = plane.shape[1], row(scratch, 4), as_words(row(scratch, 5))
    # The window's weights sum to 256, which is folded into the limits.
    of_variance, floor, dark_floor = f32(256) * of_variance, f32(256) * floor, f32(256) * dark_floor
    own, offset = (1.0, 0.5 - UNCHANGED) if is_finest else (0.0, 0.5)
    for x in range(0, width, LANES):
        write(total, x, splat(UNCHANGED))
    for y in range(start, stop):
        if y == start or y >> down != (y - 1) >> down:
            expand_row(variance, y >> down, across, 0, variances)
        if coarser.shape[0]:
            expand_words(coarser, y, 1, 1, total, as_words(row(scratch, 6)))
        odd = y & 1
        if y == start or not odd:
            _sum_columns(plane, y - odd, scratch)
        here, sums, squares = row(plane, y), row(scratch, 2 * odd), row(scratch, 2 * odd + 1)
        target = row(result, y)
        for x in range(0, width, LANES):
            prefetch(row(plane, y + 4), x)
            prefetch(row(result, y + 1), x)
            window, pixel = _across(sums, x), read(here, x)
            mean = window * (1 / 256)
            limit = of_variance * read(variances, x) + most(dark_floor + of_mean * window, floor)
            share = limit * inverse(most(_across(squares, x) - mean * window, limit))
            value = share * (mean - pixel) + (read(total, x) + (own * pixel + offset))
            write(target, x, least(most(value, 0), ONE - 1))


@helper
def _sum_columns(plane: Array, y: int, scratch: Array) -> None:
    """Weighted sums of five values and of their squares, around row y and around the next."""
    keep_compact()
    last, width = plane.shape[0] - 1, plane.shape[1]
    first, second, third = row(plane, max(y - 2, 0)), row(plane, max(y - 1, 0)), row(plane, y)
    fourth, fifth = row(plane, min(y + 1, last)), row(plane, min(y + 2, last))
    sixth = row(plane, min(y + 3, last))
    for x in range(0, width, LANES):
        a, b, c = read(first, x), read(second, x), read(third, x)
        d, e, f = read(fourth, x), read(fifth, x), read(sixth, x)
        write(row(scratch, 0), x, _binomial(a, b, c, d, e))
        write(row(scratch, 2), x, _binomial(b, c, d, e, f))
        a, b, c, d, e, f = a * a, b * b, c * c, d * d, e * e, f * f
        write(row(scratch, 1), x, _binomial(a, b, c, d, e))
        write(row(scratch, 3), x, _binomial(b, c, d, e, f))
    for index in range(4):
        line = row(scratch, index)
        line[-2] = line[-1] = line[0]
        line[width + 1] = line[width] = line[width - 1]


@inline
def _binomial(a: Vector, b: Vector, c: Vector, d: Vector, e: Vector) -> Vector:
    return a + e + 4 * (b + d) + 6 * c


@inline
def _across(line: Pointer, x: int) -> Vector:
    left, right = (read(line, x - 2), read(line, x - 1)), (read(line, x + 1), read(line, x + 2))
    return _binomial(left[0], left[1], read(line, x), right[0], right[1])


def step_limits(
    black: float, span: float, dark_reach: float, reach: float
) -> tuple[int, int, int, int, int]:
    """The limits with which `soften_steps` lets go at `dark_reach` codes up to `black`, and at
    `reach` from `span` codes above that. In between, 1 / reach² is linear."""
    widest, length = max(ceil(dark_reach), 1), max(round(span), 1)
    dark, bright = (min(_FIRM * (widest / max(r, 0.5)) ** 2, ONE - 1) for r in (dark_reach, reach))
    return widest, round(black), length, round(dark), round(bright - dark)


@kernel_with_scratch
def soften_steps(
    scratch: Array,
    plane: Array,
    widest: int,
    black: int,
    span: int,
    dark_firmness: int,
    added_firmness: int,
    coarser: Array,
    result: Array,
    start: int,
    stop: int,
) -> None:
    """`smooth` for the finest level of a plane without grain, at a fraction of the cost.

    There is no variance to weigh, only steps to round off. A pixel that is d from its 3x3 binomial
    mean moves by d * max(0, 1 - (d / reach)²). The limits come from `step_limits`.
    """
    keep_compact()
    last, width = plane.shape[0] - 1, plane.shape[1]
    columns, total = as_words(row(scratch, 0)), as_words(row(scratch, 1))
    per_widest, per_span = (ONE - 1) // widest, (ONE - 1) // span
    widest, span = (ONE - 1) // per_widest, (ONE - 1) // per_span
    for y in range(start, stop):
        expand_words(coarser, y, 1, 1, total, as_words(row(scratch, 2)))
        above, here, below = row(plane, max(y - 1, 0)), row(plane, y), row(plane, min(y + 1, last))
        for x in range(0, width, WORD_LANES):
            outer = midway(read_words(above, x), read_words(below, x))
            write_words(columns, x, midway(outer, read_words(here, x)))
        columns[-1], columns[width] = columns[0], columns[width - 1]
        target = row(result, y)
        for x in range(0, width, WORD_LANES):
            prefetch(row(plane, y + 2), x)
            prefetch(row(result, y + 1), x)
            pixel = read_words(here, x)
            outer = midway(read_words(columns, x - 1), read_words(columns, x + 1))
            d = least(most(midway(outer, read_words(columns, x)) - pixel, -widest), widest)
            relative = d * per_widest
            lit = least(surplus(pixel, black), span) * per_span
            firmness = dark_firmness + share_of(lit, added_firmness)
            share = surplus(_FIRM - 2, share_of(share_of(relative, relative), firmness))
            change = share_of(d, share * (ONE // _FIRM)) + read_words(total, x) - UNCHANGED
            write_words(target, x, most(held_sum(pixel, change), 0))
