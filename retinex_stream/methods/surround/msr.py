"""Single-scale and multiscale Retinex on each channel (Jobson, Rahman and Woodell 1997)."""

from __future__ import annotations

from dataclasses import replace
from math import log
from typing import TypeVar

import numpy as np

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Array, Frame
from retinex_stream.core.options import option
from retinex_stream.kernels.channels import channel_levels
from retinex_stream.kernels.convert import to_rgb
from retinex_stream.kernels.padding import padded, unpadded
from retinex_stream.kernels.planes import PaddedPlanes
from retinex_stream.kernels.resample import reduced_size
from retinex_stream.methods.base import Method
from retinex_stream.methods.surround import planar_response, response, tables
from retinex_stream.methods.surround.scales import (
    FLAT_RESPONSE,
    LogSurround,
    Sigmas,
    SurroundOptions,
    sigmas_option,
)
from retinex_stream.runtime.simd import LN2
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady
from retinex_stream.stages.stretch import sample_grid, stretch_limits, stretch_line

OptionsT = TypeVar("OptionsT", bound=SurroundOptions)


class SsrOptions(SurroundOptions):
    sigmas: Sigmas = sigmas_option(80)


class MsrcrOptions(SurroundOptions):
    alpha: float = option(125.0, "α in the colour restoration β·ln(α·I/ΣI).", ge=4, le=1e6)
    beta: float = option(
        46.0, "β in the same. A stretch undoes it, so it counts when fixed.", gt=0, le=1e4
    )
    gain: float = option(0.5, "Levels for each unit of response, when fixed.", gt=0, le=1e4)


class CentreSurround(Method[OptionsT]):
    """(ln I - surround) times a colour term, for each channel, stretched for display."""

    reads_planes = True  # False if its surround needs packed RGB

    def __init__(self, options: OptionsT, workers: Workers) -> None:
        super().__init__(options, workers)
        self._surround, self._limits = LogSurround(), Steady()

    def apply(self, frame: Frame, scene: Scene) -> Frame:
        options, workers = self.options, self.workers
        is_420 = frame.layout == "yuv" and frame.chroma_shift == (1, 1)
        in_planes = self.reads_planes and is_420 and options.shift == 2
        frame = frame if in_planes else to_rgb(frame, workers)
        whole, colour = padded(frame), self.colour()
        result, reading = whole.blank(), tables.reading(frame, scene.gain, colour)
        given, shown = (PaddedPlanes.of(f) if in_planes else f.rows() for f in (whole, result))
        with workers.overlapped():
            if in_planes:
                small = empty((3, reduced_size(frame.height, 2), reduced_size(frame.width, 2)))
                workers.rows(planar_response.reduce_planar, small.shape[1], given, reading, small)
                surround, shift = self._surround.of(small, frame, options, scene), 2
            else:
                surround, shift = self.surround(frame, scene)
            picture = (given, reading, response.Surround(surround, shift))
            if options.display == "fixed":
                line = np.array([[options.gain] * 3, [options.offset] * 3])
            else:
                grid = sample_grid(frame, 3)
                sample = planar_response.sample_planar if in_planes else response.sample_packed
                workers.rows(sample, len(grid.rows), *picture, grid)
                limits = stretch_limits(grid.samples, options.clip, self._limits, scene)
                line = stretch_line(limits, FLAT_RESPONSE * colour[0] / LN2, lambda: _centre(frame))
            show = planar_response.show_planar if in_planes else response.show_packed
            workers.rows(show, len(frame.planes[-1]), *picture, tables.showing(frame, line), shown)
        return unpadded(result, frame)

    def colour(self) -> tuple[float, float, float]:
        """The constant, the slope and the ceiling of the factor on log2 I - surround."""
        return LN2, 0, LN2

    def surround(self, frame: Frame, scene: Scene) -> tuple[Array, int]:
        """What is taken from an RGB frame's log2 I: three planes, and log2 of their reduction."""
        shift = self.options.shift
        small = channel_levels(frame, self.workers, scene.gain, 1, shift)
        return self._surround.of(small, frame, self.options, scene), shift


def _centre(frame: Frame) -> Array:
    """The three levels of the middle pixel."""
    planes = tuple(
        plane[len(plane) // 2 :, plane.shape[1] // 2 :][:1, :1] for plane in frame.planes
    )
    pixel = to_rgb(replace(frame, planes=planes, alpha=None, matrix=frame.assumed_matrix))
    return pixel.planes[0][0, 0] / pixel.codes_per_level


class Ssr(CentreSurround[SsrOptions]):
    """Single-scale Retinex: each channel over one Gaussian surround."""

    Options = SsrOptions


class Msr(CentreSurround[SurroundOptions]):
    """Multiscale Retinex: detail in shadows and highlights, with pale colours."""

    Options = SurroundOptions


class Msrcr(CentreSurround[MsrcrOptions]):
    """Multiscale Retinex with colour restoration: shows everything, noise too."""

    Options = MsrcrOptions

    def colour(self) -> tuple[float, float, float]:
        constant = LN2 * self.options.beta * log(self.options.alpha)
        return constant, LN2 * LN2 * self.options.beta, constant
