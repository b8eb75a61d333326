"""Reduces a camera's frame before the filter, at a fraction of swscale's cost where it can."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.frame import Frame
from retinex_stream.kernels.recolour import recolour
from retinex_stream.media.geometry import keep_colours, resize

_SAME_COLOURS = np.eye(3, 4, dtype=np.float32)


def shrink(frame: Frame, width: int, height: int) -> Frame:
    """As `resize`. The usual 8-bit 4:2:0 is first halved for as long as it stays large enough."""
    is_usual = (frame.layout, frame.depth, frame.chroma_shift) == ("yuv", 8, (1, 1))
    while (
        is_usual
        and frame.alpha is None
        and _halves(frame.width, width)
        and _halves(frame.height, height)
    ):
        half = keep_colours(frame, frame.blank((frame.height // 2, frame.width // 2)))
        luma, blue, red = frame.planes
        recolour(luma, blue, red, True, _SAME_COLOURS, *half.planes)
        frame = half
    return resize(frame, width, height)


def _halves(side: int, least: int) -> bool:
    return side >= 2 * least and side % 4 == 0  # so that chroma halves exactly too
