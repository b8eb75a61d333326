"""Ratio, product and reset in the log domain: by shifted comparisons, and along random paths."""

from __future__ import annotations

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import inline, kernel
from retinex_stream.kernels.simd import advance, choose, f32, fmin, row


@kernel
def compare_with_shifts(headroom: Array, shifts: Array, lift: Array) -> None:
    """Ratio, product, reset and average with the pixel (dy, dx) back, for each shift in turn.

    The estimate is kept as its `lift` over the log image. A ratio times a product is then just
    the other pixel's lift, and the reset is a minimum with `headroom`, the maximum less the image.
    """
    height, width = lift.shape
    scratch = np.empty((1, width), np.float32)
    averaged = row(scratch, 0)
    for index in range(shifts.shape[0]):
        dy, dx = shifts[index, 0], shifts[index, 1]
        count, left = width - abs(dx), max(dx, 0)
        for step in range(height - abs(dy)):
            y = height - 1 - step if dy > 0 else step  # rows are read before they are replaced
            other = advance(row(lift, y - dy), left - dx)
            own, limit = advance(row(lift, y), left), advance(row(headroom, y), left)
            for x in range(count):
                averaged[x] = f32(0.5) * (own[x] + fmin(other[x], limit[x]))
            for x in range(count):
                own[x] = averaged[x]


@kernel
def walk_paths(
    logs: Array,
    walks: int,
    length: int,
    threshold: float,
    ceiling: float,
    seed: int,
    lightness: Array,
) -> None:
    """The mean, over all visits of random walks to a pixel, of their sums of kept log ratios.

    A sum is reset to `ceiling` when it passes it. A step out of the picture stays in place.
    """
    height, width = logs.shape
    cells = np.zeros((height * width, 3), np.float64)  # log level, sum, visits: one cache line
    for y in range(height):
        for x in range(width):
            row(cells, y * width + x)[0] = row(logs, y)[x]
    state = np.uint64(seed)
    for _ in range(walks):
        state, bits = _next_random(state)
        place = np.int64(bits >> np.uint64(1)) % (height * width)
        y, x = place // width, place % width
        total, last = f32(0), f32(row(cells, place)[0])
        for step in range(length):
            if step % 32 == 0:
                state, bits = _next_random(state)
            turn, bits = np.int64(bits & np.uint64(3)), bits >> np.uint64(2)
            stride = 1 - (turn & 2)
            y = min(max(y + (turn & 1) * stride, 0), height - 1)
            x = min(max(x + (~turn & 1) * stride, 0), width - 1)
            cell = row(cells, y * width + x)
            ratio, last = f32(cell[0]) - last, f32(cell[0])
            total = fmin(total + choose(abs(ratio) >= threshold, ratio, f32(0)), ceiling)
            cell[1] += total
            cell[2] += 1
    for y in range(height):
        for x in range(width):
            cell = row(cells, y * width + x)
            row(lightness, y)[x] = cell[1] / max(cell[2], 1)


@inline
def _next_random(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    """SplitMix64: the next state, and 64 random bits."""
    state += np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, bits ^ (bits >> np.uint64(31))
