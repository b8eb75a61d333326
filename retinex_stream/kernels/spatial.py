"""Edge-preserving smoothing, one level of a pyramid at a time.

A pixel is drawn towards each of its eight neighbours by w * d * max(0, 1 - d²/T), where d is
their difference and w the 3x3 binomial weight. Differences above √T are edges, and stay.
"""

from __future__ import annotations

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, inline, kernel
from retinex_stream.kernels.rows import PAD, expand_row, fill_row, load_padded, store_row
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
    """change = this level's pull + the coarser level's change, enlarged (none if it is empty).

    T = limits[0] * variance + max(limits[1], limits[2] + limits[3] * pixel), with `variance`
    enlarged by 2**across and 2**down.
    """
    scratch = np.empty((5, plane.shape[1] + 2 * PAD), np.float32)
    for y in range(start, stop):
        line = _change_row(
            plane, y, y == start, variance, across, down, limits, coarser, f32(0), scratch
        )
        target = row(change, y)
        for x in range(plane.shape[1]):
            target[x] = line[x]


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
    scratch = np.empty((5, plane.shape[1] + 2 * PAD), np.float32)
    for y in range(start, stop):
        line = _change_row(
            plane, y, y == start, variance, across, down, limits, coarser, f32(1), scratch
        )
        store_row(line, plane.shape[1], f32(1), f32(0), f32(65535), row(result, y))


@helper
def _change_row(
    plane: Array,
    y: int,
    first: bool,
    variance: Array,
    across: int,
    down: int,
    limits: Array,
    coarser: Array,
    own: float,
    scratch: Array,
) -> Pointer:
    """Row y's change plus `own` times the row. scratch[:3] is a ring of the rows around it."""
    for line in range(y - 1 if first else y + 1, y + 2):
        load_padded(plane, line, f32(1), f32(0), row(scratch, (line + 3) % 3))
    variances, total = row(scratch, 3), row(scratch, 4)
    expand_row(variance, y, across, down, variances)
    if coarser.shape[0]:
        expand_row(coarser, y, 1, 1, total)
    else:
        fill_row(total, plane.shape[1], f32(0))
    above, here = advance(row(scratch, (y + 2) % 3), PAD), advance(row(scratch, y % 3), PAD)
    below = advance(row(scratch, (y + 1) % 3), PAD)
    _add_pull(above, here, below, plane.shape[1], variances, limits, own, total)
    return total


@helper
def _add_pull(
    above: Pointer,
    here: Pointer,
    below: Pointer,
    width: int,
    variances: Pointer,
    limits: Array,
    own: float,
    total: Pointer,
) -> None:
    of_variance, floor, dark_floor, of_code = limits[0], limits[1], limits[2], limits[3]
    for x in range(width):
        centre = here[x]
        limit = of_variance * variances[x] + fmax(floor, dark_floor + of_code * centre)
        sides = _pull(above[x] - centre, limit) + _pull(below[x] - centre, limit)
        sides += _pull(here[x - 1] - centre, limit) + _pull(here[x + 1] - centre, limit)
        corners = _pull(above[x - 1] - centre, limit) + _pull(above[x + 1] - centre, limit)
        corners += _pull(below[x - 1] - centre, limit) + _pull(below[x + 1] - centre, limit)
        total[x] += own * centre + (sides + f32(0.5) * corners) / (f32(8) * limit)


@inline
def _pull(difference: float, limit: float) -> float:
    return difference * fmax(limit - difference * difference, f32(0))
