"""Denoising in time and space, as a stage for any method. It does not look ahead.

Each plane is first averaged over time where nothing moves. The noise that is left, known for
each block, then sets the thresholds of an edge-preserving pyramid: a still scene is hardly
blurred, and what moves is smoothed in space instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import expm1, hypot
from typing import NamedTuple

import numpy as np

from retinex_stream.convert import to_yuv
from retinex_stream.filters.noise import Noise, measure_noise
from retinex_stream.filters.smoothing import Smoother
from retinex_stream.frame import Array, Frame
from retinex_stream.kernels.jit import floats
from retinex_stream.kernels.resample import reduce_plane, reduced_size
from retinex_stream.kernels.spatial import smooth, smoothing_change
from retinex_stream.kernels.temporal import (
    BLOCK_SHIFT,
    accumulate,
    block_differences,
    update_shares,
)
from retinex_stream.workers import Workers

_MEMORY = 1.2  # seconds over which a still pixel is averaged, at denoise 1
_QUANTISATION = 0.8  # levels of noise that the motion test allows even a clean frame
_MOTION = np.array([0.9, 0.16, 1.5])  # noise variances; see `update_shares`
_OUTLIER = 4.0  # σ

# √T at denoise 0.5 for pyramid levels of full, half... size: multiples of σ, and levels added for
# the steps that quantisation and compression leave, which no average over time removes.
_LUMA_SIGMAS, _LUMA_STEPS = [6.0, 3.0, 1.2, 0.4], [2.5, 2.2, 1.8, 1.4]
_CHROMA_SIGMAS, _CHROMA_STEPS = [12.0, 10.0, 6.0, 3.0, 1.5], [4.0, 4.0, 3.5, 3.0, 2.5]
_NOTHING = np.empty((0, 0), np.float32)


class Denoised(NamedTuple):
    frame: Frame  # YUV in 16 bits
    noise: Noise  # of the input


@dataclass
class _History:
    mean: Frame
    variance: Array  # of the mean, over that of one frame, for each block
    shares: Array  # of the newest frame in the mean


def denoise(frame: Frame, amount: float, smoother: Smoother, workers: Workers) -> Denoised:
    frame = to_yuv(frame, workers)
    noise = Noise(*smoother.smooth("noise", measure_noise(frame)).tolist())
    history = smoother.keep("denoiser", partial(_new_history, frame))
    mean = history.mean
    scale = mean.codes_per_level / frame.codes_per_level
    luma_noise, chroma_noise = (
        hypot(sigma, _QUANTISATION) * mean.codes_per_level for sigma in noise
    )
    # The mean follows the exposure, so that flicker is not taken for motion.
    gain = smoother.exposure_step
    lift = mean.black * (1 - gain)
    rows = len(history.shares)
    if not smoother.fresh:
        blocks = np.empty((2, *history.shares.shape), np.float32)
        luma = (frame.planes[0], scale, mean.planes[0], gain, lift)
        workers.rows(block_differences, rows, *luma, blocks)
        least = -expm1(-smoother.interval / (_MEMORY * amount + 1e-6))
        limits = floats(*_MOTION * luma_noise**2)
        workers.rows(update_shares, rows, blocks, limits, least, history.variance, history.shares)

    result = mean.blank()
    for index, plane in enumerate(frame.planes):
        shift = frame.chroma_shift if index else (0, 0)
        blocks_shift = (BLOCK_SHIFT - shift[0], BLOCK_SHIFT - shift[1])
        if index:
            # Full-range chroma has its zero at half the codes plus a half, which scaling moves.
            scale = mean.chroma_zero / frame.chroma_zero
            lift = mean.chroma_zero * (1 - gain)
        outlier = _OUTLIER * (chroma_noise if index else luma_noise)
        half = _halved(plane)
        workers.rows(
            accumulate, len(half), plane, scale, mean.planes[index], gain, lift,
            history.shares, *blocks_shift, outlier, half,
        )  # fmt: skip
        sigmas, steps = (_CHROMA_SIGMAS, _CHROMA_STEPS) if index else (_LUMA_SIGMAS, _LUMA_STEPS)
        unit = 2 * amount * mean.codes_per_level
        limits_by_level = [
            ((unit * noise[index > 0] * multiple) ** 2, (unit * step) ** 2 + 1)
            for multiple, step in zip(sigmas, steps, strict=True)
        ][min(shift) :]
        coarser = _change(half, history.variance, blocks_shift, limits_by_level[1:], workers)
        workers.rows(
            smooth, len(plane), mean.planes[index], history.variance, *blocks_shift,
            *limits_by_level[0], coarser, result.planes[index],
        )  # fmt: skip
    return Denoised(frame.blank_like(result) if False else _with_planes(frame, result), noise)


def _with_planes(frame: Frame, result: Frame) -> Frame:
    from dataclasses import replace

    return replace(frame, planes=result.planes, depth=16, alpha=None)


def _new_history(frame: Frame) -> _History:
    mean = frame.blank(depth=16, alpha=None)
    for plane in mean.planes:
        plane[:] = 0
    shape = [reduced_size(side, BLOCK_SHIFT) for side in (frame.height, frame.width)]
    return _History(mean, np.ones(shape, np.float32), np.ones(shape, np.float32))


def _halved(plane: Array) -> Array:
    return np.empty([reduced_size(side, 1) for side in plane.shape], np.float32)


def _reduced(plane: Array) -> Array:
    half = _halved(plane)
    reduce_plane(plane, 1, 1, 0, half, 0, len(half))
    return half


def _change(
    plane: Array,
    variance: Array,
    finer_shift: tuple[int, int],
    limits: list[tuple[float, float]],
    workers: Workers,
) -> Array:
    """What smoothing adds to a pyramid level, with all the levels above it."""
    if min(finer_shift) == 0:
        variance, shift = _reduced(variance), finer_shift
    else:
        shift = (finer_shift[0] - 1, finer_shift[1] - 1)
    coarser = (
        _change(_reduced(plane), variance, shift, limits[1:], workers) if limits[1:] else _NOTHING
    )
    change = np.empty_like(plane)
    workers.rows(smoothing_change, len(plane), plane, variance, *shift, *limits[0], coarser, change)
    return change
