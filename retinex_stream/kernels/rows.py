"""Row loops that several kernels share. A `shift` is the log2 of a change in size."""

from __future__ import annotations

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper
from retinex_stream.kernels.simd import Pointer, advance, f32, row, store
from retinex_stream.kernels.vectors import LANES, read, stretcher, write

_doubled, _quadrupled, _octupled = stretcher(2), stretcher(4), stretcher(8)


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
def keep_samples(line: Pointer, width: int, index: int, samples: Array) -> None:
    """Copy a row to samples[index]: every other pixel if `samples` is narrower than the row."""
    target, count = row(samples, index), samples.shape[1]
    if count < width:
        for x in range(count):
            target[x] = line[2 * x + (index & 1)]
    else:
        load_row(line, count, f32(1), f32(0), target)


@helper
def load_padded(plane: Array, y: int, values: Pointer) -> None:
    """Row y, or the nearest one, into a scratch row, with each end repeated once beyond it."""
    width = plane.shape[1]
    load_row(row(plane, min(max(y, 0), plane.shape[0] - 1)), width, f32(1), f32(0), values)
    values[-1], values[width] = values[0], values[width - 1]


@helper
def quarter_row(wide: Pointer, count: int, scale: float, narrow: Pointer) -> None:
    """`scale` times the sums of runs of four in a scratch row, whose last sample fills them up."""
    wide[count] = wide[count + 1] = wide[count + 2] = wide[count - 1]
    for x in range((count + 3) >> 2):
        narrow[x] = scale * (wide[4 * x] + wide[4 * x + 1] + wide[4 * x + 2] + wide[4 * x + 3])
