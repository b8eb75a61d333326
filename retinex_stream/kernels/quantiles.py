"""Quantiles by counting: each pass halves an interval, at a cost that the data cannot change."""

from __future__ import annotations

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, kernel
from retinex_stream.kernels.simd import Pointer, f32, fmax, fmin, row

_PASSES = 13


@kernel
def quantile_pair(samples: Array, low_share: float, high_share: float) -> tuple[float, float]:
    """Two quantiles of a dense float32 plane, each within 2**-14 of the samples' range."""
    values, count = row(samples, 0), samples.size
    least = most = values[0]
    for i in range(count):
        least, most = fmin(least, values[i]), fmax(most, values[i])
    low_rank = int(low_share * (count - 1) + 0.5)
    high_rank = int(high_share * (count - 1) + 0.5)
    step = (most - least) * f32(0.5)
    low = high = least + step
    for _ in range(_PASSES):
        under_low, under_high = _count_under(values, count, low, high)
        step *= f32(0.5)
        low += step if under_low <= low_rank else -step
        high += step if under_high <= high_rank else -step
    return low, high


@helper
def _count_under(values: Pointer, count: int, low: float, high: float) -> tuple[int, int]:
    under_low = under_high = np.int32(0)
    for i in range(count):
        under_low = np.int32(under_low + (values[i] < low))
        under_high = np.int32(under_high + (values[i] < high))
    return int(under_low), int(under_high)
