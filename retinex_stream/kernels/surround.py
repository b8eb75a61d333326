"""Centre/surround Retinex at full size, from a log surround that was estimated small.

Logarithms here are to base 2. A level I is `scale * code + 1`.
"""

from __future__ import annotations

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, kernel
from retinex_stream.kernels.rows import expand_row, keep_samples
from retinex_stream.kernels.simd import Pointer, f32, fmax, log2, row, store


@kernel
def weighted_log(plane: Array, weight: float, floor: float, addend: Array, result: Array) -> None:
    """result = addend + weight * log2(plane), where `addend` may be one row for all."""
    for y in range(plane.shape[0]):
        values, target = row(plane, y), row(result, y)
        other = row(addend, min(y, addend.shape[0] - 1))
        for x in range(plane.shape[1]):
            target[x] = other[x] + weight * log2(fmax(values[x], floor))


@helper
def _respond(
    codes: Array, y: int, scale: float, surround: Array, shift: int, colour: Array, lines: Array
) -> None:
    """Row y of (log I - surround) * (colour[0] + colour[1] * log(I / sum of I)), into `lines`."""
    for channel in range(3):
        expand_row(surround[channel], y, shift, shift, row(lines, channel))
    source, width = row(codes, y), codes.shape[1] // 3
    _multiply(
        source, width, scale, colour[0], colour[1], row(lines, 0), row(lines, 1), row(lines, 2)
    )


@helper
def _multiply(
    source: Pointer,
    width: int,
    scale: float,
    constant: float,
    slope: float,
    first: Pointer,
    second: Pointer,
    third: Pointer,
) -> None:
    for x in range(width):
        a = f32(source[3 * x]) * scale + f32(1)
        b = f32(source[3 * x + 1]) * scale + f32(1)
        c = f32(source[3 * x + 2]) * scale + f32(1)
        base = constant - slope * log2(a + b + c)
        a, b, c = log2(a), log2(b), log2(c)
        first[x] = (a - first[x]) * (base + slope * a)
        second[x] = (b - second[x]) * (base + slope * b)
        third[x] = (c - third[x]) * (base + slope * c)


@kernel
def sample_response(
    codes: Array,
    scale: float,
    surround: Array,
    shift: int,
    colour: Array,
    chosen_rows: Array,
    samples: Array,
    start: int,
    stop: int,
) -> None:
    """The response on the chosen rows."""
    lines = np.empty((3, surround.shape[2] << shift), np.float32)
    for index in range(start, stop):
        _respond(codes, chosen_rows[index], scale, surround, shift, colour, lines)
        for channel in range(3):
            keep_samples(row(lines, channel), codes.shape[1] // 3, index, samples[channel])


@kernel
def apply_response(
    codes: Array,
    scale: float,
    surround: Array,
    shift: int,
    colour: Array,
    display: Array,
    max_code: float,
    result: Array,
    start: int,
    stop: int,
) -> None:
    """result = display[0] * response + display[1], for each channel."""
    lines = np.empty((3, surround.shape[2] << shift), np.float32)
    first, second, third = row(lines, 0), row(lines, 1), row(lines, 2)
    slope_a, slope_b, slope_c = display[0, 0], display[0, 1], display[0, 2]
    offset_a, offset_b, offset_c = display[1, 0], display[1, 1], display[1, 2]
    for y in range(start, stop):
        _respond(codes, y, scale, surround, shift, colour, lines)
        target = row(result, y)
        for x in range(codes.shape[1] // 3):
            a, b, c = first[x], second[x], third[x]
            store(target, 3 * x, slope_a * a + offset_a, max_code)
            store(target, 3 * x + 1, slope_b * b + offset_b, max_code)
            store(target, 3 * x + 2, slope_c * c + offset_c, max_code)
