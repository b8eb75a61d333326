"""The denoiser's spatial half: a pyramid of Wiener filters for the noise that averaging left."""

from __future__ import annotations

from typing import Any

import numpy as np

from retinex_stream.core.buffers import Margin, lasting
from retinex_stream.core.frame import Array
from retinex_stream.kernels.resample import reduced_size
from retinex_stream.runtime.int_vectors import WORD_LANES
from retinex_stream.runtime.routine import Routine
from retinex_stream.stages.denoise.finest import Halves, restore_detail
from retinex_stream.stages.denoise.halves import NO_PLANE, half_of
from retinex_stream.stages.denoise.plan import LEVELS
from retinex_stream.stages.denoise.spatial import Limits, measure_bands, share_out, smooth
from retinex_stream.stages.denoise.temporal import BLOCK_SHIFT, Accumulated
from retinex_stream.stages.denoise.warp import COARSE, FINE, WHOLE_VECTORS


class _Level:
    def __init__(self, plane: Array) -> None:
        blocks = [reduced_size(side, BLOCK_SHIFT) for side in plane.shape]
        self.blocks = lasting((4, *blocks), margin=WHOLE_VECTORS)
        self.shares = lasting((3, *blocks), np.uint16, Margin(multiple=WORD_LANES))
        self.half = half_of(plane)  # the next level's plane
        self.change = half_of(plane)  # what smoothing adds to that, with all the coarser levels


class Pyramid:
    """Buffers and steps for planes like this one, one at a time."""

    def __init__(self, like: Array) -> None:
        self.limits = [Limits(level=level) for level in range(LEVELS)]
        self._levels = [_Level(like)]
        while len(self._levels) < LEVELS:
            self._levels.append(_Level(self._levels[-1].half))

    def add_steps(
        self, routine: Routine, mean: Accumulated, left: Array, result: Array, is_quick: bool
    ) -> None:
        """`left` is that of `Weights`. With `is_quick`, `finest` takes the first level."""
        plane, way_back = mean.plane, list[tuple[Any, ...]]()
        for index, (level, limits) in enumerate(zip(self._levels, self.limits, strict=True)):
            rows, variance = level.blocks.shape[1], left[FINE if index < BLOCK_SHIFT else COARSE]
            if is_quick and not index:
                way_back.append(
                    (
                        restore_detail,
                        rows,
                        plane,
                        Halves(mean.half, level.change),
                        variance,
                        limits,
                        result,
                    )
                )
                plane = mean.half
            else:
                routine.add(measure_bands, rows, plane, level.blocks, level.half)
                routine.add(share_out, rows, level.blocks, variance, limits, level.shares)
                coarser = level.change if index < LEVELS - 1 else NO_PLANE
                is_finest = index == is_quick
                way_back.append(
                    (smooth, len(plane), plane, level.shares, coarser, is_finest, result)
                )
                plane = level.half
            result = level.change
        for step in reversed(way_back):
            routine.add(*step)
