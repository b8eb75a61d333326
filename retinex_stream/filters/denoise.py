"""Denoising in time and space, as a stage for any method. It does not look ahead.

Each plane is first averaged over time where nothing moves. The noise that is left, known for
each block, then sets the thresholds of an edge-preserving pyramid: a still scene is hardly
blurred, and what moves is smoothed in space instead.
"""

from __future__ import annotations

from itertools import pairwise
from math import expm1, hypot, sqrt
from typing import NamedTuple

import numpy as np

from retinex_stream.buffers import empty, roomy
from retinex_stream.filters.noise import Noise
from retinex_stream.filters.smoothing import Smoother
from retinex_stream.frame import Array, Frame
from retinex_stream.kernels.resample import halve, reduced_size
from retinex_stream.kernels.spatial import halve_words, smooth, soften_steps, step_limits
from retinex_stream.kernels.temporal import (
    BLOCK_SHIFT,
    accumulate,
    block_differences,
    update_shares,
)
from retinex_stream.kernels.words import DEPTH, ONE, widening
from retinex_stream.workers import Workers

_MEMORY = 1.2  # seconds over which a still pixel is averaged, at denoise 1
# Levels of noise that the motion test allows on top of what is measured: for rounding, and more
# where a codec has flattened the grain, because its blocks still jump from frame to frame.
_ROUNDING, _JUMPING_BLOCKS = 0.8, 0.8
_MOTION = (0.9, 0.16, 1.5)  # noise variances; see `update_shares`
# Levels. Without grain, whole areas flip between neighbouring codes; taken for motion, each flip
# would pop up under the gain. Twice this already smears a faint figure.
_FLIP = 1.2
_OUTLIER = 4.0  # σ

# The local deviation that is smoothed away at denoise 0.5, on pyramid levels of full size, half
# size and so on. It is a multiple of the noise, plus some levels for the steps that rounding and
# compression leave, which no average over time removes.
_LUMA_SIGMAS, _LUMA_STEPS = (1.7, 0.4, 0.14, 0.03), (0.3, 0.2, 0.12, 0.08)
_CLUMPED_SIGMAS = (0.0, 1.3, 0.4, 0.1)  # added for grain that outlasts halving
_CHROMA_SIGMAS, _CHROMA_STEPS = (2.2, 1.3, 0.5, 0.2), (0.8, 0.7, 0.6, 0.5)
# Where no noise dithers them, steps near black are what gain shows most.
_BLACK_STEPS = (1.1, 0.9, 0.7, 0.45)
_SECOND_PASS = 0.14  # its threshold over the first one's
_FAINT = 0.15  # levels of noise times `amount`, under which a second pass would change nothing
_NEAR_BLACK = 14.0  # levels
_GRAINY = 2.0  # the noise's threshold over the steps', from which the finest level weighs variance
_STEP_REACH = 3.0  # deviations at which `soften_steps` lets go
_TINY = 1e-3  # keeps a threshold above 0
_NOTHING = np.empty((0, 0), np.uint16)


class _Threshold(NamedTuple):
    """What one level of the pyramid smooths away, as variances in codes."""

    noise: float  # of a single frame; averaging over time scales it down
    steps: float = _TINY
    black_steps: float = 0.0  # falls to 0 over _NEAR_BLACK levels


class _Level(NamedTuple):
    """The buffers for one level of a plane's pyramid."""

    halved: Array  # this level's plane, halved
    change: Array  # what smoothing adds to that, with all the coarser levels
    variance: Array  # for that
    shift: tuple[int, int]  # by which `variance` is enlarged


