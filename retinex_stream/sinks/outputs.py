"""Turns an output's name into a sink."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from retinex_stream.core.errors import OptionError, suggest
from retinex_stream.media.encoding import DEFAULT_ENCODING, Encoding
from retinex_stream.media.numbering import NUMBER_FIELD, numbered_files
from retinex_stream.media.photo import STILL_FORMATS
from retinex_stream.media.shared_encoder import SharedEncoders
from retinex_stream.media.streams import Described, Streams
from retinex_stream.media.tags import lasting_tags
from retinex_stream.media.urls import is_url, lacks_password, mask
from retinex_stream.sinks.base import Sink
from retinex_stream.sinks.file.staging import writing
from retinex_stream.sinks.file.stills import SequenceSink, StillSink
from retinex_stream.sinks.file.video import VideoFile
from retinex_stream.sinks.live.publisher import Publisher
from retinex_stream.sinks.live.recorder import Recorder
from retinex_stream.sinks.live.stdout import TransportStreamSink, Y4mSink
from retinex_stream.sinks.live.virtualcam import VirtualCamera

log = logging.getLogger(__name__)

Kind = Literal["video", "pictures", "stdout", "url", "virtualcam"]
WATCHED = ("url", "virtualcam")  # kinds that need their frames at the pace of the clock


@dataclass(frozen=True)
class Writing:
    """The choices of `open_output`, for all the outputs of a run."""

    encoding: Encoding = DEFAULT_ENCODING
    overwrite: bool = False
    segment: float | None = None
    pipe_format: str | None = None
    password_env: str | None = None
    shared: SharedEncoders = field(default_factory=SharedEncoders, compare=False)

    def refuse_unused(self, names: Sequence[str]) -> None:
        """Raise for a flag that would do nothing for any of these outputs."""
        kinds = set(map(kind_of, names))
        if self.segment is not None and "video" not in kinds:
            raise OptionError("--segment splits a video into files; give a video as the output")
        if self.pipe_format is not None and "stdout" not in kinds:
            raise OptionError('--pipe-format is for standard output; give "-" as the output')
        encoded = {"video", "url"} | (set() if _is_y4m(self.pipe_format) else {"stdout"})
        for flag, value in self.encoding.flags(beside_pictures="pictures" in kinds).items():
            if value is not None and not kinds & encoded:
                raise OptionError(
                    f"{flag} is for compressed video, and none is written; leave it out"
                )
        places = [os.path.realpath(name) for name in names]
        if twice := [name for n, name in enumerate(names) if places[n] in places[:n]]:
            raise OptionError(f"{mask(twice[0])} is given twice; give each output once")

    def label(self, name: str) -> str:
        """An output's name, fit to print."""
        series = "segments of " if self.segment else ""
        labels = {"stdout": "standard output", "url": mask(name), "video": series + name}
        return labels.get(kind_of(name), name)


def kind_of(name: str | os.PathLike[str]) -> Kind:
    """Only text can name a stream or a device. A `Path` is always a file or a folder."""
    if isinstance(name, str) and (name == "-" or is_url(name)):
        return "stdout" if name == "-" else "url"
    if isinstance(name, str) and name.partition(":")[0] == "virtualcam":
        return "virtualcam"
    return "pictures" if _is_folder(name) or Path(name).suffix.lower() in STILL_FORMATS else "video"


def needs_tone_map(names: Sequence[str], strength: float) -> bool:
    """HDR stays HDR only when it goes into video files untouched."""
    return strength > 0 or any(kind_of(name) != "video" for name in names)


def open_output(
    path: str | os.PathLike[str],
    source: Described,
    *,
    encoding: Encoding = DEFAULT_ENCODING,
    overwrite: bool = False,
    segment: float | None = None,
    pipe_format: str | None = None,
    password_env: str | None = None,
    shared: SharedEncoders | None = None,
) -> Sink:
    """The sink for a video, a still, a pattern such as out/%04d.png, a folder, a URL, "-" or
    "virtualcam".

    After an interrupted or failed run, a file's sink has the path of what was kept as `partial`.
    The sinks of one pipeline may be given the same `shared`, to encode a camera only once.
    """
    kind, name, streams = kind_of(path), os.fspath(path), source.describe()
    if kind == "url":
        variable = password_env if lacks_password(name) else None
        return Publisher(name, source, encoding=encoding, password_env=variable, shared=shared)
    if kind == "virtualcam":
        return VirtualCamera(source, name.partition(":")[2] or None)
    if kind == "stdout":
        is_y4m = _is_y4m(pipe_format)
        return Y4mSink(source) if is_y4m else TransportStreamSink(source, encoding, shared)
    target = Path(path, "%06d.png") if _is_folder(path) else Path(path)
    is_pattern = NUMBER_FIELD.search(target.name) is not None and not streams.is_still
    numbered = kind == "pictures" and (is_pattern or _is_folder(path))
    with writing(target):
        _refuse_inputs(numbered_files(target) if numbered else [target], streams)
    if kind == "pictures":
        if lasting_tags(streams.tags) or streams.extras.names:
            log.info("pictures are written without the video's date, place and other tags")
        from retinex_stream.sinks.file.still_encoder import StillEncoder

        encoder = StillEncoder(
            target.suffix, streams.sample_aspect, streams.photo, lossless=encoding.crf == 0
        )
        return (SequenceSink if numbered else StillSink)(target, encoder, overwrite)
    if streams.live or segment is not None:
        return Recorder(
            target, source, encoding=encoding, segment=segment, overwrite=overwrite, shared=shared
        )
    return VideoFile(target, source, encoding, overwrite)


def _is_y4m(pipe_format: str | None) -> bool:
    name = (pipe_format or "ts").lower()
    if name not in ("ts", "y4m"):
        raise OptionError(f"unknown pipe format {pipe_format!r}; {suggest(name, ['ts', 'y4m'])}")
    return name == "y4m"


def _is_folder(name: str | os.PathLike[str]) -> bool:
    is_there = os.path.isdir(name) and not Path(name).suffix  # noqa: PTH112 - never raises
    return is_there or os.fspath(name).endswith(("/", os.sep))


def _refuse_inputs(outputs: list[Path], streams: Streams) -> None:
    def identity(path: Path) -> tuple[int, int]:
        status = path.stat()
        return status.st_dev, status.st_ino

    read = {identity(path) for path in streams.files if path.exists()}
    for output in outputs:
        if output.exists() and identity(output) in read:
            raise OptionError(f"{output} is the input; give the output another name")
