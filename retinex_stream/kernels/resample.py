"""Reduced images: block means of a frame, and resizing and transposing of float32 planes."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from retinex_stream.buffers import empty
from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, kernel, kernel_with_scratch
from retinex_stream.kernels.rows import fill_row, load_row, shrink_row
from retinex_stream.kernels.simd import TILE, Pointer, advance, f32, mirror, row, transpose_tile


def reduced_size(size: int, shift: int) -> int:
    return -(-size >> shift)


def halved(plane: Array) -> Array:
    """Means of 2x2 blocks. An odd last row or column counts twice."""
    half = empty(tuple(reduced_size(side, 1) for side in plane.shape))
    _halve(plane, half)
    return half


@kernel
def _halve(plane: Array, half: Array) -> None:
    height, width = plane.shape
    for y in range(half.shape[0]):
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
def reduce_plane(
    scratch: Array,
    codes: Array,
    across: int,
    down: int,
    scale: float,
    offset: float,
    small: Array,
    start: int,
    stop: int,
) -> None:
    """small[start:stop] = scale * (the mean of each block of 2**across by 2**down) + offset."""
    height, width = codes.shape
    sums = row(scratch, 0)
    for y in range(start, stop):
        top = y << down
        upper, lower = row(codes, top), row(codes, mirror(top + min(down, 1), height))
        for x in range(width):
            sums[x] = f32(upper[x]) + f32(lower[x])
        for line in range(top + 2, (y + 1) << down, 2):
            upper, lower = row(codes, mirror(line, height)), row(codes, mirror(line + 1, height))
            for x in range(width):
                sums[x] += f32(upper[x]) + f32(lower[x])
        blocks = shrink_row(sums, width, across, row(scratch, 1))
        share = scale / f32(1 << across + max(down, 1))
        load_row(blocks, small.shape[1], share, offset, row(small, y))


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
    """As `reduce_plane`, from Hx3W packed codes to three planes, 3xhxw."""
    height, width = codes.shape[0], codes.shape[1] // 3
    sums = row(scratch, 4)
    first, second, third = row(scratch, 0), row(scratch, 1), row(scratch, 2)
    for y in range(start, stop):
        top = y << shift
        if shift == 2:
            a, b = row(codes, top), row(codes, mirror(top + 1, height))
            c, d = row(codes, mirror(top + 2, height)), row(codes, mirror(top + 3, height))
            for x in range(3 * width):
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


def transposed(plane: Array) -> Array:
    result = empty(plane.shape[::-1])
    _transpose(plane, result)
    return result


@kernel
def _transpose(source: Array, target: Array) -> None:
    height, width = source.shape
    if min(height, width) < TILE:
        for y in range(height):
            for x in range(width):
                row(target, x)[y] = row(source, y)[x]
        return
    source_step, target_step = source.strides[0] // 4, target.strides[0] // 4
    for band in range(0, height, 4 * TILE):
        for tile_x in range(0, width, TILE):
            for tile_y in range(band, min(band + 4 * TILE, height), TILE):
                y, x = min(tile_y, height - TILE), min(tile_x, width - TILE)  # last tiles overlap
                tile, place = advance(row(source, y), x), advance(row(target, x), y)
                transpose_tile(tile, source_step, place, target_step)


def resize_down_columns(plane: Array, height: int, extent: float = 1.0) -> Array:
    """The plane with another number of rows: area means when fewer, linear when more.

    The shorter of the two covers the first `extent` of the longer one's rows, which is how a
    plane of whole blocks that overhang the picture keeps its borders in place.
    """
    if height == plane.shape[0]:
        return plane
    result = empty((height, plane.shape[1]))
    _weigh_rows(plane, *_taps(plane.shape[0], height, extent), result)
    return result


@lru_cache(maxsize=256)
def _taps(old: int, new: int, extent: float) -> tuple[Array, Array]:
    """For each new row, the old rows that make it and their weights."""
    places = np.arange(new)[:, None]
    if new < old:
        step = old * extent / new
        indices = np.floor(places * step) + np.arange(int(np.ceil(step)) + (step % 1 > 0))
        overlap = np.minimum(indices + 1, (places + 1) * step) - np.maximum(indices, places * step)
        weights = np.maximum(overlap, 0) / step
    else:
        centres = (places + 0.5) * old / (new * extent) - 0.5
        indices = np.floor(centres) + np.arange(2)
        weights = 1 - np.abs(indices - centres)
    return np.clip(indices, 0, old - 1).astype(np.int64), weights.astype(np.float32)


@kernel
def _weigh_rows(plane: Array, indices: Array, weights: Array, result: Array) -> None:
    width = plane.shape[1]
    for y in range(result.shape[0]):
        target = row(result, y)
        fill_row(target, width, f32(0))
        for tap in range(indices.shape[1]):
            source, weight = row(plane, row(indices, y)[tap]), row(weights, y)[tap]
            for x in range(width):
                target[x] += weight * source[x]
