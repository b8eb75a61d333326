"""What `lime` and `srie` share: a gain that is estimated small, and follows full-size edges."""

from __future__ import annotations

from abc import abstractmethod
from typing import TypeVar

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Array, Frame
from retinex_stream.core.options import Options, option
from retinex_stream.kernels import chromaticity
from retinex_stream.kernels.convert import to_yuv
from retinex_stream.kernels.padding import padded, unpadded
from retinex_stream.kernels.planes import PaddedPlanes
from retinex_stream.kernels.resample import reduced_size, shift_to_fit
from retinex_stream.kernels.rows import load_row
from retinex_stream.methods.base import Method
from retinex_stream.runtime.jit import helper, kernel_with_scratch
from retinex_stream.runtime.simd import Pointer, clamp, f32, log2, row
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady

_LARGEST_SHIFT = 3
_LAG = 0.015  # stops by which the gain may lag; more would trail a moving light
_TEXTURE = 0.02  # variance in stops, under which a neighbourhood has no edge to follow


class RelightingOptions(Options):
    size: int = option(
        512,
        "Longest side at which the illumination is estimated; 0 is full size.",
        unit="px",
        ge=0,
        le=32768,
    )


OptionsT = TypeVar("OptionsT", bound=RelightingOptions)


class Relighting(Method[OptionsT]):
    """Multiplies a pixel's three channels by one gain, which stops where one would overflow."""

    def __init__(self, options: OptionsT, workers: Workers) -> None:
        super().__init__(options, workers)
        self._stops = Steady(max_lag=_LAG)

    def apply(self, frame: Frame, scene: Scene) -> Frame:
        frame, workers = to_yuv(frame, self.workers), self.workers
        side = max(frame.width, frame.height)
        shift = min(shift_to_fit(side, self.options.size), _LARGEST_SHIFT)
        whole = padded(frame)
        picture = chromaticity.picture(whole, scene.gain, shift)
        largest = empty((reduced_size(frame.height, shift), reduced_size(frame.width, shift)))
        workers.rows(chromaticity.reduce_levels, len(largest), picture, True, largest)
        stops = self._stops.follow(self.stops(scene.hide_text(largest - 1), 1 << shift), scene)
        lines, result = empty((2, *largest.shape)), whole.blank()
        with workers.overlapped():
            workers.rows(_fit_lines, len(largest), largest, stops, float(shift > 0), lines)
            arguments = (picture, lines, chromaticity.display(frame), PaddedPlanes.of(result))
            workers.rows(chromaticity.apply_factors, len(frame.planes[1]), *arguments)
        return unpadded(result, frame)

    @abstractmethod
    def stops(self, largest: Array, factor: int) -> Array:
        """log2 of the gain, from the largest channel's levels, reduced by `factor`."""


@kernel_with_scratch
def _fit_lines(
    scratch: Array,
    levels: Array,
    stops: Array,
    steepest: float,
    lines: Array,
    start: int,
    stop: int,
) -> None:
    """stops = lines[0] * log2(levels) + lines[1], with the slope that fits each 3x3 block.

    As in a guided filter (He, Sun and Tang 2013), enlarging lines and not values keeps edges sharp.
    """
    height, width = levels.shape
    logs, gains = row(scratch, 4), row(scratch, 5)
    squares, products = row(scratch, 6), row(scratch, 7)
    for y in range(start - 2, stop):
        source, newest = row(levels, min(max(y + 1, 0), height - 1)), row(scratch, (y + 1) & 3)
        for x in range(width):  # into a ring of four rows
            newest[x] = log2(source[x])
        if y < start:
            continue
        a, b, c = row(scratch, (y - 1) & 3), row(scratch, y & 3), newest
        p, q, r = row(stops, max(y - 1, 0)), row(stops, y), row(stops, min(y + 1, height - 1))
        for x in range(width):
            logs[x], squares[x] = a[x] + b[x] + c[x], a[x] * a[x] + b[x] * b[x] + c[x] * c[x]
        for x in range(width):
            gains[x], products[x] = p[x] + q[x] + r[x], a[x] * p[x] + b[x] * q[x] + c[x] * r[x]
        for index in range(4, 8):
            _average_blocks(row(scratch, index), width, row(scratch, 8))
        slopes, offsets = row(lines, 0, y), row(lines, 1, y)
        for x in range(width):
            variance = squares[x] - logs[x] * logs[x] + f32(_TEXTURE)
            slopes[x] = clamp((products[x] - logs[x] * gains[x]) / variance, -steepest, f32(0))
        for x in range(width):
            offsets[x] = q[x] - slopes[x] * b[x]


@helper
def _average_blocks(sums: Pointer, width: int, spare: Pointer) -> None:
    """From sums of three rows to means of 3x3, in place."""
    load_row(sums, width, f32(1 / 9), f32(0), spare)
    spare[-1], spare[width] = spare[0], spare[width - 1]
    for x in range(width):
        sums[x] = spare[x - 1] + spare[x] + spare[x + 1]
