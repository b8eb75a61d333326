"""The flags for reading and writing files."""

from enum import StrEnum
from typing import Annotated

from typer import Option

from retinex_stream.cli.flags import parse_time


class Range(StrEnum):
    auto = "auto"
    full = "full"
    limited = "limited"

    @property
    def is_full(self) -> bool | None:
        return None if self is Range.auto else self is Range.full


class Hardware(StrEnum):
    off = "off"
    auto = "auto"


Codec = Annotated[
    str | None,
    Option(help="h264, h265, av1, vp9 or ffv1.  [default: h264; vp9 in WebM]", metavar="NAME"),
]
Crf = Annotated[
    float | None,
    Option(help="Lower is better and larger; 0 is lossless.  [default: 20 in h264]", metavar="N"),
]
EncoderPreset = Annotated[
    str | None, Option(help="ultrafast to veryslow.  [default: veryfast]", metavar="NAME")
]
Overwrite = Annotated[bool, Option("-y", "--overwrite", help="Replace an existing output.")]
InputRange = Annotated[Range, Option(help="Override the input's range tag.")]
Deinterlace = Annotated[bool, Option(help="Deinterlace frames that are marked as interlaced.")]
Hwaccel = Annotated[Hardware, Option(help="auto tries hardware codecs first.")]
Start = Annotated[
    float,
    Option(
        help="Begin here: 65, 1:05 or 00:01:05.5.",
        metavar="TIME",
        parser=parse_time,
        show_default=False,
    ),
]
End = Annotated[
    float | None, Option(help="Stop at this time of the input.", metavar="TIME", parser=parse_time)
]
Frames = Annotated[
    int | None, Option(help="Stop after this many frames; 1 suits a picture.", metavar="N")
]
Track = Annotated[
    int | None, Option(help="The video track, numbered as in the notices.", metavar="N")
]
Metadata = Annotated[bool, Option(help="Keep dates, places and other tags.")]
Audio = Annotated[bool, Option(help="Keep the sound.")]
