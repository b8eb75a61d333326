"""Refuses a job whose pictures would be too large, before their memory is taken."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from retinex_stream.core.errors import OptionError
from retinex_stream.core.limits import MAX_STILL_PIXELS, MAX_VIDEO_PIXELS
from retinex_stream.media.numbering import NUMBER_FIELD
from retinex_stream.media.photo import STILL_FORMATS
from retinex_stream.media.streams import Streams
from retinex_stream.sinks.file.stills import check_pixels_in_all
from retinex_stream.sinks.outputs import kind_of


def refuse_oversize(streams: Streams, outputs: Sequence[str], scale: float, compare: bool) -> None:
    """The sinks check again, since a camera's size is not known yet and a file's may change."""
    growth = scale**2 * (2 if compare else 1)
    pixels = (streams.pixels or 0) * growth
    are_stills = all(kind_of(name) == "pictures" for name in outputs)
    limit = MAX_STILL_PIXELS if are_stills else MAX_VIDEO_PIXELS
    if pixels > limit:
        raise OptionError(
            f"each picture would have {pixels / 10**6:.0f} megapixels, over the limit of "
            f"{limit // 10**6} megapixels; choose a lower --scale"
        )
    for path in (Path(name) for name in outputs if kind_of(name) == "pictures"):
        is_one_file = path.suffix.lower() in STILL_FORMATS and not NUMBER_FIELD.search(path.name)
        if is_one_file and len(streams.pixels_of_each) > 1:
            from retinex_stream.sinks.file.still_encoder import StillEncoder

            if StillEncoder(path.suffix, streams.sample_aspect, streams.photo).holds_all:
                check_pixels_in_all(path, sum(streams.pixels_of_each) * growth)
