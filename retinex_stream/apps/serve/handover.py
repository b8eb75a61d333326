"""Keeps the brightness steady when the filter starts afresh at another size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from retinex_stream.core.frame import Frame

_FADE = 2.0  # seconds
_MOST_GAIN = 1.6  # beyond it, the scene itself has changed
_LEAST_CHANGE = 0.004  # of the gain; under one level in 255
_SAMPLED_ROWS = 90


class Handover:
    """Starts a series of frames at the brightness of the `last` one before it, and lets go slowly.

    A fresh filter has no lag in its exposure, and finds other noise in a picture of another size.
    """

    def __init__(self, last: Frame, first: Frame) -> None:
        self._gain = min(max(_level(last) / _level(first), 1 / _MOST_GAIN), _MOST_GAIN)
        self._start = first.time or 0.0

    def ease(self, frame: Frame) -> Frame:
        left = 1 - ((frame.time or 0.0) - self._start) / _FADE
        gain = self._gain ** min(max(left, 0), 1)
        if abs(gain - 1) < _LEAST_CHANGE:
            return frame
        codes, luma = np.arange(frame.max_code + 1), frame.planes[0]
        table = np.clip(np.rint(frame.black + gain * (codes - frame.black)), 0, frame.max_code)
        eased = table.astype(luma.dtype).take(luma, mode="clip")
        return replace(frame, planes=(eased, *frame.planes[1:]))


def _level(frame: Frame) -> float:
    rows = frame.planes[0][:: max(1, frame.height // _SAMPLED_ROWS)]
    return max((float(rows.mean()) - frame.black) / frame.codes_per_level, 1.0)
