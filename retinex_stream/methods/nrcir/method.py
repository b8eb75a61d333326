"""Natural Rendering of Color Image based on Retinex (Chen and Beghdadi)."""

from __future__ import annotations

from math import log, sqrt

import numpy as np

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Array, Frame
from retinex_stream.core.options import Options, option
from retinex_stream.kernels.convert import to_rgb
from retinex_stream.kernels.gaussian import gaussian
from retinex_stream.kernels.resample import reduced_size
from retinex_stream.methods.base import Method
from retinex_stream.methods.nrcir import rendering
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady
from retinex_stream.stages.stretch import sample_grid, stretch_limits

_LUMA = (0.299, 0.587, 0.114)
_SMALLEST_RADIUS = 1.4
_DARKEST_MASK = 2.0  # levels; equation 4 divides by log10 of the mask
_DARKEST_WHITE = 1.0  # levels
_MASK_LAG = 0.02  # of 1 / log10(mask)


class NrcirOptions(Options):
    literal: bool = option(False, "The paper's own equations, which invert and clip highlights.")


class Nrcir(Method[NrcirOptions]):
    """Natural rendering: a mild lift that keeps a scene warm or cold."""

    Options = NrcirOptions

    def __init__(self, options: NrcirOptions, workers: Workers) -> None:
        super().__init__(options, workers)
        self._key, self._mask = Steady(), Steady(max_lag=_MASK_LAG)
        self._first_white, self._second_white = Steady(), Steady()

    def apply(self, frame: Frame, scene: Scene) -> Frame:
        frame, workers = to_rgb(frame, self.workers), self.workers
        a, b, c = _LUMA[::-1] if frame.blue_first else _LUMA
        literal, scale = self.options.literal, scene.gain / frame.codes_per_level
        setup = rendering.NrcirSetup(
            literal=literal, scale=scale, weight_a=a, weight_b=b, weight_c=c
        )
        scales = max(1, (max(frame.width, frame.height) // 8).bit_length() - 1)
        shift = min(max(scales - 4, 0), 3)  # the narrow Gaussians that this loses weigh under 2%
        shape = (reduced_size(frame.height, shift), reduced_size(frame.width, shift))
        small = empty(shape)
        grid = sample_grid(frame, 1)

        def sampled(step: int) -> Array:
            picture = rendering.MaskedPicture(frame.rows(), setup, small, shift)
            workers.rows(rendering.sample_step, len(grid.rows), picture, step, grid)
            return grid.samples

        def white_factor(step: int, steady: Steady) -> float:
            white = stretch_limits(sampled(step), 1, steady, scene)[1, 0]
            return 255 / max(white, _DARKEST_WHITE)

        with workers.overlapped():
            logs, result = sampled(rendering.LOG_LUMA), frame.blank()
            scene.hide_text(workers.finished(logs))
            _set_arc(setup, 2 ** float(self._key.follow(logs.mean(), scene)[0]) / 2.55)
            workers.rows(rendering.reduce_mapped, len(small), frame.rows(), setup, shift, small)
            mask = _mask(small[None], scales, shift, workers)
            per_log_mask = 1 / np.log10(np.maximum(mask, _DARKEST_MASK))
            small = self._mask.follow(per_log_mask, scene)
            setup.first_white = white_factor(rendering.RETINEX_LUMINANCE, self._first_white)
            setup.second_white = white_factor(rendering.ENHANCED_LUMINANCE, self._second_white)
            picture = rendering.MaskedPicture(frame.rows(), setup, small, shift)
            workers.rows(rendering.render, frame.height, picture, frame.max_code, result.rows())
        return result


def _set_arc(setup: rendering.NrcirSetup, key: float) -> None:
    """Equations 2 and 3 for a key from 0 to 100. The arcs fade out from keys 50 and 60 to 55."""
    side = 1 if key < 55 else -1
    radius = max(3 * log(max(key if side > 0 else 100 - key, 1) / 10), _SMALLEST_RADIUS)
    reach = side * sqrt((radius**2 - 0.5) / 2)  # puts (0, 0) and (1, 1) on the circle
    share = min(abs(key - 55) / 5, 1)
    centre_x, centre_y = 255 * (0.5 + reach), 255 * (0.5 - reach)
    setup.set(
        straight=1 - share,
        centre_y=share * centre_y,
        side=share * side,
        centre_x=centre_x,
        radius_squared=(255 * radius) ** 2,
    )


def _mask(mapped: Array, scales: int, shift: int, workers: Workers) -> Array:
    """Equations 5 and 6. Each exp(-r²/4**i) has σ = 2**i/√2, and a volume that grows as 4**i."""
    volumes = [4.0**i for i in range(1, scales + 1)]
    variances = [(volume / 2 - (4**shift - 1) / 12) / 4**shift for volume in volumes]
    mask = np.zeros_like(mapped)
    for volume, variance in zip(volumes, variances, strict=True):
        blurred = gaussian(mapped, sqrt(variance), workers) if variance > 0.25 else mapped
        workers.rows(
            rendering.add_weighted, mask.shape[1], blurred[0], volume / sum(volumes), mask[0]
        )
    return workers.finished(mask)[0]
