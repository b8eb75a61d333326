"""A frame's thumbnail, and how it differs from an earlier one."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.buffers import Dense
from retinex_stream.core.frame import Array, Frame
from retinex_stream.runtime.jit import inline, kernel, kernel_with_scratch
from retinex_stream.runtime.simd import as_ints, exp2, f32, fmax, log2, row
from retinex_stream.runtime.workers import Workers

_GRID, _SMALLEST_CELL = 32, 8  # cells along the longer side; pixels
_LINES_PER_CELL = 8
_WHITE = 200  # level from which a sample may be burnt-in text
_DARK = 3.0  # levels added before a ratio is taken, so that noise in black cells is no change
_CHANGED = 0.17  # stops by which a cell differs from the rest, to count as changed
_WHITE_BIT = 20  # a column's sum of codes lies below this bit, and its count of whites above
_BINS_PER_STOP, _BINS = 64, 1024


def thumbnail(frame: Frame, workers: Workers) -> Array:
    codes, (height, width) = frame.rows(), frame.planes[0].shape[:2]
    cell = max(_SMALLEST_CELL, max(width, height) // _GRID)
    cells = np.empty((2, max(1, height // cell), max(1, width // cell)), np.float32)
    levels = frame.black, frame.codes_per_level
    workers.rows(_sample, cells.shape[1], codes, codes.shape[1] // width, *levels, cells)
    return workers.finished(cells)


@kernel_with_scratch
def _sample(
    scratch: Array,
    codes: Array,
    channels: int,
    black: float,
    unit: float,
    cells: Array,
    start: int,
    stop: int,
) -> None:
    """Sample a grid: cells[0] gets mean levels, and cells[1] the share of codes that are white."""
    height, size = codes.shape
    (down, across), width, columns = cells.shape[1:], size // channels, as_ints(row(scratch, 0))
    white = np.int32(black + f32(_WHITE) * unit + f32(0.5))
    for cell_y in range(start, stop):
        top, bottom = height * cell_y // down, height * (cell_y + 1) // down
        lines = bottom - top if bottom - top < _LINES_PER_CELL else _LINES_PER_CELL
        for x in range(size):
            columns[x] = 0
        for line in range(lines):
            source = row(codes, top + (2 * line + 1) * (bottom - top) // (2 * lines))
            for x in range(size):
                code = np.int32(source[x])
                columns[x] += code + ((code >= white) << _WHITE_BIT)
        right = 0
        for cell_x in range(across):
            left, right = right, channels * (width * (cell_x + 1) // across)
            total = whites = 0
            for x in range(left, right):
                total += columns[x] & (1 << _WHITE_BIT) - 1
                whites += columns[x] >> _WHITE_BIT
            count = lines * (right - left)
            row(cells, 0, cell_y)[cell_x] = fmax((total / count - black) / unit, 0)
            row(cells, 1, cell_y)[cell_x] = whites / count


def compare(before: Array, after: Array) -> tuple[float, float, float]:
    """The global gain between two thumbnails, the share of cells that it does not explain, and
    the first one's mean.

    Lamps and passers-by move neither: the gain comes from the cells that agree with the median.
    """
    return _compare(before, after, np.zeros(_BINS, np.int64))


@kernel
def _compare(before: Dense, after: Dense, histogram: Array) -> tuple[float, float, float]:
    old, new, count = row(before, 0), row(after, 0), before.size
    total = 0.0
    for i in range(count):
        total += old[i]
        place = _BINS / 2 + _BINS_PER_STOP * _stops(old[i], new[i], f32(1))
        histogram[min(max(int(place + 0.5), 0), _BINS - 1)] += 1
    seen = median = 0
    while 2 * (seen + histogram[median]) < count:
        seen += histogram[median]
        median += 1
    gain = exp2(f32((median - _BINS / 2) / _BINS_PER_STOP))
    changed = 0
    for tolerance in (f32(_CHANGED), f32(_CHANGED / 2)):
        old_sum = new_sum = f32(count / 16)  # keeps a black picture's gain at 1
        changed = 0
        for i in range(count):
            misfit = abs(_stops(old[i], new[i], gain))
            changed += misfit > _CHANGED
            # Bright cells may be clipped, and would outweigh the rest.
            weight = fmax(f32(1) - misfit / tolerance, 0) / (f32(1) + old[i] * old[i] / f32(4096))
            old_sum, new_sum = old_sum + weight * old[i], new_sum + weight * new[i]
        gain = new_sum / old_sum
    return gain, changed / count, total / count


@inline
def _stops(old: float, new: float, gain: float) -> float:
    return log2((new + f32(_DARK)) / (gain * old + f32(_DARK)))
