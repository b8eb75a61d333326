"""Changes of colour model, depth and range, and mixing of two planes."""

from __future__ import annotations

from typing import NamedTuple

from retinex_stream.core.frame import Array
from retinex_stream.kernels.planes import YuvPlanes
from retinex_stream.kernels.rows import fill_row, repeat_row, shrink_row, store_row
from retinex_stream.runtime.jit import kernel, kernel_with_scratch
from retinex_stream.runtime.simd import f32, row, store


class Recoding(NamedTuple):
    """New codes are scale * code + offset, rounded and held within 0..max_code."""

    scale: float
    offset: float
    max_code: float


@kernel_with_scratch
def yuv_to_packed(
    scratch: Array,
    planes: YuvPlanes,
    matrix: Array,
    max_code: float,
    packed: Array,
    start: int,
    stop: int,
) -> None:
    """packed = matrix @ (Y, Cb, Cr, 1). A chroma sample serves all the pixels that it covers."""
    luma, blue, red, across, down = planes
    width, chroma_width = luma.shape[1], blue.shape[1]
    gain = row(matrix, 0)[0]
    first = second = third = row(scratch, 0)
    for y in range(start, stop):
        if y == start or y >> down != (y - 1) >> down:
            cb, cr = row(blue, y >> down), row(red, y >> down)
            for channel in range(3):
                weights, part = row(matrix, channel), row(scratch, channel)
                of_blue, of_red, offset = weights[1], weights[2], weights[3]
                for x in range(chroma_width):
                    part[x] = of_blue * f32(cb[x]) + of_red * f32(cr[x]) + offset
            first = repeat_row(row(scratch, 0), width, across, row(scratch, 3))
            second = repeat_row(row(scratch, 1), width, across, row(scratch, 4))
            third = repeat_row(row(scratch, 2), width, across, row(scratch, 5))
        source, target = row(luma, y), row(packed, y)
        for x in range(width):
            grey = gain * f32(source[x])
            a, b, c = grey + first[x], grey + second[x], grey + third[x]
            store(target, 3 * x, a, max_code)
            store(target, 3 * x + 1, b, max_code)
            store(target, 3 * x + 2, c, max_code)


@kernel_with_scratch
def packed_to_yuv(
    scratch: Array,
    packed: Array,
    matrix: Array,
    max_code: float,
    planes: YuvPlanes,
    start: int,
    stop: int,
) -> None:
    """(Y, Cb, Cr) = matrix @ (pixel, 1) for chroma rows start..stop, with chroma block means."""
    luma, blue, red, across, down = planes
    height, width = luma.shape
    grey, cb, cr, spare = row(scratch, 0), row(scratch, 1), row(scratch, 2), row(scratch, 3)
    to_y, to_cb, to_cr = row(matrix, 0), row(matrix, 1), row(matrix, 2)
    y0, y1, y2 = to_y[0], to_y[1], to_y[2]
    u0, u1, u2, v0, v1, v2 = to_cb[0], to_cb[1], to_cb[2], to_cr[0], to_cr[1], to_cr[2]
    share = f32(1) / f32(1 << (across + down))
    for chroma_y in range(start, stop):
        fill_row(cb, width, f32(0))
        fill_row(cr, width, f32(0))
        for line in range(chroma_y << down, (chroma_y + 1) << down):
            y = min(line, height - 1)
            source = row(packed, y)
            for x in range(width):
                a, b, c = f32(source[3 * x]), f32(source[3 * x + 1]), f32(source[3 * x + 2])
                grey[x] = y0 * a + y1 * b + y2 * c
                cb[x] += u0 * a + u1 * b + u2 * c
                cr[x] += v0 * a + v1 * b + v2 * c
            store_row(grey, width, f32(1), to_y[3], max_code, row(luma, y))
        sums = shrink_row(cb, width, across, spare)
        store_row(sums, blue.shape[1], share, to_cb[3], max_code, row(blue, chroma_y))
        sums = shrink_row(cr, width, across, spare)
        store_row(sums, red.shape[1], share, to_cr[3], max_code, row(red, chroma_y))


@kernel
def recode(source: Array, recoding: Recoding, target: Array, start: int, stop: int) -> None:
    scale, offset, max_code = recoding
    for y in range(start, stop):
        old, new = row(source, y), row(target, y)
        for x in range(source.shape[1]):
            store(new, x, scale * f32(old[x]) + offset, max_code)


@kernel
def mix(
    before: Array,
    after: Array,
    recoding: Recoding,
    share: float,
    target: Array,
    start: int,
    stop: int,
) -> None:
    """target = (1 - share) * before + share * (after, recoded)."""
    scale, offset, max_code = recoding
    of_old, of_new, base = f32(1) - share, share * scale, share * offset
    for y in range(start, stop):
        old, new, mixed = row(before, y), row(after, y), row(target, y)
        for x in range(before.shape[1]):
            store(mixed, x, of_old * f32(old[x]) + (of_new * f32(new[x]) + base), max_code)
