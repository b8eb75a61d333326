"""Quantiles by counting: each pass halves an interval, at a cost that the data cannot change."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.buffers import Dense
from retinex_stream.core.frame import Array
from retinex_stream.runtime.jit import helper, kernel
from retinex_stream.runtime.simd import Pointer, f32, fmax, fmin, row
from retinex_stream.runtime.workers import ONE_THREAD, Workers

_PASSES = 13


def quantile_pairs(
    planes: Array, low_share: float, high_share: float, workers: Workers = ONE_THREAD
) -> Array:
    """Two quantiles of each dense float32 plane, as 2 x planes, within 2**-14 of its range."""
    found = np.empty((2, len(planes)), np.float32)
    workers.rows(_quantiles, len(planes), planes, low_share, high_share, found)
    return workers.finished(found)


@kernel
def _quantiles(
    planes: Dense, low_share: float, high_share: float, found: Array, start: int, stop: int
) -> None:
    count = planes.shape[1] * planes.shape[2]
    low_rank, high_rank = int(low_share * (count - 1) + 0.5), int(high_share * (count - 1) + 0.5)
    for index in range(start, stop):
        values = row(planes, index)
        least = most = values[0]
        for i in range(count):
            least, most = fmin(least, values[i]), fmax(most, values[i])
        step = (most - least) * f32(0.5)
        low = high = least + step
        for _ in range(_PASSES):
            step *= f32(0.5)
            under_low, under_high = _count_under(values, count, low, high)
            low += step if under_low <= low_rank else -step
            high += step if under_high <= high_rank else -step
        row(found, 0)[index], row(found, 1)[index] = low, high


@helper
def _count_under(values: Pointer, count: int, low: float, high: float) -> tuple[int, int]:
    first = second = np.int32(0)
    for i in range(count):
        first, second = np.int32(first + (values[i] < low)), np.int32(second + (values[i] < high))
    return int(first), int(second)
