"""Row loops that several kernels share. A `shift` is the log2 of a change in size."""

from __future__ import annotations

from typing import NamedTuple

from retinex_stream.core.frame import Array
from retinex_stream.runtime.float_vectors import LANES, keep_compact, read, stretcher, write
from retinex_stream.runtime.int_vectors import (
    ONE,
    WORD_LANES,
    read_words,
    share_of,
    word_stretcher,
    write_interleaved,
    write_words,
)
from retinex_stream.runtime.jit import helper, inline
from retinex_stream.runtime.simd import Pointer, advance, f32, row, store

_doubled, _quadrupled, _octupled = stretcher(2), stretcher(4), stretcher(8)
_quadrupled_words = word_stretcher(4)


@helper
def load_row(codes: Pointer, count: int, scale: float, offset: float, values: Pointer) -> None:
    for x in range(count):
        values[x] = f32(codes[x]) * scale + offset


@helper
def store_row(
    values: Pointer, count: int, scale: float, offset: float, max_code: float, codes: Pointer
) -> None:
    for x in range(count):
        store(codes, x, values[x] * scale + offset, max_code)


@helper
def fill_row(values: Pointer, count: int, value: float) -> None:
    for x in range(count):
        values[x] = value


@helper
def clear_rows(scratch: Array, count: int, width: int) -> None:
    """For rows that a map is enlarged into: a padded frame reads them beyond the map's end."""
    for index in range(count):
        fill_row(row(scratch, index), width + 4 * LANES, f32(0))


@helper
def halve_row(wide: Pointer, count: int, narrow: Pointer) -> int:
    """Sum neighbouring pairs, counting an odd last sample twice. Returns the new count."""
    for x in range(count >> 1):
        narrow[x] = wide[2 * x] + wide[2 * x + 1]
    if count & 1:
        narrow[count >> 1] = wide[count - 1] + wide[count - 1]
    return (count + 1) >> 1


@helper
def shrink_row(values: Pointer, count: int, shift: int, spare: Pointer) -> Pointer:
    """Sum runs of 2**shift samples. Both rows are overwritten; returns the one with the sums."""
    for _ in range(shift):
        count = halve_row(values, count, spare)
        values, spare = spare, values
    return values


@helper
def repeat_row(narrow: Pointer, count: int, shift: int, wide: Pointer) -> Pointer:
    """`count` samples, each of `narrow` 2**shift times. Returns the row that holds them."""
    if shift == 0:
        return narrow
    if shift == 1:
        for x in range(count >> 1):
            wide[2 * x] = wide[2 * x + 1] = narrow[x]
        wide[count - 1] = narrow[(count - 1) >> 1]
    else:
        for x in range(count):
            wide[x] = narrow[x >> shift]
    return wide


@helper
def expand_row(small: Array, y: int, across: int, down: int, wide: Pointer) -> None:
    """Row y of `small` enlarged bilinearly by 2**across and 2**down, each from 1 to 8.

    `wide` must be a scratch row: its spare samples are used.
    """
    position = max(2 * y + 1 - (1 << down), 0)  # in half pixels from the first cell's centre
    cell, count = position >> (down + 1), small.shape[1]
    share = f32(position - (cell << (down + 1))) / f32(2 << down)
    above, below = row(small, cell), row(small, min(cell + 1, small.shape[0] - 1))
    # The cells wait at the far end of the row, where the pixels never catch up with them.
    width = count << across
    cells = advance(wide, ((width - count) & -LANES) + 2 * LANES if across else 0)
    for x in range(count):
        cells[x] = above[x] + share * (below[x] - above[x])
    cells[-1], cells[count] = cells[0], cells[count - 1]
    if across == 1:
        for x in range(0, width, LANES):
            write(wide, x, _doubled(read(cells, (x >> 1) - 1)))
    elif across == 2:
        for x in range(0, width, LANES):
            write(wide, x, _quadrupled(read(cells, (x >> 2) - 1)))
    elif across == 3:
        for x in range(0, width, LANES):
            write(wide, x, _octupled(read(cells, (x >> 3) - 1)))


@helper
def expand_words(small: Array, quarters: int, across: int, wide: Pointer, cells: Pointer) -> None:
    """15-bit codes from so many quarters of a row down, enlarged linearly by 2**across, 2 or 4.

    Both rows are scratch.
    """
    keep_compact()
    cell, count = max(quarters, 0) >> 2, small.shape[1]
    share = (max(quarters, 0) & 3) * (ONE >> 2)
    above, below = row(small, cell), row(small, min(cell + 1, small.shape[0] - 1))
    for x in range(0, count, WORD_LANES):
        upper = read_words(above, x)
        write_words(cells, x, upper + share_of(read_words(below, x) - upper, share))
    stretch_words(cells, count, across, wide)


@inline
def stretch_words(cells: Pointer, count: int, across: int, wide: Pointer) -> None:
    """The same for one scratch row."""
    cells[-1], cells[count] = cells[0], cells[count - 1]
    if across == 1:
        for x in range(0, count, WORD_LANES):
            own = read_words(cells, x)
            left = own + share_of(read_words(cells, x - 1) - own, ONE >> 2)
            write_interleaved(
                wide, 2 * x, left, own + share_of(read_words(cells, x + 1) - own, ONE >> 2)
            )
    else:
        for x in range(0, count << 2, WORD_LANES):
            write_words(wide, x, _quadrupled_words(read_words(cells, (x >> 2) - 1)))


@inline
def window(plane: Array, top: int, left: int, side: int, spare: Pointer) -> tuple[Pointer, int]:
    """A square of 15-bit codes, up to 32 wide, as its first sample and the step to its next row.

    One that passes the border is copied to `spare`, with the border's samples repeated.
    """
    height, width = plane.shape
    if 0 <= top <= height - side and 0 <= left <= width - side:
        return advance(row(plane, top), left), plane.strides[0] >> 1
    _copy_window(row(plane, 0), plane.strides[0] >> 1, height, width, top, left, side, spare)
    return spare, WORD_LANES


@helper
def _copy_window(
    plane: Pointer, step: int, height: int, width: int, top: int, left: int, side: int, to: Pointer
) -> None:
    keep_compact()
    for y in range(side):
        line = advance(plane, min(max(top + y, 0), height - 1) * step)
        if 0 <= left <= width - WORD_LANES:
            write_words(to, y * WORD_LANES, read_words(line, left))
        else:
            for x in range(side):
                to[y * WORD_LANES + x] = line[min(max(left + x, 0), width - 1)]


class SampleGrid(NamedTuple):
    rows: Array  # of the frame, that are sampled
    width: int  # of the frame
    samples: Array  # channels x rows x samples, which `keep_samples` fills


@helper
def keep_samples(line: Pointer, width: int, index: int, samples: Array) -> None:
    """Copy a row to samples[index]: every other pixel if `samples` is narrower than the row."""
    target, count = row(samples, index), samples.shape[1]
    if count < width:
        for x in range(count):
            target[x] = line[2 * x + (index & 1)]
    else:
        load_row(line, count, f32(1), f32(0), target)
