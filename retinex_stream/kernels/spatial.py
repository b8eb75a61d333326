"""Edge-preserving smoothing, one level of a pyramid at a time.

This is Lee's (1980) filter. With m and v the mean and variance in a 5x5 binomial window, a pixel
moves towards m by the share min(1, T/v): all the way where noise explains v, and hardly at an edge.
"""

from __future__ import annotations

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, inline, kernel_with_scratch
from retinex_stream.kernels.rows import expand_row, fill_row
from retinex_stream.kernels.simd import Pointer, clamp, f32, fmax, holds_floats, row, store


@kernel_with_scratch
def smooth(
    scratch: Array,
    plane: Array,
    variance: Array,
    across: int,
    down: int,
    limits: Array,
    coarser: Array,
    result: Array,
    start: int,
    stop: int,
) -> None:
    """The change is this level's move plus the coarser level's change, enlarged (if not empty).

    A float32 `result` gets the change, and a uint16 one the plane plus the change.
    T = limits[0] * variance + max(limits[1], limits[2] + limits[3] * m), where each row of
    `variance` serves 2**down rows and is enlarged linearly by 2**across.
    """
    width, variances, total = plane.shape[1], row(scratch, 4), row(scratch, 5)
    # The window's weights sum to 256, which is folded into the limits.
    of_variance, floor = f32(256) * limits[0], f32(256) * limits[1]
    dark_floor, of_sum = f32(256) * limits[2], limits[3]
    fill_row(total, width, f32(0))
    for y in range(start, stop):
        if y == start or y >> down != (y - 1) >> down:
            expand_row(variance, y >> down, across, 0, variances)
        if coarser.shape[0]:
            expand_row(coarser, y, 1, 1, total)
        odd = y & 1
        if y == start or not odd:
            _sum_columns(plane, y - odd, scratch)
        here, sums, squares = row(plane, y), row(scratch, 2 * odd), row(scratch, 2 * odd + 1)
        sums[-2] = sums[-1] = sums[0]
        squares[-2] = squares[-1] = squares[0]
        sums[width + 1] = sums[width] = sums[width - 1]
        squares[width + 1] = squares[width] = squares[width - 1]
        target = row(result, y)
        for x in range(width):
            window, pixel = _across(sums, x), f32(here[x])
            mean = f32(1 / 256) * window
            limit = of_variance * variances[x] + fmax(floor, dark_floor + of_sum * window)
            share = limit / fmax(_across(squares, x) - mean * window, limit)
            change = total[x] + share * (mean - pixel)
            store(target, x, change if holds_floats(target) else pixel + change, f32(65535))


@kernel_with_scratch
def soften_steps(
    scratch: Array,
    plane: Array,
    limits: Array,
    coarser: Array,
    result: Array,
    start: int,
    stop: int,
) -> None:
    """`smooth` for the finest level of a plane without grain, at half the cost.

    There is no variance to weigh, only steps to round off. A pixel that is d from its 3x3 binomial
    mean moves by d * max(0, 1 - d² * k), where k = limits[2] + limits[3] * pixel, held between
    limits[0] and limits[1].
    """
    last, width = plane.shape[0] - 1, plane.shape[1]
    sums, total = row(scratch, 0), row(scratch, 1)
    least, most, offset, of_code = limits[0], limits[1], limits[2], limits[3]
    for y in range(start, stop):
        expand_row(coarser, y, 1, 1, total)
        above, here, below = row(plane, max(y - 1, 0)), row(plane, y), row(plane, min(y + 1, last))
        for x in range(width):
            sums[x] = f32(np.int32(above[x] + below[x] + 2 * here[x]))
        sums[-1], sums[width] = sums[0], sums[width - 1]
        target = row(result, y)
        for x in range(width):
            pixel = f32(here[x])
            d = f32(1 / 16) * (sums[x - 1] + sums[x + 1] + f32(2) * sums[x]) - pixel
            share = fmax(f32(1) - d * d * clamp(offset + of_code * pixel, least, most), f32(0))
            store(target, x, pixel + total[x] + share * d, f32(65535))


@helper
def _sum_columns(plane: Array, y: int, scratch: Array) -> None:
    """Weighted sums of five values and of their squares, around row y and around the next."""
    last = plane.shape[0] - 1
    first, second, third = row(plane, max(y - 2, 0)), row(plane, max(y - 1, 0)), row(plane, y)
    fourth, fifth = row(plane, min(y + 1, last)), row(plane, min(y + 2, last))
    sixth = row(plane, min(y + 3, last))
    sums, squares, next_sums, next_squares = (
        row(scratch, 0),
        row(scratch, 1),
        row(scratch, 2),
        row(scratch, 3),
    )
    for x in range(plane.shape[1]):
        a, b, c = f32(first[x]), f32(second[x]), f32(third[x])
        d, e, f = f32(fourth[x]), f32(fifth[x]), f32(sixth[x])
        sums[x], next_sums[x] = _binomial(a, b, c, d, e), _binomial(b, c, d, e, f)
        a, b, c, d, e, f = a * a, b * b, c * c, d * d, e * e, f * f
        squares[x], next_squares[x] = _binomial(a, b, c, d, e), _binomial(b, c, d, e, f)


@inline
def _binomial(a: float, b: float, c: float, d: float, e: float) -> float:
    return a + e + f32(4) * (b + d) + f32(6) * c


@inline
def _across(line: Pointer, x: int) -> float:
    return _binomial(line[x - 2], line[x - 1], line[x], line[x + 1], line[x + 2])
