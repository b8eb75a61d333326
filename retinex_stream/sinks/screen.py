"""Frames in the 8-bit forms that screens take."""

from __future__ import annotations

from fractions import Fraction

import av
from av.video.reformatter import VideoReformatter

from retinex_stream.avframe import to_av
from retinex_stream.frame import Frame

# swscale's name for a matrix, by its H.273 code. JPEG always uses BT.601.
_MATRICES = {1: "ITU709", 7: "SMPTE240M", 9: "BT2020", 10: "BT2020"}
_MOST_STRETCH = 4  # beyond it, a stream's tag is a mistake


def screen_size(
    frame: Frame, sample_aspect: Fraction, widest: int | None = None
) -> tuple[int, int]:
    """The frame's width and height in square pixels, reduced to be at most `widest` across."""
    stretch = sample_aspect if 1 / _MOST_STRETCH <= sample_aspect <= _MOST_STRETCH else 1
    width = max(1, round(frame.width * stretch))
    if widest is None or width <= widest:
        return width, frame.height
    return widest, max(2, 2 * round(frame.height * widest / width / 2))


class ScreenConverter:
    """Converts and resizes in one step, and keeps its tables from one frame to the next."""

    def __init__(self, pixel_format: str) -> None:
        self._pixel_format = pixel_format
        self._reformatter = VideoReformatter()

    def __call__(self, frame: Frame, width: int, height: int) -> av.VideoFrame:
        """The frame in full range, and with JPEG's matrix if the format is YUV."""
        return self._reformatter.reformat(
            to_av(frame),
            width,
            height,
            self._pixel_format,
            src_colorspace=_MATRICES.get(frame.assumed_matrix, "ITU601"),
            dst_colorspace="ITU601",
            src_color_range="JPEG" if frame.full_range else "MPEG",
            dst_color_range="JPEG",
            interpolation="AREA",
            threads=1,
        )
