"""MSRCR whose surround counts only near edges (Majumdar, Nandi and Nagabhushan, after Moore)."""

from __future__ import annotations

from functools import partial
from math import log2, sqrt

import numpy as np

from retinex_stream.buffers import empty
from retinex_stream.filters.channels import channel_levels
from retinex_stream.filters.msr import Msrcr, MsrcrOptions
from retinex_stream.filters.smoothing import Smoother
from retinex_stream.filters.surround import Sigmas, sigmas_option
from retinex_stream.frame import Array, Frame
from retinex_stream.kernels.edges import add_edge_surround, laplacian_magnitude, reduce_logs
from retinex_stream.kernels.gaussian import enlarged, gaussian, reduced_gaussian
from retinex_stream.kernels.simd import LN2
from retinex_stream.options import option

_FULL_SIZE_PIXELS = 400_000  # a smaller frame is quick without reduction


class HaloOptions(MsrcrOptions):
    sigmas: Sigmas = sigmas_option(3, 15, 80)
    edge: float = option(0.3, "The edge strength at which half the surround counts.", gt=0, le=100)
    gain: float = option(0.25, "Levels for each unit of response, when fixed.", gt=0, le=1e4)
    offset: float = option(0.0, "The level of no response, when fixed.", ge=-1e5, le=1e5)


class MsrcrHalo(Msrcr):
    """MSRCR with far weaker halos around strong edges."""

    Options = HaloOptions
    options: HaloOptions

    def surround(self, frame: Frame, smoother: Smoother) -> tuple[Array, int]:
        shift = self.options.shift
        if frame.width * frame.height > _FULL_SIZE_PIXELS and min(self.options.sigmas) >= 2:
            shift = max(shift, 1)
        small = channel_levels(frame, self.workers, gain=smoother.gain, offset=1, shift=shift)
        scale = smoother.gain / frame.codes_per_level
        logs, surround = empty(small.shape), empty(small.shape)
        self.workers.rows(reduce_logs, small.shape[1], frame.rows(), shift, scale, logs)
        means = smoother.smooth("means", [log2(plane[::2].mean()) for plane in small])
        channels = zip(small, logs, means, surround, strict=True)
        self.workers.each([partial(self._add_scales, 1 << shift, *parts) for parts in channels])
        return surround, shift

    def _add_scales(
        self, factor: int, small: Array, logs: Array, log_mean: float, result: Array
    ) -> None:
        total = None
        scales = self.options.scales
        for sigma, weight in reversed(scales):  # from small planes to large
            rest = sqrt(sigma**2 - (factor**2 - 1) / 12) / factor
            blurred = reduced_gaussian(logs, rest)
            down, across = (sigma / factor * blurred.shape[i] / logs.shape[i] for i in (0, 1))
            edges = empty(blurred.shape)
            laplacian_magnitude(blurred, LN2 * down**2, LN2 * across**2, edges)
            edges = gaussian(edges, sqrt(down * across))
            total = np.zeros_like(edges) if total is None else enlarged(total, edges.shape)
            surround = reduced_gaussian(small, rest)
            add_edge_surround(surround, edges, self.options.edge, log_mean, weight, total)
        assert total is not None
        result[:] = enlarged(total, result.shape)
