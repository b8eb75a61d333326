"""Simplest Color Balance: each channel stretched until a share of it clips."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.frame import Frame
from retinex_stream.core.options import Options, option
from retinex_stream.kernels.convert import to_rgb
from retinex_stream.kernels.planar import recode_channels, sample_levels
from retinex_stream.methods.base import Method
from retinex_stream.runtime.jit import floats
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady
from retinex_stream.stages.stretch import sample_grid, stretch_limits

_SAMPLES = 300_000  # its limits are whole codes, so a miss by one shows
_FLAT = 0.5  # levels between the limits, under which a channel is left as it is


class BalanceOptions(Options):
    clip: float = option(1.0, "Pixels that clip at each end.", unit="%", ge=0, le=49)


class Balance(Method[BalanceOptions]):
    """Simplest Color Balance: a global stretch that also takes a colour cast out."""

    Options = BalanceOptions

    def __init__(self, options: BalanceOptions, workers: Workers) -> None:
        super().__init__(options, workers)
        self._limits = Steady()

    def apply(self, frame: Frame, scene: Scene) -> Frame:
        return balanced(to_rgb(frame, self.workers), self.options.clip, self._limits, scene)


def balanced(frame: Frame, clip: float, limits: Steady, scene: Scene) -> Frame:
    workers = scene.workers
    grid = sample_grid(frame, 3, _SAMPLES)
    scale = scene.gain / frame.codes_per_level
    workers.rows(sample_levels, len(grid.rows), frame.rows(), scale, grid)
    low, high = stretch_limits(grid.samples, clip, limits, scene)
    flat = high - low < _FLAT
    slope = np.where(flat, 1, 255 / np.maximum(high - low, _FLAT))
    line = floats(slope * scene.gain, np.where(flat, 0, -slope * low) * frame.codes_per_level)
    result = frame.blank()
    arguments = (frame.rows(), np.tile(line, frame.width), frame.max_code, result.rows())
    workers.rows(recode_channels, frame.height, *arguments)
    return result
