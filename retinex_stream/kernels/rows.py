"""Row loops that several kernels share. A `shift` is the log2 of a change in size."""

from __future__ import annotations

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, inline
from retinex_stream.kernels.simd import Pointer, advance, f32, row, store

PAD = 16  # samples before a padded row, which keep it aligned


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


@inline
def _interpolate(
    above: Pointer, below: Pointer, down: float, cells: int, factor: int, wide: Pointer
) -> None:
    # Inlined with a constant factor, so that the inner loop unrolls and the outer vectorises.
    for cell in range(cells - 1):
        left = above[cell] + down * (below[cell] - above[cell])
        right = above[cell + 1] + down * (below[cell + 1] - above[cell + 1])
        for step in range(factor):
            across = (f32(step) + f32(0.5)) / f32(factor)
            wide[factor * cell + factor // 2 + step] = left + across * (right - left)


@helper
def _expand(
    above: Pointer, below: Pointer, down: float, cells: int, shift: int, wide: Pointer
) -> None:
    if shift == 1:
        _interpolate(above, below, down, cells, 2, wide)
    elif shift == 2:
        _interpolate(above, below, down, cells, 4, wide)
    elif shift == 3:
        _interpolate(above, below, down, cells, 8, wide)
    else:
        for cell in range(cells):
            wide[cell] = above[cell]
    last = cells - 1
    for x in range((1 << shift) >> 1):
        wide[x] = above[0] + down * (below[0] - above[0])
        wide[(cells << shift) - 1 - x] = above[last] + down * (below[last] - above[last])


@helper
def expand_row(small: Array, y: int, across: int, down: int, wide: Pointer) -> None:
    """Row y of `small` enlarged bilinearly by 2**across and 2**down, each from 1 to 8.

    `wide` needs room for whole cells: up to 7 samples more than the picture's width.
    """
    position = max(2 * y + 1 - (1 << down), 0)  # in half pixels from the first cell's centre
    cell = position >> (down + 1)
    share = f32(position - (cell << (down + 1))) / f32(2 << down)
    above, below = row(small, cell), row(small, min(cell + 1, small.shape[0] - 1))
    _expand(above, below, share, small.shape[1], across, wide)


@helper
def load_padded(plane: Array, y: int, scale: float, offset: float, padded: Pointer) -> None:
    """Row y, or the nearest one, at padded[PAD:], with each end repeated once beyond it."""
    width, values = plane.shape[1], advance(padded, PAD)
    load_row(row(plane, min(max(y, 0), plane.shape[0] - 1)), width, scale, offset, values)
    values[-1], values[width] = values[0], values[width - 1]


@helper
def keep_samples(line: Pointer, width: int, index: int, samples: Array) -> None:
    """Copy a row to samples[index]: every other pixel if `samples` is narrower than the row."""
    target, count = row(samples, index), samples.shape[1]
    if count < width:
        for x in range(count):
            target[x] = line[2 * x + (index & 1)]
    else:
        load_row(line, count, f32(1), f32(0), target)
