"""Notices the pulse of a starved codec, which freezes a still scene's grain and renews it all at
once at each keyframe. Frames lose their flags when they are encoded again, so none is trusted."""

from __future__ import annotations

from math import exp

import numpy as np

from retinex_stream.core.frame import Array

_SAMPLES = 24  # along the shorter side of the reduced frame
_SUDDEN, _FAINTEST = 3.0, 0.04  # times the usual change; levels beyond that
_IN_PIXELS = 3.0  # a pixel's change, over the median of the reduced frame's
_LARGEST = 4.0  # levels; more than this is the scene's own
_FADING = 1.5  # seconds


class Keyframes:
    """For the frames of one shot."""

    def __init__(self) -> None:
        self.is_now = False
        self.pulse = 0.0  # levels by which recent ones changed the picture
        self._before: Array | None = None
        self._usual = _LARGEST

    def watch(self, luma: Array, exposure_step: float, interval: float) -> None:
        """`luma` is the reduced frame's, in levels."""
        stride = max(min(luma.shape) // _SAMPLES, 1)
        now, before = np.array(luma[::stride, ::stride]).ravel(), self._before
        self._before = now
        if before is None:
            return
        changes = abs(now - exposure_step * before)
        changes.partition(len(changes) // 2)
        change = changes.item(len(changes) // 2)
        self.is_now = _SUDDEN * self._usual + _FAINTEST < change < _LARGEST / _IN_PIXELS
        self._usual += 0.5 * (change - self._usual)
        self.pulse = max(self.pulse * exp(-interval / _FADING), self.is_now * _IN_PIXELS * change)
