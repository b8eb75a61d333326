"""What is said of a video file that is damaged, or has nothing in the chosen span."""

from __future__ import annotations

import logging

from retinex_stream.core.errors import OptionError, RetinexError, SourceError
from retinex_stream.core.limits import MAX_SIDE
from retinex_stream.sources.file.demuxer import Demuxer
from retinex_stream.sources.file.span import Span

log = logging.getLogger(__name__)

_SHORTFALL = 0.25  # seconds that a file may end before its header says


def warn_of_damage(
    reader: Demuxer, tracks: Demuxer | None, reached: float, sound_reached: float | None
) -> None:
    """The picture and the sound, if any was wanted, were read to these seconds of the file."""
    expected = reader.picture_end
    if expected is None and tracks is not None and sound_reached is not None:
        # The header gives only the length of the longest track.
        expected = (reader.duration or 0) - float(reader.origin)
        reached = max(reached, sound_reached)
    if expected and reached + _SHORTFALL < expected:
        log.warning("%s is cut short of its %.1f s; kept all that decodes", reader.path, expected)
    elif reader.damaged or (tracks is not None and tracks.damaged):
        log.warning("%s is damaged or cut short; kept all that decodes", reader.path)
    if reader.has_late_track():
        log.warning("left out a track that the header does not list, such as a dashcam's GPS")


def nothing_decoded(reader: Demuxer, span: Span) -> RetinexError:
    if span.start or (span.length and not reader.damaged):
        whole = reader.duration
        return OptionError(
            f"{reader.path} has no frame in the span from {float(span.start):g} s"
            f"{f' (it lasts {whole:.1f} s)' if whole else ''}; change --start or --duration"
        )
    return SourceError(
        f"no picture in {reader.path} decodes: it is damaged, or over the limit of "
        f"{reader.max_pixels // 10**6} megapixels and {MAX_SIDE} pixels a side; "
        "check that it opens elsewhere"
    )