class Denoiser:
    """Remembers one scene. Frames are YUV and `padded`, and kernels are only started.

    `compare` needs no estimate of the noise, so the caller can make one while it runs.
    """

    def __init__(self, like: Frame, smoother: Smoother, workers: Workers) -> None:
        self._smoother, self._workers = smoother, workers
        self._mean = like.blank(depth=DEPTH, alpha=None)
        for plane in self._mean.planes:
            plane[:] = 0
        shape = (like.height >> BLOCK_SHIFT, like.width >> BLOCK_SHIFT)
        self._blocks = empty((2, *shape))
        self._kept = roomy(*shape)  # of the old mean, for each block
        self._kept[:] = 0
        # Of the mean, over that of one frame: for each block, and halved for coarse levels.
        self._variances = [np.ones(shape, np.float32)]
        self._shifts = [(BLOCK_SHIFT - x, BLOCK_SHIFT - y) for x, y in ((0, 0), like.chroma_shift)]
        self._pyramids = [
            self._pyramid(self._mean.planes[0].shape, self._shifts[0], 0),
            self._pyramid(self._mean.planes[1].shape, self._shifts[1], min(like.chroma_shift)),
        ]

    @classmethod
    def of_scene(cls, like: Frame, smoother: Smoother, workers: Workers) -> Denoiser:
        return smoother.keep("denoiser", lambda: cls(like, smoother, workers))

    def compare(self, frame: Frame) -> None:
        """Take the next frame, and find where it differs from the mean."""
        # The mean follows the exposure, so that flicker is not taken for motion.
        growth = min(round((self._smoother.exposure_step - 1) * ONE), ONE - 1)
        self._frame, mean = frame, self._mean
        luma = widening(frame.depth, mean.codes_per_level / frame.codes_per_level)
        chroma = widening(frame.depth, mean.chroma_zero / frame.chroma_zero)
        kinds = [(luma, int(mean.black)), *[(chroma, int(mean.chroma_zero))] * 2]
        self._blends = [
            (new, *factors, old, growth, zero)
            for new, old, (factors, zero) in zip(frame.planes, mean.planes, kinds, strict=True)
        ]
        if not self._smoother.fresh:
            self._workers.start(block_differences, len(self._kept), *self._blends[0], self._blocks)

    def cleaned(self, noise: Noise, amount: float) -> Frame:
        """That frame with less noise, in 15 bits so that what averaging gained is not lost."""
        mean, start = self._mean, self._workers.start
        allowance = _ROUNDING + _JUMPING_BLOCKS * (1 - noise.dither)
        sigmas = [hypot(sigma, allowance) * mean.codes_per_level for sigma in noise[:2]]
        if not self._smoother.fresh:
            least = -expm1(-self._smoother.interval / (_MEMORY * amount + 1e-6))
            block, area, square = (variances * sigmas[0] ** 2 for variances in _MOTION)
            flip = (1 - noise.dither) * _FLIP * mean.codes_per_level
            limits = (block, max(area, flip**2), square, least)
            maps = (self._variances[0], self._kept)
            start(update_shares, len(self._kept), self._blocks, *limits, *maps)
        for variance, half in pairwise(self._variances):
            start(halve, len(half), variance, half)
        luma, chroma = _thresholds(noise, 2 * amount * mean.codes_per_level)
        chroma = chroma[min(mean.chroma_shift) :]
        result = self._frame.blank(depth=DEPTH, alpha=None)
        # What one pass leaves of real grain is mottle, which a gentler second pass takes out.
        twice = noise.luma * amount > _FAINT
        grey = roomy(mean.height, mean.width) if twice else result.planes[0]
        self._clean(0, sigmas[0], luma, grey)
        if twice:
            gentler = _Threshold(luma[0].noise * _SECOND_PASS**2)
            self._smooth(grey, self._variances[0], self._shifts[0], gentler, result.planes[0])
        self._clean(1, sigmas[1], chroma, result.planes[1])
        self._clean(2, sigmas[1], chroma, result.planes[2])
        return result

    def _pyramid(self, shape: tuple[int, ...], shift: tuple[int, int], first: int) -> list[_Level]:
        levels, halvings = [], 0
        for _ in _LUMA_STEPS[first + 1 :]:
            shape = tuple(reduced_size(side, 1) for side in shape)
            if min(shift) > 0:
                shift = (shift[0] - 1, shift[1] - 1)
            else:
                halvings += 1
            if halvings == len(self._variances):
                sides = (reduced_size(side, 1) for side in self._variances[-1].shape)
                self._variances.append(empty(tuple(sides)))
            levels.append(_Level(roomy(*shape), roomy(*shape), self._variances[halvings], shift))
        return levels

    def _clean(self, index: int, sigma: float, thresholds: list[_Threshold], result: Array) -> None:
        start, mean = self._workers.start, self._mean.planes[index]
        levels, shift = self._pyramids[index > 0], self._shifts[index > 0]
        outlier, half = min(round(_OUTLIER * sigma), ONE // 2), levels[0].halved
        start(accumulate, len(half), *self._blends[index], self._kept, *shift, outlier, half)
        for finer, level in pairwise(levels):
            start(halve_words, len(level.halved), finer.halved, level.halved)
        coarser = _NOTHING
        for level, threshold in zip(levels[::-1], thresholds[:0:-1], strict=True):
            arguments = (level.variance, level.shift, threshold, level.change, coarser)
            self._smooth(level.halved, *arguments, is_finest=False)
            coarser = level.change
        finest = thresholds[0]
        if finest.noise > _GRAINY * finest.steps:
            self._smooth(mean, self._variances[0], shift, finest, result, coarser)
        else:
            start(soften_steps, len(mean), mean, *self._step_limits(finest), coarser, result)

    def _smooth(
        self,
        plane: Array,
        variance: Array,
        shift: tuple[int, int],
        threshold: _Threshold,
        result: Array,
        coarser: Array = _NOTHING,
        *,
        is_finest: bool = True,
    ) -> None:
        slope = -threshold.black_steps / (_NEAR_BLACK * self._mean.codes_per_level)
        limits = (*threshold[:2], threshold.black_steps - slope * self._mean.black, slope)
        arguments = (plane, variance, *shift, *limits, coarser, is_finest, result)
        self._workers.start(smooth, len(plane), *arguments)

    def _step_limits(self, threshold: _Threshold) -> tuple[int, ...]:
        dark = max(threshold.black_steps, threshold.steps)
        span = (1 - threshold.steps / dark) * _NEAR_BLACK * self._mean.codes_per_level
        reaches = (_STEP_REACH * sqrt(variance) for variance in (dark, threshold.steps))
        return step_limits(self._mean.black, span, *reaches)


def _thresholds(noise: Noise, unit: float) -> tuple[list[_Threshold], list[_Threshold]]:
    """For luma and for chroma, from the finest level on. `unit` is the codes for a level."""

    def threshold(sigma: float, steps: float, black_steps: float = 0) -> _Threshold:
        return _Threshold(
            (unit * sigma) ** 2, (unit * steps) ** 2 + _TINY, (unit * black_steps) ** 2
        )

    undithered = 1 - noise.dither
    luma = zip(_LUMA_SIGMAS, _CLUMPED_SIGMAS, _LUMA_STEPS, _BLACK_STEPS, strict=True)
    chroma = zip(_CHROMA_SIGMAS, _CHROMA_STEPS, strict=True)
    return (
        [
            threshold(noise.luma * (white + noise.clumping * clumped), steps, undithered * black)
            for white, clumped, steps, black in luma
        ],
        [threshold(noise.chroma * sigmas, steps) for sigmas, steps in chroma],
    )
