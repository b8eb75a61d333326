"""What the ratio-product-reset methods share: the log domain, and the way back from it."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial
from typing import TypeVar

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.core.options import Options, option
from retinex_stream.kernels.channels import channel_levels, from_levels
from retinex_stream.kernels.convert import to_rgb
from retinex_stream.methods.base import Method
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady


class WhitePatchOptions(Options):
    max_gain: float = option(
        16.0, "Limits the gain that makes a channel's maximum white; 1 keeps it.", ge=1, le=255
    )


class IterativeOptions(WhitePatchOptions):
    iterations: int = option(4, "Comparisons at each distance.", ge=1, le=256)


OptionsT = TypeVar("OptionsT", bound=WhitePatchOptions)


class WhitePatch(Method[OptionsT]):
    """Estimates each channel's lightness relative to its maximum, which is shown as white."""

    def __init__(self, options: OptionsT, workers: Workers) -> None:
        super().__init__(options, workers)
        self._maxima = Steady()

    def apply(self, frame: Frame, scene: Scene) -> Frame:
        frame = to_rgb(frame, self.workers)
        logs = channel_levels(frame, self.workers, gain=scene.gain, offset=1)
        np.log(logs, out=logs)
        maxima = self._maxima.follow(logs.max(axis=(1, 2)), scene)
        self.estimate(logs, maxima)
        np.exp(logs, out=logs)
        gains = 255 / np.maximum(np.expm1(maxima), 255 / self.options.max_gain)
        return from_levels(logs, frame, self.workers, np.array([gains, -gains]))

    @abstractmethod
    def estimate(self, logs: Array, maxima: Array) -> None:
        """Replace three planes of ln(level + 1) by their lightness, in the same domain."""


class ByChannel(WhitePatch[OptionsT]):
    """For a method whose estimate is more than one kernel: each channel is a Python task."""

    def estimate(self, logs: Array, maxima: Array) -> None:
        def channel(plane: Array, maximum: float) -> None:
            plane[:] = self.log_lightness(plane, maximum)

        self.workers.each([partial(channel, *pair) for pair in zip(logs, maxima, strict=True)])

    @abstractmethod
    def log_lightness(self, logs: Array, maximum: float) -> Array: ...
