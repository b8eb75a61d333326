"""A running mean of each pixel that lets go wherever something moves.

The mean is held in 16-bit codes. Motion is judged on blocks of 4x4 luma pixels, whose mean is
far less noisy than a pixel, so that a faint figure is neither erased nor smeared.
"""

from __future__ import annotations

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, inline, kernel
from retinex_stream.kernels.rows import PAD, expand_row, fill_row, load_padded, load_row, shrink_row
from retinex_stream.kernels.simd import Pointer, clamp, f32, fmax, row, store

BLOCK_SHIFT = 2


@kernel
def block_differences(
    codes: Array,
    scale: float,
    mean: Array,
    gain: float,
    lift: float,
    blocks: Array,
    start: int,
    stop: int,
) -> None:
    """Block means of d and d², where d = scale * codes - (gain * mean + lift)."""
    height, width = codes.shape
    scratch = np.empty((3, width), np.float32)
    sums, squares = row(scratch, 0), row(scratch, 1)
    for block_y in range(start, stop):
        fill_row(sums, width, f32(0))
        fill_row(squares, width, f32(0))
        for line in range(4 * block_y, 4 * block_y + 4, 2):
            upper, lower = min(line, height - 1), min(line + 1, height - 1)
            new_a, old_a = row(codes, upper), row(mean, upper)
            new_b, old_b = row(codes, lower), row(mean, lower)
            for x in range(width):
                a = scale * f32(new_a[x]) - lift - gain * f32(old_a[x])
                b = scale * f32(new_b[x]) - lift - gain * f32(old_b[x])
                sums[x] += a + b
                squares[x] += a * a + b * b
        for kind in range(2):
            totals = shrink_row(row(scratch, kind), width, BLOCK_SHIFT, row(scratch, 2))
            load_row(totals, blocks.shape[2], f32(1 / 16), f32(0), row(blocks, kind, block_y))


@kernel
def update_shares(
    blocks: Array,
    limits: Array,
    least: float,
    variance: Array,
    shares: Array,
    start: int,
    stop: int,
) -> None:
    """The share of the new frame for each block, and the variance that the mean is left with.

    `variance` is relative to one frame's noise. Motion starts at `limits` and is certain at twice
    them: for a block's squared mean, that of the 3x3 blocks around it, and their mean square.
    """
    width = blocks.shape[2]
    scratch = np.empty((6, width + 2 * PAD), np.float32)
    for y in range(start, stop):
        for line in range(3):
            load_padded(blocks[0], y + line - 1, f32(1), f32(0), row(scratch, line))
            load_padded(blocks[1], y + line - 1, f32(1), f32(0), row(scratch, 3 + line))
        _update_row(scratch, width, limits, least, row(variance, y), row(shares, y))


@helper
def _update_row(
    scratch: Array, width: int, limits: Array, least: float, variance: Pointer, shares: Pointer
) -> None:
    per_block, per_area = f32(1) / limits[0], f32(1 / 81) / limits[1]
    per_square = f32(1 / 9) / limits[2]
    a, b, c = row(scratch, 0), row(scratch, 1), row(scratch, 2)
    d, e, f = row(scratch, 3), row(scratch, 4), row(scratch, 5)
    for x in range(width):
        at, old = x + PAD, variance[x]
        area = _three(a, at) + _three(b, at) + _three(c, at)
        square = _three(d, at) + _three(e, at) + _three(f, at)
        evidence = fmax(
            fmax(b[at] * b[at] * per_block, area * area * per_area), square * per_square
        )
        expected = f32(1) / (f32(1) + old)  # the mean's own noise is in the difference too
        motion = clamp(evidence * expected - f32(1), f32(0), f32(1))
        still = fmax(old * expected, least)
        share = still + motion * (f32(1) - still)
        shares[x] = share
        variance[x] = (f32(1) - share) * (f32(1) - share) * old + share * share


@inline
def _three(values: Pointer, at: int) -> float:
    return values[at - 1] + values[at] + values[at + 1]


@kernel
def accumulate(
    codes: Array,
    scale: float,
    mean: Array,
    gain: float,
    lift: float,
    shares: Array,
    across: int,
    down: int,
    outlier: float,
    half: Array,
    start: int,
    stop: int,
) -> None:
    """Move the mean towards the frame, and write its 2x2 block means to half[start:stop].

    A single pixel that differs by more than `outlier` counts as moving, whatever its block does.
    """
    height, width = codes.shape
    scratch = np.empty((3, width + PAD), np.float32)
    line_shares, sums = row(scratch, 0), row(scratch, 1)
    per_outlier = f32(1) / outlier
    for half_y in range(start, stop):
        fill_row(sums, width, f32(0))
        lines = min(2, height - 2 * half_y)
        for y in range(2 * half_y, 2 * half_y + lines):
            expand_row(shares, y, across, down, line_shares)
            source, target = row(codes, y), row(mean, y)
            for x in range(width):
                old = gain * f32(target[x]) + lift
                difference = scale * f32(source[x]) - old
                share = clamp(abs(difference) * per_outlier - f32(1), line_shares[x], f32(1))
                new = old + share * difference
                store(target, x, new, f32(65535))
                sums[x] += new
        totals = shrink_row(sums, width, 1, row(scratch, 2))
        load_row(totals, half.shape[1], f32(0.5) / f32(lines), f32(0), row(half, half_y))
