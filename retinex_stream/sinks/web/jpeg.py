"""Frames to JPEG."""

from __future__ import annotations

from fractions import Fraction

import av

from retinex_stream.avframe import from_av, to_av
from retinex_stream.frame import Frame
from retinex_stream.sinks.screen import ScreenConverter
from retinex_stream.sinks.web.banner import with_banner

_QUANTISER = 4  # FFmpeg's scale, from 2 (best) to 31
_LEGIBLE_WIDTH = 320  # pixels that a notice needs


class JpegEncoder:
    """Encodes one series of pictures, on one thread at a time."""

    def __init__(self) -> None:
        self._convert = ScreenConverter("yuv420p")
        self._codec: av.VideoCodecContext | None = None
        self._count = 0

    def encode(self, frame: Frame, width: int, height: int, notice: str = "") -> bytes:
        """The frame at this size, with any `notice` printed across it."""
        if notice and width < _LEGIBLE_WIDTH:
            width, height = (
                _LEGIBLE_WIDTH,
                min(height * _LEGIBLE_WIDTH // width, 4 * _LEGIBLE_WIDTH),
            )
        picture = self._convert(frame, width, height)
        if notice:
            picture = to_av(with_banner(from_av(picture), notice))
        codec = self._codec
        if codec is None or (codec.width, codec.height) != (picture.width, picture.height):
            codec = self._codec = _open_codec(picture)
        # The encoder refuses a time that does not rise, and a camera's own may not.
        self._count += 1
        picture.pts, picture.time_base = self._count, Fraction(1)
        return b"".join(map(bytes, codec.encode(picture)))


def _open_codec(picture: av.VideoFrame) -> av.VideoCodecContext:
    codec = av.CodecContext.create("mjpeg", "w")
    assert isinstance(codec, av.VideoCodecContext)
    codec.width, codec.height, codec.pix_fmt = picture.width, picture.height, "yuv420p"
    codec.color_range = picture.color_range
    codec.time_base = Fraction(1)
    codec.qmin = codec.qmax = _QUANTISER
    codec.thread_count = 1
    return codec
