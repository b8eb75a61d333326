"""PDE-Retinex's right-hand side, and the moments that normalise its solution."""

from __future__ import annotations

from retinex_stream.core.frame import Array
from retinex_stream.runtime.float_vectors import LANES, write
from retinex_stream.runtime.jit import helper, inline, kernel, kernel_with_scratch
from retinex_stream.runtime.pixel_vectors import read_triples
from retinex_stream.runtime.simd import Pointer, choose, f32, row


@inline
def _kept(difference: float, threshold: float) -> float:
    return choose(abs(difference) >= threshold, difference, f32(0))


@helper
def _moments(values: Pointer, count: int, result: Pointer) -> None:
    """A row's mean and variance. Summing from its first value keeps float32 exact enough."""
    origin, total, squares = values[0], f32(0), f32(0)
    for x in range(count):
        total += values[x] - origin
        squares += (values[x] - origin) * (values[x] - origin)
    mean = total / count
    result[0], result[1] = origin + mean, max(squares / count - mean * mean, 0)


@kernel_with_scratch
def kept_divergence(
    scratch: Array,
    codes: Array,
    threshold: float,
    field: Array,
    moments: Array,
    start: int,
    stop: int,
) -> None:
    """field = the sum over four neighbours of the differences from `threshold` up, in codes.

    moments[channel, y] gets the mean and variance of the row's codes.
    """
    height, width = field.shape[1:]
    steps = row(scratch, 9)  # the kept difference from each sample's left neighbour
    _split_channels(row(codes, max(start - 1, 0)), width, scratch[3 * (~start & 1) :])
    _split_channels(row(codes, start), width, scratch[3 * (start & 1) :])
    for channel in range(3):
        above, here = (
            row(scratch, 3 * (~start & 1) + channel),
            row(scratch, 3 * (start & 1) + channel),
        )
        rises = row(scratch, 6 + channel)  # and from the one above it
        for x in range(width):
            rises[x] = _kept(here[x] - above[x], threshold)
    for y in range(start, stop):
        own, other = 3 * (y & 1), 3 * (~y & 1)  # in a ring of two rows
        _split_channels(row(codes, min(y + 1, height - 1)), width, scratch[other:])
        for channel in range(3):
            here, below = row(scratch, own + channel), row(scratch, other + channel)
            rises, target = row(scratch, 6 + channel), row(field, channel, y)
            for x in range(1, width):
                steps[x] = _kept(here[x] - here[x - 1], threshold)
            steps[0] = steps[width] = 0
            for x in range(width):
                rise = _kept(below[x] - here[x], threshold)
                target[x], rises[x] = steps[x] - steps[x + 1] + rises[x] - rise, rise
            _moments(here, width, row(moments, channel, y))


@helper
def _split_channels(codes: Pointer, width: int, lines: Array) -> None:
    first, second, third = row(lines, 0), row(lines, 1), row(lines, 2)
    for x in range(0, width & -LANES, LANES):
        p, q, r = read_triples(codes, 3 * x)
        write(first, x, p)
        write(second, x, q)
        write(third, x, r)
    for x in range(width & -LANES, width):
        first[x], second[x], third[x] = codes[3 * x], codes[3 * x + 1], codes[3 * x + 2]


@kernel
def add_kept_change(
    before: Array,
    after: Array,
    threshold: float,
    earlier: Array,
    later: Array,
    start: int,
    stop: int,
) -> None:
    """Add the kept differences between two frames' codes to both frames' fields."""
    for y in range(start, stop):
        old, new = row(before, y), row(after, y)
        for channel in range(3):
            first, second = row(earlier, channel, y), row(later, channel, y)
            for x in range(earlier.shape[2]):
                change = _kept(f32(new[3 * x + channel]) - f32(old[3 * x + channel]), threshold)
                first[x] -= change
                second[x] += change


@kernel
def row_moments(planes: Array, moments: Array, start: int, stop: int) -> None:
    for channel in range(planes.shape[0]):
        for y in range(start, stop):
            _moments(row(planes, channel, y), planes.shape[2], row(moments, channel, y))
