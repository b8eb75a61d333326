"""Moves the running mean, and its variances, along a field of vectors.

Each cell of 16x16 samples is moved by the vectors at its four corners, and the four results are
blended bilinearly. That hides the cells, and averages out the vectors' errors.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from retinex_stream.core.buffers import Margin, Roomy
from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import window
from retinex_stream.runtime.float_vectors import (
    LANES,
    Vector,
    keep_compact,
    most,
    prefetch,
    read,
    splat,
    write,
)
from retinex_stream.runtime.int_vectors import (
    ONE,
    WORD_LANES,
    grown,
    held_sum,
    read_two_rows,
    read_words,
    share_of,
    write_two_rows,
    write_words,
)
from retinex_stream.runtime.jit import helper, inline, kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.simd import Pointer, advance, as_words, f32, floor, fmin, row

CELL = 16
_AREA = CELL * CELL
_SHARP = 0.75  # the cubic's parameter; with the usual 0.5, blur would build up frame by frame
UNSEEN = 1e6  # the variance of what has no past
# Maps, with a value for each 4x4 block. The first two are the variance of the mean's error over
# that of a frame's noise: within blocks, and in their means. SPEED is 1 from a sample a frame.
FINE, COARSE, SPEED = range(3)
WHOLE_VECTORS = Margin(multiple=16)
WHOLE_CELLS = Margin(below=CELL - 4)
Maps = Annotated[Array, WHOLE_VECTORS]
# For each sample of a cell, the share of the corners on the right, and of those below.
RAMPS = ((np.indices((CELL, CELL))[::-1].reshape(2, -1) + 0.5) * ONE / CELL).astype(np.uint16)


class Expected(NamedTuple):
    """What earlier frames say of a plane: `moved` where something moves, and `still` elsewhere."""

    still: Roomy
    moved: Annotated[Array, WHOLE_CELLS]
    is_moved: Array  # uint8, for each row of cells and each 32 columns
    maps: Maps  # FINE, COARSE and SPEED


class Warping(Record):
    across: int  # log2 of the field's size over the plane's
    down: int
    zero: int  # the code that `growth` leaves as it is
    growth: int = 0  # see `grown`: to the new frame's exposure
    moves_all: bool = False  # also the cells that stand still
    alike: float = 0.0  # samples within which the corners' vectors count as one


@inline
def expected_row(old: Expected, y: int, x: int) -> Pointer:
    """Row y of the plane that holds the 32 samples round x."""
    return row(old.moved, y) if row(old.is_moved, y >> 4)[x >> 5] else row(old.still, y)


@kernel_with_scratch
def warp(
    scratch: Array,
    old: Expected,
    variances: Maps,
    field: Array,
    how: Warping,
    ramps: Array,
    start: int,
    stop: int,
) -> None:
    """Rows of cells: fills `old` from its still plane, whose FINE and COARSE are `variances`."""
    keep_compact()
    mean, moved, across, growth, zero = old.still, old.moved, how.across, how.growth, how.zero
    tiles, spare = as_words(row(scratch, 0)), as_words(row(scratch, 8))
    per_y, per_x = f32(1) / f32(1 << how.down), f32(1) / f32(1 << across)
    for cell_y in range(start, stop):
        top, is_moved = CELL * cell_y, row(old.is_moved, cell_y)
        upper = row(field, cell_y << how.down)
        lower = row(field, min(cell_y + 1 << how.down, field.shape[0] - 1))
        _keep_blocks(variances, top >> 2, old.maps)
        for left in range(0, mean.shape[1], CELL):
            first, second = left >> 3 << across, left + CELL >> 3 << across
            if not left & CELL:
                is_still = _is_still(upper, lower, first, 2 << across)
                is_moved[left >> 5] = how.moves_all or not is_still
            if not is_moved[left >> 5]:
                continue
            ys = (upper[first], upper[second], lower[first], lower[second])
            xs = (upper[first + 1], upper[second + 1], lower[first + 1], lower[second + 1])
            y, x = f32(0.25) * per_y * _sum(ys), f32(0.25) * per_x * _sum(xs)
            _move_blocks(variances, top >> 2, left >> 2, y, x, old.maps)
            if max(per_y * (max(ys) - min(ys)), per_x * (max(xs) - min(xs))) <= how.alike:
                _shift(mean, top, left, y, x, spare, tiles)
            else:
                for corner in range(4):
                    tile = advance(tiles, corner * _AREA)
                    _shift(mean, top, left, per_y * ys[corner], per_x * xs[corner], spare, tile)
                _blend_corners(tiles, ramps)
            ahead = top + CELL + 3 + int(y)  # the next row of cells, asked for in memory's order
            for pair in range(CELL // 2):
                result = grown(read_words(tiles, pair * WORD_LANES), growth, zero)
                write_two_rows(row(moved, top + 2 * pair), left, moved.strides[0] >> 1, result)
                prefetch(row(mean, ahead), CELL * left + pair * WORD_LANES)
                prefetch(row(moved, top + CELL), CELL * left + pair * WORD_LANES)


@inline
def _is_still(upper: Pointer, lower: Pointer, first: int, step: int) -> bool:
    """Of two cells, whose corners lie `step` values apart."""
    size = f32(0)
    for at in (first, first + step, first + 2 * step):
        size += abs(upper[at]) + abs(upper[at + 1]) + abs(lower[at]) + abs(lower[at + 1])
    return size == 0


@inline
def _sum(values: tuple[float, float, float, float]) -> float:
    return values[0] + values[1] + values[2] + values[3]


@inline
def _keep_blocks(variances: Array, top: int, maps: Array) -> None:
    """The maps of a row of cells, as if it stood still."""
    for y in range(top, min(top + 4, maps.shape[1])):
        for x in range(0, maps.shape[2], LANES):
            write(row(maps, FINE, y), x, read(row(variances, FINE, y), x))
            write(row(maps, COARSE, y), x, read(row(variances, COARSE, y), x))
            write(row(maps, SPEED, y), x, splat(0))


@inline
def _move_blocks(variances: Array, top: int, left: int, y: float, x: float, maps: Array) -> None:
    height, width = variances.shape[1:]
    from_y = top + floor(f32(0.25) * y + f32(0.5))
    from_x = min(max(left + floor(f32(0.25) * x + f32(0.5)), 0), width - 4)
    speed = fmin(abs(y) + abs(x), f32(1))
    for line in range(min(4, height - top)):
        for kind in (FINE, COARSE):
            source = advance(row(variances, kind, min(max(from_y + line, 0), height - 1)), from_x)
            target = advance(row(maps, kind, top + line), left)
            target[0], target[1], target[2], target[3] = source[0], source[1], source[2], source[3]
        target = advance(row(maps, SPEED, top + line), left)
        target[0] = target[1] = target[2] = target[3] = speed
    y, x = f32(4 * top) + y, f32(4 * left) + x
    if min(y, x) < -1 or y > 4 * height - 15 or x > 4 * width - 15:
        for line in range(min(4, height - top)):
            for at in range(4):
                if not (_is_inside(y + 4 * line, height) and _is_inside(x + 4 * at, width)):
                    row(maps, FINE, top + line)[left + at] = UNSEEN
                    row(maps, COARSE, top + line)[left + at] = UNSEEN


@inline
def _is_inside(start: float, blocks: int) -> bool:
    """True of a block that starts at that sample, with at most one sample beyond the plane."""
    return -1 <= start <= 4 * blocks - 3


@helper
def _shift(
    mean: Array, top: int, left: int, y: float, x: float, spare: Pointer, tile: Pointer
) -> None:
    """One cell, by cubic interpolation across and then down."""
    keep_compact()
    whole_y, whole_x = floor(y), floor(x)
    old, step = window(mean, top + whole_y - 1, left + whole_x - 1, CELL + 4, advance(spare, 512))
    if y == f32(whole_y) and x == f32(whole_x):
        for pair in range(CELL // 2):
            write_words(
                tile, pair * WORD_LANES, read_two_rows(old, (2 * pair + 1) * step + 1, step)
            )
        return
    weights = _weights(x - f32(whole_x))
    for pair in range(CELL // 2 + 2):
        at = 2 * pair * step
        a, b = read_two_rows(old, at, step), read_two_rows(old, at + 1, step)
        c, d = read_two_rows(old, at + 2, step), read_two_rows(old, at + 3, step)
        write_words(spare, pair * WORD_LANES, _cubic(a, b, c, d, weights))
    weights = _weights(y - f32(whole_y))
    for at in range(0, _AREA, WORD_LANES):
        a, b = read_words(spare, at), read_words(spare, at + CELL)
        c, d = read_words(spare, at + 2 * CELL), read_words(spare, at + 3 * CELL)
        write_words(tile, at, _cubic(a, b, c, d, weights))


@inline
def _weights(t: float) -> tuple[int, int, int]:
    """Of the sample before a place, the one after it and the next. The fourth takes the rest."""
    rest, scale = f32(1) - t, f32(ONE - 1)
    bend = f32(-_SHARP) * t * rest
    return (
        int(scale * bend * rest),
        int(scale * (t * t * (f32(3) - t - t) - bend * rest)),
        int(scale * bend * t),
    )


@inline
def _cubic(a: Vector, b: Vector, c: Vector, d: Vector, weights: tuple[int, int, int]) -> Vector:
    before, after, last = weights
    outer = share_of(a - b, before) + share_of(d - b, last)
    return most(held_sum(b, held_sum(share_of(c - b, after), outer)), 0)


@inline
def _blend_corners(tiles: Pointer, ramps: Array) -> None:
    for at in range(0, _AREA, WORD_LANES):
        a, b = read_words(tiles, at), read_words(tiles, at + _AREA)
        c, d = read_words(tiles, at + 2 * _AREA), read_words(tiles, at + 3 * _AREA)
        right = read_words(row(ramps, 0), at)
        upper, lower = a + share_of(b - a, right), c + share_of(d - c, right)
        write_words(tiles, at, upper + share_of(lower - upper, read_words(row(ramps, 1), at)))
