"""Multiscale Retinex with chromaticity preservation."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Frame
from retinex_stream.kernels import chromaticity
from retinex_stream.kernels.convert import to_yuv
from retinex_stream.kernels.padding import padded, unpadded
from retinex_stream.kernels.planes import PaddedPlanes
from retinex_stream.kernels.resample import reduced_size
from retinex_stream.methods.base import Method
from retinex_stream.methods.surround.scales import FLAT_RESPONSE, LogSurround, SurroundOptions
from retinex_stream.runtime.simd import LN2
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady
from retinex_stream.stages.stretch import sample_grid, stretch_limits, stretch_line


class Msrcp(Method[SurroundOptions]):
    """Multiscale Retinex on intensity alone, which keeps hues. The quickest."""

    Options = SurroundOptions

    def __init__(self, options: SurroundOptions, workers: Workers) -> None:
        super().__init__(options, workers)
        self._surround, self._limits = LogSurround(), Steady()

    def apply(self, frame: Frame, scene: Scene) -> Frame:
        frame, options, workers = to_yuv(frame, self.workers), self.options, self.workers
        whole, shift = padded(frame), options.shift
        picture = chromaticity.picture(whole, scene.gain, shift)
        shape = (reduced_size(frame.height, shift), reduced_size(frame.width, shift))
        small = empty((1, *shape))
        with workers.overlapped():
            workers.rows(chromaticity.reduce_levels, shape[0], picture, False, small[0])
            result = whole.blank()
            surround = self._surround.of(small, frame, options, scene)
            if options.display == "fixed":
                line = np.array([options.gain * LN2, options.offset])
            else:
                grid = sample_grid(frame, 1)
                workers.rows(chromaticity.sample_response, len(grid.rows), picture, surround, grid)
                limits = stretch_limits(grid.samples, options.clip, self._limits, scene)
                centre = workers.finished(small)[:, shape[0] // 2, shape[1] // 2]
                line = stretch_line(limits, FLAT_RESPONSE / LN2, lambda: centre - 1)[:, 0]
            arguments = (
                picture,
                surround,
                chromaticity.display(frame, *line),
                PaddedPlanes.of(result),
            )
            workers.rows(chromaticity.apply_factors, len(frame.planes[1]), *arguments)
        return unpadded(result, frame)
