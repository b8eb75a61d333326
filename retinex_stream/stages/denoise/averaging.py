"""The denoiser's temporal half: buffers and steps for the running mean of one plane."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from retinex_stream.core.buffers import Margin, empty, lasting
from retinex_stream.core.frame import Array
from retinex_stream.kernels.resample import reduced_size
from retinex_stream.runtime.int_vectors import ONE, WORD_LANES
from retinex_stream.runtime.routine import Routine
from retinex_stream.stages.denoise.halves import half_of
from retinex_stream.stages.denoise.temporal import (
    BLOCK_SHIFT,
    TABLE_SHIFT,
    Accumulated,
    Evidence,
    Weighing,
    Weights,
    accumulate,
    block_differences,
    weigh,
)
from retinex_stream.stages.denoise.warp import (
    RAMPS,
    SPEED,
    UNSEEN,
    WHOLE_CELLS,
    WHOLE_VECTORS,
    Expected,
    Warping,
    warp,
)

_PLACE_ROWS = 24


class Estimate(NamedTuple):
    """What other frames say of a plane, apart from any running mean."""

    codes: Array
    maps: Array  # see `Expected`


class RunningMean:
    """Of `new`, which is smaller than luma by `shift`, and whose black or grey is `zero`."""

    def __init__(self, new: Array, shift: tuple[int, int], zero: int) -> None:
        (height, width), (across, down) = new.shape, shift
        self.new = new
        self.mean = Accumulated(plane=lasting(new.shape, np.uint16), half=half_of(new))
        self.expected = Expected(
            still=self.mean.plane,
            moved=lasting(new.shape, np.uint16, WHOLE_CELLS),
            is_moved=lasting((reduced_size(height, 4), width // WORD_LANES), np.uint8),
            maps=self._maps(3),
        )
        words = lasting((2, *self.expected.maps.shape[1:]), np.uint16, Margin(multiple=WORD_LANES))
        self.weights = Weights(
            kept=words[0],
            shifts=words[1],
            variances=self._maps(2),
            left=self._maps(2),
            excess=self._maps(1)[0],
        )
        self.warping = Warping(across=across, down=down, zero=zero)
        self.weighing = Weighing(across=across, down=down)
        self.joining = Weighing(across=across, down=down)
        self.noise = lasting((1, ONE >> TABLE_SHIFT))
        self._places = lasting((_PLACE_ROWS, self.weights.kept.shape[1]), margin=WHOLE_VECTORS)
        self._differences, self.own_noise = self._maps(2), self._maps(1)[0]
        self.forget()

    def forget(self) -> None:
        """The next update starts afresh, if no warp comes before it."""
        self.expected.maps[:SPEED] = UNSEEN

    def spread(self, places: Array) -> None:
        """Take the noise's factors on a coarse grid."""
        down, across = map(_enlarging, places.shape, self._places.shape)
        self._places[:] = down @ places.astype(np.float32) @ across.T

    def add_warp(self, routine: Routine, field: Array) -> None:
        rows, variances = len(self.expected.is_moved), self.weights.variances
        routine.add(warp, rows, self.expected, variances, field, self.warping, RAMPS)

    def add_update(self, routine: Routine, luma: Array, guide: RunningMean | None) -> None:
        """`luma` is the frame's, at a quarter of its size, and `guide` is luma's mean."""
        self._add_join(routine, self.new, luma, guide, self.weights, self.mean)

    def add_joining(self, routine: Routine, luma: Array, guide: RunningMean | None) -> Accumulated:
        """Steps that join the mean with an estimate that it is told of, into a plane of its own."""
        result = Accumulated(plane=self.expected.moved, half=half_of(self.new))
        weights = self.weights._replace(variances=self._maps(2))
        self._add_join(routine, self.mean.plane, luma, guide, weights, result)
        return result

    def estimate(self) -> Estimate:
        """What it expects, after a warp that moved all."""
        codes, maps = empty(self.new.shape, np.uint16), empty(self.expected.maps.shape)
        codes[:], maps[:] = self.expected.moved, self.expected.maps
        return Estimate(codes=codes, maps=maps)

    def tell(self, other: Estimate) -> None:
        self.expected.moved[:], self.expected.maps[:] = other
        self.expected.is_moved[:] = 1

    def _add_join(
        self,
        routine: Routine,
        new: Array,
        luma: Array,
        guide: RunningMean | None,
        weights: Weights,
        result: Accumulated,
    ) -> None:
        is_frame, rows = new is self.new, len(weights.kept)
        how = self.weighing if is_frame else self.joining
        seen = Evidence(
            differences=self._differences,
            expected=self.expected.maps,
            variances=self.weights.variances[:, : 0 if is_frame else rows],
            luma=luma,
            noise=self.noise,
            places=self._places,
            own_noise=self.own_noise,
            luma_excess=guide.weights.excess if guide else weights.excess[:0],
        )
        routine.add(block_differences, rows, new, self.expected, self._differences)
        routine.add(weigh, rows, seen, how, weights)
        routine.add(accumulate, len(new) // 2, new, self.expected, weights, how, result)

    def _maps(self, count: int) -> Array:
        blocks = (side >> BLOCK_SHIFT for side in self.new.shape)
        return lasting((count, *blocks), margin=WHOLE_VECTORS)


@lru_cache(maxsize=16)
def _enlarging(count: int, size: int) -> Array:
    """The matrix of a linear interpolation."""
    places = ((np.arange(size) + 0.5) * count / size - 0.5).clip(0, count - 1)
    return np.maximum(1 - abs(places[:, None] - np.arange(count)), 0).astype(np.float32)
