"""Stretching a response to the display, from quantiles of a sample of it."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Array, Frame
from retinex_stream.kernels.quantiles import quantile_pairs
from retinex_stream.kernels.rows import SampleGrid
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady

_SAMPLES = 90_000
_GOLDEN = 0.6180339887


def sample_grid(frame: Frame, channels: int, samples: int = _SAMPLES) -> SampleGrid:
    """The rows to sample, and room for their samples: all of a small frame's pixels."""
    small = frame.width * frame.height <= 3 * samples
    width = frame.width if small else max(1, frame.width // 2)
    rows = _spread(frame.height, frame.height if small else max(64, samples // width))
    return SampleGrid(rows, frame.width, empty((channels, len(rows), width)))


@lru_cache(maxsize=64)
def _spread(height: int, count: int) -> Array:
    """One row from each of `count` bands, at offsets that never fall in step with codec blocks."""
    count = min(count, height)
    bands = np.arange(count)
    return ((bands + bands * _GOLDEN % 1) * height / count).astype(np.int64)


def stretch_limits(samples: Array, clip: float, steady: Steady, scene: Scene) -> Array:
    """For each channel, the values beyond which `clip` per cent of samples lie: 2 x channels."""
    scene.hide_text(samples)
    return steady.follow(quantile_pairs(samples, clip / 100, 1 - clip / 100, scene.workers), scene)


def stretch_line(limits: Array, flat_span: float, flat_levels: Callable[[], Array]) -> Array:
    """Slopes and offsets, 2 x channels, that take the limits to levels 0 and 255.

    A span under `flat_span` holds little but rounding, so there the line fades to `flat_levels`.
    """
    lines = []
    for channel, (low, high) in enumerate(limits.T.tolist()):
        span = max(high - low, 1e-9)
        share = min(max(2 * span / flat_span - 1, 0), 1)
        slope, flat = share * 255 / span, flat_levels()[channel] if share < 1 else 0
        lines.append((slope, (1 - share) * flat - slope * low))
    return np.array(list(zip(*lines, strict=True)))
