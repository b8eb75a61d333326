"""Reduced images: block means of a frame or a plane."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import load_row, shrink_row
from retinex_stream.runtime.float_vectors import LANES, prefetch, read, write
from retinex_stream.runtime.jit import helper, kernel, kernel_with_scratch
from retinex_stream.runtime.simd import Pointer, f32, mirror, row


def reduced_size(size: int, shift: int) -> int:
    return -(-size >> shift)


def shift_to_fit(side: int, longest: int) -> int:
    """How often a side must be halved to be at most `longest`, where 0 is no limit."""
    return (-(-side // (longest or side)) - 1).bit_length()


def halved(plane: Array) -> Array:
    half = empty(tuple(reduced_size(side, 1) for side in plane.shape))
    halve(plane, half, 0, len(half))
    return half


@kernel
def halve(plane: Array, half: Array, start: int, stop: int) -> None:
    """Means of 2x2 blocks. An odd last row or column counts twice."""
    height, width = plane.shape
    for y in range(start, stop):
        upper, lower, target = (
            row(plane, 2 * y),
            row(plane, min(2 * y + 1, height - 1)),
            row(half, y),
        )
        for x in range(width >> 1):
            pairs = upper[2 * x] + upper[2 * x + 1], lower[2 * x] + lower[2 * x + 1]
            target[x] = f32(0.25) * (pairs[0] + pairs[1])
        if width & 1:
            target[width >> 1] = f32(0.5) * (upper[width - 1] + lower[width - 1])


@kernel_with_scratch
def reduce_packed(
    scratch: Array,
    codes: Array,
    shift: int,
    scale: float,
    offset: float,
    small: Array,
    start: int,
    stop: int,
) -> None:
    """small = scale * (the mean of each block of 2**shift squared) + offset, from Hx3W to 3xhxw."""
    height, width = codes.shape[0], codes.shape[1] // 3
    sums = row(scratch, 4)
    first, second, third = row(scratch, 0), row(scratch, 1), row(scratch, 2)
    for y in range(start, stop):
        top = y << shift
        if shift == 2:
            a, b = row(codes, top), row(codes, mirror(top + 1, height))
            c, d = row(codes, mirror(top + 2, height)), row(codes, mirror(top + 3, height))
            whole = 3 * width & -LANES
            for x in range(0, whole, LANES):
                for line in range(top + 4, top + 8):
                    prefetch(row(codes, line), x)
                write(sums, x, read(a, x) + read(b, x) + read(c, x) + read(d, x))
            for x in range(whole, 3 * width):
                sums[x] = f32(np.int32(a[x] + b[x] + c[x] + d[x]))
        else:
            load_row(row(codes, top), 3 * width, f32(1), f32(0), sums)
            for line in range(top + 1, top + (1 << shift)):
                _add_row(row(codes, mirror(line, height)), 3 * width, sums)
        for x in range(width):
            first[x], second[x], third[x] = sums[3 * x], sums[3 * x + 1], sums[3 * x + 2]
        for channel in range(3):
            blocks = shrink_row(row(scratch, channel), width, shift, row(scratch, 3))
            target = row(small, channel, y)
            load_row(blocks, small.shape[2], scale / f32(1 << 2 * shift), offset, target)


@helper
def _add_row(codes: Pointer, count: int, sums: Pointer) -> None:
    for x in range(count):
        sums[x] += f32(codes[x])
