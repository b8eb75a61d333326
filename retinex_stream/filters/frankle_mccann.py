"""Frankle-McCann Retinex (1983)."""

from __future__ import annotations

import numpy as np

from retinex_stream.filters.white_patch import IterativeOptions, WhitePatch
from retinex_stream.frame import Array
from retinex_stream.kernels.ratios import compare_with_shifts


class FrankleMcCann(WhitePatch[IterativeOptions]):
    """Compares pixels at halving distances. Strong, with halos unless coupled."""

    Options = IterativeOptions

    def log_lightness(self, logs: Array, maximum: float) -> Array:
        shifts = []
        shift = (1 << min(logs.shape).bit_length() - 1) // 2
        while shift:
            shifts += [(0, shift), (shift, 0)] * self.options.iterations
            shift = int(-shift / 2)
        headroom = maximum - logs
        lift = headroom.copy()
        if shifts:
            compare_with_shifts(headroom, np.array(shifts, np.int64), lift)
        return logs + lift
