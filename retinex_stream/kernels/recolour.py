"""From one YUV 4:2:0 to another in one pass. swscale goes by way of RGB, at many times the cost."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import load_row, repeat_row
from retinex_stream.runtime.jit import helper, kernel_with_scratch
from retinex_stream.runtime.simd import Pointer, f32, row, store


@helper
def _load(plane: Array, y: int, halve: bool, count: int, values: Pointer) -> None:
    if halve:
        upper, lower = row(plane, 2 * y), row(plane, 2 * y + 1)
        for x in range(count):
            left, right = upper[2 * x] + lower[2 * x], upper[2 * x + 1] + lower[2 * x + 1]
            values[x] = f32(np.int32(left + right)) * f32(0.25)
    else:
        load_row(row(plane, y), count, f32(1), f32(0), values)


@helper
def _mix(cb: Pointer, cr: Pointer, weights: Pointer, count: int, values: Pointer) -> None:
    of_blue, of_red, offset = weights[1], weights[2], weights[3]
    for x in range(count):
        values[x] = of_blue * cb[x] + of_red * cr[x] + offset


def recolour(luma: Array, blue: Array, red: Array, halve: bool, matrix: Array, *new: Array) -> None:
    """New 8-bit (Y, Cb, Cr) = matrix @ (Y, Cb, Cr, 1), where chroma owes nothing to Y.

    With `halve`, each sample is first the mean of four, and all planes are exactly half the size.
    """
    _recolour((luma, blue, red), halve, matrix, new)


@kernel_with_scratch
def _recolour(
    scratch: Array, old: tuple[Array, ...], halve: bool, matrix: Array, new: tuple[Array, ...]
) -> None:
    (luma, blue, red), (new_luma, new_blue, new_red) = old, new
    (height, width), (chroma_height, chroma_width) = new_luma.shape, new_blue.shape
    cb, cr, mixed, grey = row(scratch, 0), row(scratch, 1), row(scratch, 2), row(scratch, 3)
    gain, top = row(matrix, 0)[0], f32(255)
    for chroma_y in range(chroma_height):
        _load(blue, chroma_y, halve, chroma_width, cb)
        _load(red, chroma_y, halve, chroma_width, cr)
        for index in (1, 2):
            target = row(new_blue, chroma_y) if index == 1 else row(new_red, chroma_y)
            _mix(cb, cr, row(matrix, index), chroma_width, mixed)
            for x in range(chroma_width):
                store(target, x, mixed[x], top)
        _mix(cb, cr, row(matrix, 0), chroma_width, mixed)
        offsets = repeat_row(mixed, width, 1, row(scratch, 4))
        for y in range(2 * chroma_y, min(2 * chroma_y + 2, height)):
            _load(luma, y, halve, width, grey)
            target = row(new_luma, y)
            for x in range(width):
                store(target, x, gain * grey[x] + offsets[x], top)
