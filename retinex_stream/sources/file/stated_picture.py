"""What a header says of the picture, and PyAV does not apply: a crop, and the bits in use."""

from __future__ import annotations

import logging
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import av
import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.media.boxes import Box
from retinex_stream.media.header_patches import cropped_margins
from retinex_stream.media.samples import to_codes
from retinex_stream.media.upright import Margins
from retinex_stream.sources.file.demuxer import Demuxer

log = logging.getLogger(__name__)

_SER_DEPTH = 34  # where the header of a SER states it


def stated_margins(reader: Demuxer) -> Margins | None:
    """What players hide: all outside QuickTime's clean aperture, or Matroska's crop."""
    kind = reader.container.format.name
    with suppress(OSError, struct.error, ZeroDivisionError):
        if "matroska" in kind:
            return Margins(**cropped_margins(reader.path, reader.video.index))
        if "mp4" in kind:
            return _outside_aperture(reader)
    return None


def _outside_aperture(reader: Demuxer) -> Margins | None:
    with reader.path.open("rb") as file:
        tracks = (track for index in Box.whole(file).all(b"moov") for track in index.all(b"trak"))
        own = (track for track in tracks if track.track_id == reader.video.id)
        found = [box.read() for t in own for box in t.picture_extensions() if box.kind == b"clap"]
    if not found:
        return None
    # Four fractions: its size, and how far its centre is from the picture's.
    numbers = struct.unpack_from(">8x4I4i", found[0])
    width, height, across, down = (a / b for a, b in zip(numbers[::2], numbers[1::2], strict=True))
    decoder = reader.video.codec_context
    spare_x, spare_y = decoder.width - round(width), decoder.height - round(height)
    left, top = int(spare_x / 2 + across), int(spare_y / 2 + down)
    return Margins(left=left, right=spare_x - left, top=top, bottom=spare_y - top)


def at_full_scale(pictures: Iterator[av.VideoFrame], reader: Demuxer) -> Iterator[av.VideoFrame]:
    """An astronomer's SER holds 9 to 15 bits in 16, and FFmpeg takes them for very dark ones."""
    bits = 0
    if reader.container.format.name == "ser":
        with reader.path.open("rb") as file:
            bits = int.from_bytes(file.read(_SER_DEPTH + 4)[_SER_DEPTH:], "little")
    if not 8 < bits < 16:
        yield from pictures
        return
    white, is_low = (1 << bits) - 1, None
    for picture in pictures:
        picture.make_writable()
        samples = _samples(picture)
        if is_low is None and samples.any():
            # Some programs state the sensor's depth, and fill the upper bits all the same.
            is_low = samples.max() <= white and bool((samples % (1 << 16 - bits)).any())
            if is_low:
                log.info("%s holds %d bits in 16; taking %d for white", reader.path, bits, white)
        if is_low:
            samples[:] = to_codes(samples, white)
        yield picture


def _samples(picture: Any) -> Array:
    order = ">u2" if picture.format.is_big_endian else "<u2"
    rows = np.frombuffer(picture.planes[0], order).reshape(picture.height, -1)
    return rows[:, : picture.width * picture.format.padded_bits_per_pixel // 16]
