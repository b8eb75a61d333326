"""Between packed codes and three float32 planes, for methods that work at full size."""

from __future__ import annotations

from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import SampleGrid, keep_samples
from retinex_stream.runtime.float_vectors import LANES, Vector, read
from retinex_stream.runtime.jit import inline, kernel, kernel_with_scratch
from retinex_stream.runtime.pixel_vectors import at_least, at_most, write_triples
from retinex_stream.runtime.simd import f32, row, store


@kernel
def pack(planes: Array, line: Array, max_code: float, codes: Array, start: int, stop: int) -> None:
    """codes = line[0] * plane + line[1], for each channel."""
    slope_a, slope_b, slope_c = line[0, 0], line[0, 1], line[0, 2]
    offset_a, offset_b, offset_c = line[1, 0], line[1, 1], line[1, 2]
    for y in range(start, stop):
        first, second, third = row(planes, 0, y), row(planes, 1, y), row(planes, 2, y)
        target = row(codes, y)
        whole = planes.shape[2] & -LANES
        for x in range(0, whole, LANES):
            p = _code(read(first, x), slope_a, offset_a, max_code)
            q = _code(read(second, x), slope_b, offset_b, max_code)
            write_triples(target, 3 * x, p, q, _code(read(third, x), slope_c, offset_c, max_code))
        for x in range(whole, planes.shape[2]):
            a, b, c = first[x], second[x], third[x]
            store(target, 3 * x, slope_a * a + offset_a, max_code)
            store(target, 3 * x + 1, slope_b * b + offset_b, max_code)
            store(target, 3 * x + 2, slope_c * c + offset_c, max_code)


@inline
def _code(values: Vector, slope: float, offset: float, max_code: float) -> Vector:
    return at_most(at_least(values * slope + (offset + f32(0.5)), 0), max_code)


@kernel_with_scratch
def sample_levels(
    scratch: Array, codes: Array, scale: float, grid: SampleGrid, start: int, stop: int
) -> None:
    chosen_rows, width, samples = grid
    line = row(scratch, 0)
    for index in range(start, stop):
        source = row(codes, chosen_rows[index])
        for channel in range(3):
            for x in range(width):
                line[x] = scale * f32(source[3 * x + channel])
            keep_samples(line, width, index, samples[channel])


@kernel
def recode_channels(
    codes: Array, line: Array, max_code: float, result: Array, start: int, stop: int
) -> None:
    """result = line[0] * codes + line[1], where `line` has a column for each sample of a row."""
    slopes, offsets = row(line, 0), row(line, 1)
    for y in range(start, stop):
        source, target = row(codes, y), row(result, y)
        for x in range(codes.shape[1]):
            store(target, x, slopes[x] * f32(source[x]) + offsets[x], max_code)
