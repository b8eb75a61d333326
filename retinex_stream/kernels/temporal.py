"""A running mean of each pixel that lets go wherever something moves.

The mean is held in 16-bit codes. Motion is judged on blocks of 4x4 luma pixels, whose mean is
far less noisy than a pixel, so that a faint figure is neither erased nor smeared.
"""

from __future__ import annotations

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import inline, kernel_with_scratch
from retinex_stream.kernels.rows import expand_row, quarter_row
from retinex_stream.kernels.simd import Pointer, clamp, f32, fmax, row, store

BLOCK_SHIFT = 2


@kernel_with_scratch
def block_differences(
    scratch: Array,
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
    last, width = codes.shape[0] - 1, codes.shape[1]
    sums, squares = row(scratch, 0), row(scratch, 1)
    ratio, offset = gain / scale, lift / scale  # so that a difference is one multiply-add
    for block_y in range(start, stop):
        y = 4 * block_y
        y1, y2, y3 = min(y + 1, last), min(y + 2, last), min(y + 3, last)
        new_a, new_b, new_c, new_d = row(codes, y), row(codes, y1), row(codes, y2), row(codes, y3)
        old_a, old_b, old_c, old_d = row(mean, y), row(mean, y1), row(mean, y2), row(mean, y3)
        for x in range(width):
            a = f32(new_a[x]) - ratio * f32(old_a[x]) - offset
            b = f32(new_b[x]) - ratio * f32(old_b[x]) - offset
            c = f32(new_c[x]) - ratio * f32(old_c[x]) - offset
            d = f32(new_d[x]) - ratio * f32(old_d[x]) - offset
            sums[x], squares[x] = a + b + c + d, a * a + b * b + c * c + d * d
        quarter_row(sums, width, scale * f32(1 / 16), row(blocks, 0, block_y))
        quarter_row(squares, width, scale * scale * f32(1 / 16), row(blocks, 1, block_y))


@kernel_with_scratch
def update_shares(
    scratch: Array, blocks: Array, limits: Array, least: float, variance: Array, shares: Array
) -> None:
    """The share of the new frame for each block, and the variance that the mean is left with.

    `variance` is relative to one frame's noise. Motion starts at `limits` and is certain at twice
    them: for a block's squared mean, that of the 3x3 blocks around it, and their mean square.
    """
    height, width = shares.shape
    per_block, per_area = f32(1) / limits[0], f32(1 / 81) / limits[1]
    per_square = f32(1 / 9) / limits[2]
    for y in range(height):
        for kind in range(2):
            above, below = (
                row(blocks, kind, max(y - 1, 0)),
                row(blocks, kind, min(y + 1, height - 1)),
            )
            here, column = row(blocks, kind, y), row(scratch, kind)
            for x in range(width):
                column[x] = above[x] + here[x] + below[x]
            column[-1], column[width] = column[0], column[width - 1]
        means, sums, squares = row(blocks, 0, y), row(scratch, 0), row(scratch, 1)
        left, new_shares = row(variance, y), row(shares, y)
        for x in range(width):
            area, old = _three(sums, x), left[x]
            evidence = fmax(means[x] * means[x] * per_block, area * area * per_area)
            evidence = fmax(evidence, _three(squares, x) * per_square)
            expected = f32(1) / (f32(1) + old)  # the mean's own noise is in the difference too
            motion = clamp(evidence * expected - f32(1), f32(0), f32(1))
            still = fmax(old * expected, least)
            share = still + motion * (f32(1) - still)
            new_shares[x] = share
            left[x] = (f32(1) - share) * (f32(1) - share) * old + share * share


@inline
def _three(values: Pointer, at: int) -> float:
    return values[at - 1] + values[at] + values[at + 1]


@kernel_with_scratch
def accumulate(
    scratch: Array,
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
    line_shares, sums = row(scratch, 0), row(scratch, 1)
    per_outlier = f32(1) / outlier
    for half_y in range(start, stop):
        expand_row(shares, half_y, across, down - 1, line_shares)  # for both rows
        for line in range(2):
            y = 2 * half_y + line
            if y == height:
                for x in range(width):
                    sums[x] += sums[x]
                break
            source, target = row(codes, y), row(mean, y)
            for x in range(width):
                old = gain * f32(target[x]) + lift
                difference = scale * f32(source[x]) - old
                share = clamp(abs(difference) * per_outlier - f32(1), line_shares[x], f32(1))
                new = old + share * difference
                store(target, x, new, f32(65535))
                sums[x] = sums[x] + new if line else new
        sums[width] = sums[width - 1]
        halves = row(half, half_y)
        for x in range(half.shape[1]):
            halves[x] = f32(0.25) * (sums[2 * x] + sums[2 * x + 1])
