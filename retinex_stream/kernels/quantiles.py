"""Quantiles by counting: each pass halves an interval, at a cost that the data cannot change."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.buffers import Dense, empty
from retinex_stream.core.frame import Array
from retinex_stream.runtime.jit import helper, kernel
from retinex_stream.runtime.simd import Pointer, advance, f32, fmax, fmin, row
from retinex_stream.runtime.workers import ONE_THREAD, Workers

_PLACES = 1 << 13
_RUN = 1 << 14  # samples that 16 bits can count


def quantile_pairs(
    planes: Array, low_share: float, high_share: float, workers: Workers = ONE_THREAD
) -> Array:
    """Two quantiles of each dense float32 plane, as 2 x planes, within 2**-14 of its range."""
    found = np.empty((2, len(planes)), np.float32)
    places = empty((len(planes), planes.size // len(planes)), np.int16)
    workers.rows(_quantiles, len(planes), planes, (low_share, high_share), places, found)
    return workers.finished(found)


@kernel
def _quantiles(
    planes: Dense, shares: tuple[float, float], places: Array, found: Array, start: int, stop: int
) -> None:
    """`places` is room for where each sample lies in its plane's range, which is compared twice as
    fast as a float."""
    count = planes.shape[1] * planes.shape[2]
    low_rank, high_rank = int(shares[0] * (count - 1) + 0.5), int(shares[1] * (count - 1) + 0.5)
    for index in range(start, stop):
        values, own = row(planes, index), row(places, index)
        least = most = values[0]
        for i in range(count):
            least, most = fmin(least, values[i]), fmax(most, values[i])
        step = (most - least) * f32(1 / _PLACES)
        per_step = f32(1) / fmax(step, f32(1e-30))
        for i in range(count):
            own[i] = np.int32(fmin((values[i] - least) * per_step, f32(_PLACES - 1)))
        low, high, half = 0, 0, _PLACES >> 1
        while half:
            under_low, under_high = _count_under(own, count, low + half, high + half)
            low += half * (under_low <= low_rank)
            high += half * (under_high <= high_rank)
            half >>= 1
        row(found, 0)[index] = least + step * (f32(low) + f32(0.5))
        row(found, 1)[index] = least + step * (f32(high) + f32(0.5))


@helper
def _count_under(places: Pointer, count: int, low: int, high: int) -> tuple[int, int]:
    first = second = 0
    narrow_low, narrow_high = np.int16(low), np.int16(high)
    for start in range(0, count, _RUN):
        run, a, b = advance(places, start), np.int16(0), np.int16(0)
        for i in range(min(_RUN, count - start)):
            a, b = np.int16(a + (run[i] < narrow_low)), np.int16(b + (run[i] < narrow_high))
        first, second = first + int(a), second + int(b)
    return first, second
