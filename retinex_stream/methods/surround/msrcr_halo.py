"""MSRCR whose surround counts only near edges (Majumdar, Nandi and Nagabhushan, after Moore)."""

from __future__ import annotations

from math import log2, sqrt

import numpy as np

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Array, Frame
from retinex_stream.core.options import option
from retinex_stream.kernels.gaussian import enlarged, gaussian, reduced_gaussian
from retinex_stream.kernels.resample import halve, reduced_size
from retinex_stream.methods.poisson.gradients import row_moments
from retinex_stream.methods.surround.edge_weights import (
    NARROW_SIGMA,
    EdgeTerm,
    NarrowScale,
    add_edge_surround,
    add_narrow_scale,
    laplacian_magnitude,
    narrow_taps,
    reduce_with_logs,
)
from retinex_stream.methods.surround.msr import Msrcr, MsrcrOptions
from retinex_stream.methods.surround.scales import FINEST_SIGMA, Sigmas, blur_left, sigmas_option
from retinex_stream.runtime.simd import LN2
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady

_FULL_SIZE_PIXELS = 400_000  # a smaller frame is quick without reduction


class HaloOptions(MsrcrOptions):
    sigmas: Sigmas = sigmas_option(3, 15, 80)
    edge: float = option(0.3, "The edge strength at which half the surround counts.", gt=0, le=100)
    gain: float = option(0.25, "Levels for each unit of response, when fixed.", gt=0, le=1e4)
    offset: float = option(0.0, "The level of no response, when fixed.", ge=-1e5, le=1e5)
    literal: bool = option(False, "Stretch the paper's response as it is, which casts colours.")

    @property
    def is_mended(self) -> bool:
        return self.display == "stretch" and not self.literal


class MsrcrHalo(Msrcr):
    """MSRCR with far weaker halos around strong edges."""

    Options = HaloOptions
    options: HaloOptions
    reads_planes = False

    def __init__(self, options: HaloOptions, workers: Workers) -> None:
        super().__init__(options, workers)
        self._means = Steady()

    def colour(self) -> tuple[float, float, float]:
        constant, slope, ceiling = super().colour()
        if self.options.is_mended:  # no colour's term passes grey's, or it would outshine white
            ceiling = constant - slope * log2(3)
        return constant, slope, ceiling

    def surround(self, frame: Frame, scene: Scene) -> tuple[Array, int]:
        options, workers = self.options, self.workers
        shift = options.shift
        if frame.width * frame.height > _FULL_SIZE_PIXELS and min(options.sigmas) >= 2:
            shift = max(shift, 1)
        small = empty((6, reduced_size(frame.height, shift), reduced_size(frame.width, shift)))
        scale = scene.gain / frame.codes_per_level
        workers.rows(reduce_with_logs, small.shape[1], frame.rows(), shift, scale, small)
        (sigma, weight), *wider = options.scales
        factor = 1 << shift
        is_narrow = sigma <= NARROW_SIGMA * factor
        if not (shift and is_narrow and wider and wider[0][0] >= FINEST_SIGMA * 2 * factor):
            means = self._log_means(small, scene)
            return self._sum_of_scales(small, factor, options.scales, means), shift

        smaller = empty((6, *(reduced_size(side, 1) for side in small.shape[1:])))
        for plane, half in zip(small, smaller, strict=True):
            workers.rows(halve, len(half), plane, half)
        means = self._log_means(smaller, scene)
        total = self._sum_of_scales(smaller, 2 * factor, wider, means)
        taps = narrow_taps(blur_left(sigma, factor), sigma / factor)
        term = EdgeTerm(weight=weight, half_edge=options.edge, log_means=means)
        narrow = NarrowScale(taps=taps, curvature=LN2 * (sigma / factor) ** 2, term=term)
        surround = empty(small[:3].shape)
        workers.rows(add_narrow_scale, small.shape[1], small, narrow, total, surround)
        return surround, shift

    def _log_means(self, small: Array, scene: Scene) -> Array:
        moments = np.empty((3, small.shape[1], 2))
        self.workers.rows(row_moments, small.shape[1], small[:3], moments)
        means = self.workers.finished(moments)[..., 0].mean(axis=1)
        return self._means.follow(np.log2(means), scene)

    def _sum_of_scales(
        self, small: Array, factor: int, scales: list[tuple[float, float]], log_means: Array
    ) -> Array:
        workers, total = self.workers, None
        for sigma, weight in reversed(scales):  # from small planes to large
            blurred = reduced_gaussian(small, blur_left(sigma, factor), workers)
            surround, logs = blurred[:3], blurred[3:]
            down, across = (sigma / factor * logs.shape[i] / small.shape[i] for i in (1, 2))
            edges, rows = empty(logs.shape), logs.shape[1]
            workers.rows(laplacian_magnitude, rows, logs, LN2 * down**2, LN2 * across**2, edges)
            edges = gaussian(edges, sqrt(down * across), workers)
            if total is None:  # away from edges, the surround is the channel's mean
                total = empty(logs.shape)
                total[:] = self.options.is_mended * log_means[:, None, None]
            total = enlarged(total, logs.shape, workers)
            term = EdgeTerm(weight=weight, half_edge=self.options.edge, log_means=log_means)
            workers.rows(add_edge_surround, rows, surround, edges, term, total)
        assert total is not None
        return enlarged(total, small.shape, workers)
