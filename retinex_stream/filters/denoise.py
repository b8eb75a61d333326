"""Denoising in time and space, as a stage for any method. It does not look ahead.

Each plane is first averaged over time where nothing moves. The noise that is left, known for
each block, then sets the thresholds of an edge-preserving pyramid: a still scene is hardly
blurred, and what moves is smoothed in space instead.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import expm1, hypot

import numpy as np

from retinex_stream.buffers import empty
from retinex_stream.filters.noise import Noise
from retinex_stream.filters.smoothing import Smoother
from retinex_stream.frame import Array, Frame
from retinex_stream.kernels.jit import floats
from retinex_stream.kernels.resample import halved, reduced_size
from retinex_stream.kernels.spatial import smooth, soften_steps
from retinex_stream.kernels.temporal import (
    BLOCK_SHIFT,
    accumulate,
    block_differences,
    update_shares,
)
from retinex_stream.workers import Workers

_MEMORY = 1.2  # seconds over which a still pixel is averaged, at denoise 1
# Levels of noise that the motion test allows on top of what is measured: for rounding, and more
# where a codec has flattened the grain, because its blocks still jump from frame to frame.
_ROUNDING, _JUMPING_BLOCKS = 0.8, 0.8
_MOTION = np.array([0.9, 0.16, 1.5])  # noise variances; see `update_shares`
_OUTLIER = 4.0  # σ

# The local deviation that is smoothed away at denoise 0.5, on pyramid levels of full size, half
# size and so on. It is a multiple of the noise, plus some levels for the steps that rounding and
# compression leave, which no average over time removes.
_LUMA_SIGMAS, _LUMA_STEPS = np.array([1.7, 0.4, 0.14, 0.03]), np.array([0.3, 0.2, 0.12, 0.08])
_CLUMPED_SIGMAS = np.array([0.0, 1.3, 0.4, 0.1])  # added for grain that outlasts halving
_CHROMA_SIGMAS, _CHROMA_STEPS = np.array([2.2, 1.3, 0.5, 0.2]), np.array([0.8, 0.7, 0.6, 0.5])
# Where no noise dithers them, steps near black are what gain shows most.
_BLACK_STEPS = np.array([1.1, 0.9, 0.7, 0.45])
_SECOND_PASS = 0.14  # its threshold over the first one's
_FAINT = 0.15  # levels of noise times `amount`, under which a second pass would change nothing
_NEAR_BLACK = 14.0  # levels
_GRAINY = 2.0  # the noise's threshold over the steps', from which the finest level weighs variance
_STEP_REACH = 9.0  # d² / T at which `soften_steps` lets go
_TINY = 1e-3  # keeps a threshold above 0
_NOTHING = np.empty((0, 0), np.float32)


@dataclass
class _History:
    mean: Frame
    variance: Array  # of the mean, over that of one frame, for each block
    shares: Array  # of the newest frame in the mean


def denoise(
    frame: Frame,
    noise: Noise,
    amount: float,
    smoother: Smoother,
    workers: Workers,
    meanwhile: Callable[[], object] = lambda: None,
) -> Frame:
    """A YUV frame with less noise, in 16 bits so that what averaging gained is not rounded away.

    Chroma is less work than luma, so its threads also run `meanwhile`.
    """
    history = smoother.keep("denoiser", partial(_new_history, frame))
    mean = history.mean
    # The mean follows the exposure, so that flicker is not taken for motion.
    gain = smoother.exposure_step
    luma_scale = mean.codes_per_level / frame.codes_per_level
    luma = (frame.planes[0], luma_scale, mean.planes[0], gain, mean.black * (1 - gain))
    allowance = _ROUNDING + _JUMPING_BLOCKS * (1 - noise.dither)
    sigmas = [hypot(sigma, allowance) * mean.codes_per_level for sigma in noise[:2]]
    if not smoother.fresh:
        blocks = empty((2, *history.shares.shape))
        workers.rows(block_differences, len(history.shares), *luma, blocks)
        least = -expm1(-smoother.interval / (_MEMORY * amount + 1e-6))
        limits = floats(*_MOTION * sigmas[0] ** 2)
        update_shares(blocks, limits, least, history.variance, history.shares)
    luma_limits, chroma_limits = _limits(mean, noise, amount)

    def clean_chroma(workers: Workers) -> list[Array]:
        meanwhile()
        scale, lift = mean.chroma_zero / frame.chroma_zero, mean.chroma_zero * (1 - gain)
        rest = (frame.chroma_shift, sigmas[1], chroma_limits, history, workers)
        return [
            _cleaned((frame.planes[i], scale, mean.planes[i], gain, lift), *rest) for i in (1, 2)
        ]

    clean_luma = partial(_cleaned, luma, (0, 0), sigmas[0], luma_limits, history)
    grey, colour = workers.both(clean_luma, clean_chroma)
    if noise.luma * amount > _FAINT:
        # What one pass leaves of real grain is mottle, which a gentler second pass takes out.
        limits = floats(luma_limits[0, 0] * _SECOND_PASS**2, _TINY, 0, 0)
        blocks_shift = (BLOCK_SHIFT, BLOCK_SHIFT)
        grey = _smoothed(grey, history.variance, blocks_shift, limits, _NOTHING, workers)
    return replace(frame, planes=(grey, *colour), depth=16, alpha=None)


def _new_history(frame: Frame) -> _History:
    mean = frame.blank(depth=16, alpha=None)
    for plane in mean.planes:
        plane[:] = 0
    shape = [reduced_size(side, BLOCK_SHIFT) for side in (frame.height, frame.width)]
    return _History(mean, np.ones(shape, np.float32), np.ones(shape, np.float32))


def _limits(mean: Frame, noise: Noise, amount: float) -> Array:
    """For luma and chroma, and each level of the pyramid, the `limits` of `smooth`, then black."""
    limits = np.zeros((2, len(_LUMA_STEPS), 5))
    limits[:, :, 0] = (
        noise.luma * (_LUMA_SIGMAS + noise.clumping * _CLUMPED_SIGMAS),
        noise.chroma * _CHROMA_SIGMAS,
    )
    limits[:, :, 1] = _LUMA_STEPS, _CHROMA_STEPS
    limits[0, :, 2] = (1 - noise.dither) * _BLACK_STEPS
    limits = (2 * amount * mean.codes_per_level * limits) ** 2 + (0, _TINY, 0, 0, 0)
    limits[0, :, 4] = mean.black
    limits[0, :, 3] = -limits[0, :, 2] / (_NEAR_BLACK * mean.codes_per_level)
    limits[0, :, 2] -= limits[0, :, 3] * mean.black
    return limits.astype(np.float32)


def _cleaned(
    blend: tuple[Array, float, Array, float, float],
    subsampling: tuple[int, int],
    sigma: float,
    limits: Array,
    history: _History,
    workers: Workers,
) -> Array:
    mean, shift = blend[2], (BLOCK_SHIFT - subsampling[0], BLOCK_SHIFT - subsampling[1])
    half = empty(tuple(reduced_size(side, 1) for side in mean.shape))
    workers.rows(accumulate, len(half), *blend, history.shares, *shift, _OUTLIER * sigma, half)
    limits = limits[min(subsampling) :]
    coarser = _change(half, history.variance, shift, limits[1:], workers)
    if limits[0, 0] > _GRAINY * limits[0, 1]:
        return _smoothed(mean, history.variance, shift, limits[0], coarser, workers)
    result = empty(mean.shape, mean.dtype)
    workers.rows(soften_steps, len(mean), mean, _firmness(limits[0]), coarser, result)
    return result


def _firmness(limits: Array) -> Array:
    """The limits of `soften_steps` that match those of `smooth`: at black, and from where the
    threshold of the darks has fallen to the floor."""
    _, floor, dark_floor, of_code, black = limits.tolist()
    bright = 1 / (_STEP_REACH * floor)
    dark = 1 / (_STEP_REACH * max(dark_floor + of_code * black, floor))
    if dark == bright:
        return floats(bright, bright, 0, 0)
    rise = (bright - dark) / ((floor - dark_floor) / of_code - black)
    return floats(dark, bright, dark - rise * black, rise)


def _change(
    plane: Array, variance: Array, finer_shift: tuple[int, int], limits: Array, workers: Workers
) -> Array:
    """What smoothing adds to a level of the pyramid, with all the coarser levels."""
    if min(finer_shift) == 0:
        variance, shift = halved(variance), finer_shift
    else:
        shift = (finer_shift[0] - 1, finer_shift[1] - 1)
    coarser = _NOTHING
    if len(limits) > 1:
        coarser = _change(halved(plane), variance, shift, limits[1:], workers)
    return _smoothed(plane, variance, shift, limits[0], coarser, workers)


def _smoothed(
    plane: Array,
    variance: Array,
    shift: tuple[int, int],
    limits: Array,
    coarser: Array,
    workers: Workers,
) -> Array:
    result = empty(plane.shape, plane.dtype)
    workers.rows(smooth, len(plane), plane, variance, *shift, limits, coarser, result)
    return result
