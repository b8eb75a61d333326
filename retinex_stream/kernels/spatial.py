"""Edge-preserving smoothing, one level of a pyramid at a time.

This is Lee's (1980) filter. With m and v the mean and variance in a 5x5 binomial window, a pixel
moves towards m by the share min(1, T/v): all the way where noise explains v, and hardly at an edge.
"""

from __future__ import annotations

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, inline, kernel
from retinex_stream.kernels.rows import PAD, expand_row, fill_row, load_row, store_row
from retinex_stream.kernels.simd import Pointer, advance, f32, fmax, row


@kernel
def smoothing_change(
    plane: Array,
    variance: Array,
    across: int,
    down: int,
    limits: Array,
    coarser: Array,
    change: Array,
    start: int,
    stop: int,
) -> None:
    """change = this level's move + the coarser level's change, enlarged (none if it is empty).

    T = limits[0] * variance + max(limits[1], limits[2] + limits[3] * m), with `variance`
    enlarged by 2**across and 2**down.
    """
    scratch = np.empty((4, plane.shape[1] + 2 * PAD), np.float32)
    for y in range(start, stop):
        line = _change_row(plane, y, variance, across, down, limits, coarser, f32(0), scratch)
        load_row(line, plane.shape[1], f32(1), f32(0), row(change, y))


@kernel
def smooth(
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
    """result = plane + its `smoothing_change`, in 16-bit codes."""
    scratch = np.empty((4, plane.shape[1] + 2 * PAD), np.float32)
    for y in range(start, stop):
        line = _change_row(plane, y, variance, across, down, limits, coarser, f32(1), scratch)
        store_row(line, plane.shape[1], f32(1), f32(0), f32(65535), row(result, y))


@helper
def _change_row(
    plane: Array,
    y: int,
    variance: Array,
    across: int,
    down: int,
    limits: Array,
    coarser: Array,
    own: float,
    scratch: Array,
) -> Pointer:
    """Row y's change, plus `own` times the row."""
    width, last = plane.shape[1], plane.shape[0] - 1
    sums, squares = advance(row(scratch, 0), PAD), advance(row(scratch, 1), PAD)
    variances, total = row(scratch, 2), row(scratch, 3)
    expand_row(variance, y, across, down, variances)
    if coarser.shape[0]:
        expand_row(coarser, y, 1, 1, total)
    else:
        fill_row(total, width, f32(0))
    top, above, here = row(plane, max(y - 2, 0)), row(plane, max(y - 1, 0)), row(plane, y)
    below, bottom = row(plane, min(y + 1, last)), row(plane, min(y + 2, last))
    for x in range(width):
        a, b, c, d, e = f32(top[x]), f32(above[x]), f32(here[x]), f32(below[x]), f32(bottom[x])
        sums[x] = _binomial(a, b, c, d, e)
        squares[x] = _binomial(a * a, b * b, c * c, d * d, e * e)
    for line in (sums, squares):
        line[-2] = line[-1] = line[0]
        line[width + 1] = line[width] = line[width - 1]
    of_variance, floor, dark_floor, of_code = limits[0], limits[1], limits[2], limits[3]
    for x in range(width):
        mean = _across(sums, x)
        limit = of_variance * variances[x] + fmax(floor, dark_floor + of_code * mean)
        share = limit / fmax(_across(squares, x) - mean * mean, limit)
        total[x] += own * f32(here[x]) + share * (mean - f32(here[x]))
    return total


@inline
def _binomial(a: float, b: float, c: float, d: float, e: float) -> float:
    return a + e + f32(4) * (b + d) + f32(6) * c


@inline
def _across(line: Pointer, x: int) -> float:
    return f32(1 / 256) * _binomial(line[x - 2], line[x - 1], line[x], line[x + 1], line[x + 2])
