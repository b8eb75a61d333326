"""What an output is called when the user does not say, and names that are likely mistakes."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from retinex_stream.core.errors import OptionError, RetinexError, SinkError
from retinex_stream.media.containers import CONTAINERS
from retinex_stream.media.streams import Streams
from retinex_stream.media.tags import is_marked_as_copy
from retinex_stream.media.urls import mask
from retinex_stream.sinks.outputs import kind_of
from retinex_stream.sources.file.demuxer import Demuxer
from retinex_stream.sources.file.photo.formats import PHOTO_SUFFIXES, is_photo, still_suffix
from retinex_stream.sources.file.sequence import find_sequence
from retinex_stream.sources.inputs import is_live

log = logging.getLogger(__name__)

_ENDING = "-enhanced"
_SMALLEST_VIDEO = 1000  # bytes; a larger file that does not open may be one that can be repaired


def output_suffix(file: Path, codec: str | None, video_suffix: str | None = None) -> str:
    """The extension for a file's enhanced copy: its own, or the nearest that can be written."""
    if file.suffix.lower() in PHOTO_SUFFIXES or is_photo(file):
        return still_suffix(file)
    return video_suffix or _video_suffix(file.suffix, codec)


def default_output(input: str, codec: str | None) -> str:
    """NAME-enhanced beside the input. A sequence becomes a video that is called as its folder."""
    if is_live(input):
        raise OptionError(
            f"{mask(input)} is live, and needs an output; add one, such as -o recording.mp4, "
            "or watch it with `preview`"
        )
    if stills := find_sequence(input):
        folder = stills[0].parent
        if folder.name in ("", ".."):  # stay inside the folder that the user stands in
            folder /= folder.resolve().name
        return f"{folder}{_ENDING}{_video_suffix('', codec)}"
    path = Path(input)
    return str(path.with_name(path.stem + _ENDING + output_suffix(path, codec)))


def refuse_originals(input: str, outputs: Sequence[str]) -> None:
    """A shell makes `enhance a.mp4 b.mp4` of `enhance *.mp4`, so never suggest -y for b.mp4."""
    for name in outputs:
        if kind_of(name) not in ("video", "pictures") or not os.path.isfile(name):  # noqa: PTH113
            continue
        is_input = os.path.exists(input) and Path(name).samefile(input)  # noqa: PTH110
        if not is_input and _may_be_original(Path(name), Path(input)):
            raise SinkError(
                f"{name} already exists, and may be an original; choose another name for the "
                "output, or use `batch FILES --out FOLDER` to enhance several files"
            )


def say_what_a_folder_gets(name: str, streams: Streams) -> None:
    if kind_of(name) == "pictures" and Path(name).is_dir() and not streams.is_still:
        log.info(
            "writing each frame as a picture, %s and so on; for a video, give a name such as %s",
            Path(name, "000001.png"),
            Path(name, f"{streams.files[0].stem if streams.files else 'video'}{_ENDING}.mp4"),
        )


def _video_suffix(own: str, codec: str | None) -> str:
    return next(
        suffix
        for suffix in (own, ".mp4", ".mkv")
        if suffix.lower() in CONTAINERS and codec in (None, *CONTAINERS[suffix.lower()].video)
    )


def _may_be_original(output: Path, input: Path) -> bool:
    if is_photo(output):  # pictures bear no mark, so go by whether one pattern could match both
        return is_photo(input) and output.stem != input.stem + _ENDING
    try:
        with closing(Demuxer(output)) as reader:
            return not is_marked_as_copy(reader.video, output)
    except RetinexError:
        return output.stat().st_size >= _SMALLEST_VIDEO
