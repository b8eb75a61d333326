"""Turns an input's name into a source. Importing this module loads neither av nor numpy."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Literal, overload

from retinex_stream.core.errors import OptionError, SourceError
from retinex_stream.media.urls import is_url, lacks_password, mask
from retinex_stream.sources.base import Source
from retinex_stream.sources.live.connection import Feed
from retinex_stream.sources.live.devices import names_a_webcam, parse_size
from retinex_stream.sources.live.settings import ConnectionSettings, Transport
from retinex_stream.sources.live.source import LiveSource
from retinex_stream.sources.playback import Playback
from retinex_stream.sources.reading import Reading as Reading

logger = logging.getLogger(__name__)

DEMO = "demo"  # the name of the built-in scene
Kind = Literal["stdin", "url", "webcam", "scene", "file"]
_CAMERAS = ("url", "webcam")
_LIVE = ("stdin", *_CAMERAS)
_NAMED: dict[str, Kind] = {"-": "stdin", DEMO: "scene"}
_SCENE_SIZE = (1280, 720)


def kind_of_input(spec: str) -> Kind:
    """What a name stands for. A folder or a pattern of pictures counts as a file."""
    if named := _NAMED.get(spec):
        return named
    return "url" if is_url(spec) else "webcam" if names_a_webcam(spec) else "file"


def is_path(spec: str) -> bool:
    """True for the name of a file, a folder or a pattern, whether or not it is there."""
    return kind_of_input(spec) == "file" and mask(spec) == spec


def is_live(spec: str) -> bool:
    """True for a webcam, a URL or "-"; False for what can only be a file."""
    return kind_of_input(spec) in _LIVE


def needs_password(spec: str) -> bool:
    return is_url(spec) and lacks_password(spec)


def refuse_unused(reading: Reading, specs: Sequence[str], outputs: Sequence[str] = ()) -> None:
    """Raise for a flag that would do nothing for any of these inputs."""
    kinds = set(map(kind_of_input, specs))
    if reading.size is not None and not kinds & {"webcam", "scene"}:
        raise OptionError("--size asks a webcam for a size; resize other inputs with --scale")
    if reading.fps is not None and "webcam" not in kinds and not any(map(_has_no_clock, specs)):
        raise OptionError("--fps is for webcams and for frames with no timestamps; leave it out")
    if reading.track is not None and not any(map(_is_video_file, specs)):
        raise OptionError("--track picks one of the videos in a video file; leave it out")
    if reading.password_env is not None and not any(map(needs_password, [*specs, *outputs])):
        raise OptionError(
            "--password-env needs a URL with a user and no password: rtsp://USER@host"
        )
    if reading.connection is not None:
        reading.connection.check(*specs, as_flags=True)


@overload
def open_input(
    spec: str, reading: Reading, *, realtime: Literal[True], loop: bool, must_connect: bool
) -> LiveSource: ...
@overload
def open_input(
    spec: str, reading: Reading, *, realtime: bool = ..., loop: bool = ..., watched: bool = ...
) -> Source: ...
def open_input(
    spec: str,
    reading: Reading,
    *,
    realtime: bool = False,
    loop: bool = False,
    must_connect: bool = True,
    watched: bool = False,
) -> Source:
    """The source for a file, a sequence of pictures, a webcam, a URL, "-" or "demo".

    A camera may always drop frames. With `realtime`, the others play at their own pace and may
    too. `open_live` explains `loop` and `must_connect`. While it is `watched`, a source with no
    length of its own goes on.
    """
    kind = kind_of_input(spec)
    if kind == "scene" and not realtime and reading.size is None and os.path.lexists(spec):
        kind = "file"
    source: Source
    if realtime or kind in _LIVE:
        source = _live(spec, reading, realtime, loop, must_connect, watched)
    else:
        source = _scene(reading, watched) if kind == "scene" else _stored(spec, reading)
    if reading.frames is None:
        return source
    from retinex_stream.sources.first_frames import FirstFrames

    return FirstFrames(source, reading.frames, Fraction(0) if reading.start else None)


def open_live(
    spec: str,
    *,
    size: str | tuple[int, int] | None = None,
    fps: float | None = None,
    password_env: str | None = None,
    audio: bool = False,
    duration: float | None = None,
    must_connect: bool = False,
    loop: bool = True,
    realtime: bool = True,
    transport: Transport = "auto",
    timeout: float | None = None,
    trust_certificate: str | os.PathLike[str] | None = None,
) -> LiveSource:
    """A webcam, URL, "-", file or "demo" as a live source. It connects once it is iterated.

    `size` ("1280x720") and `fps` ask a webcam for a mode. `password_env` names the environment
    variable that holds a URL's password. `duration` ends the source after that many seconds.
    With `must_connect`, a failure before the first frame is raised instead of retried.
    A file starts over at its end if `loop` is set. Without `realtime`, a file, "demo" or "-" is
    read as fast as it is taken, and loses no frame.

    `fps` is also how often a camera that gives one picture for each request is asked.
    `transport` is for RTSP. `timeout` is the seconds to wait for a camera's answer or its video.
    `trust_certificate` is the PEM file of a camera's own certificate, or "any".
    """
    if isinstance(trust_certificate, os.PathLike):
        trust_certificate = os.fspath(trust_certificate)
    connection = ConnectionSettings.of(
        transport=transport, timeout=timeout, trust_certificate=trust_certificate
    )
    connection.check(spec)
    reading = Reading(
        duration=duration,
        audio=audio,
        tracks=audio,
        size=size,
        fps=fps,
        password_env=password_env,
        connection=connection,
    )
    return _live(spec, reading, realtime, loop, must_connect, watched=loop)


def _stored(spec: str, reading: Reading) -> Source:
    from retinex_stream.sources.file.sequence import SequenceSource, find_sequence
    from retinex_stream.sources.file.video import FileSource

    _refuse_bare_login(spec)
    names = ["start", "run_in", "duration", "full_range"]
    if stills := find_sequence(spec):
        shared = {name: getattr(reading, name) for name in names}
        return SequenceSource(stills, frame_rate=reading.fps, **shared)
    names += [
        "deinterlace",
        "tone_map",
        "audio",
        "tracks",
        "hwaccel",
        "threads",
        "track",
        "metadata",
    ]
    return FileSource(
        spec, frame_rate=reading.fps, **{name: getattr(reading, name) for name in names}
    )


def _live(
    spec: str, reading: Reading, realtime: bool, loop: bool, must_connect: bool, watched: bool
) -> LiveSource:
    kind = kind_of_input(spec)
    stored = replace(reading, run_in=0)  # a replay's clock begins at its first frame
    feed = _feed(spec, reading) if kind in _LIVE else _replay(spec, stored, loop, watched or loop)
    feed.deinterlace = reading.deinterlace
    return LiveSource(
        feed,
        start=reading.start if kind in _LIVE else 0,  # the others seek
        run_in=reading.run_in if kind in _LIVE else 0,
        duration=reading.duration,
        full_range=reading.full_range,
        files=[Path(spec)] if kind == "file" else [],
        must_connect=must_connect,
        realtime=realtime or kind in _CAMERAS,
    )


def _scene(reading: Reading, endless: bool) -> Source:
    from retinex_stream.sources.file.demo import USUAL_LENGTH, DemoSource

    if reading.hwaccel:
        logger.info("the built-in scene is drawn, so there is nothing to decode")
    width, height = (side + side % 2 for side in _size(reading) or _SCENE_SIZE)
    length = reading.duration
    if length is None and not endless and not reading.frames:
        length = USUAL_LENGTH - reading.start
        if length <= 0:
            raise OptionError(f"the scene lasts {USUAL_LENGTH:g} s; lower --start")
    length = None if length == math.inf else length
    return DemoSource(
        width,
        height,
        length,
        start=reading.start,
        run_in=reading.run_in,
        full_range=bool(reading.full_range),
    )


def _size(reading: Reading) -> tuple[int, int] | None:
    return parse_size(reading.size) if isinstance(reading.size, str) else reading.size


def _feed(spec: str, reading: Reading) -> Feed:
    from retinex_stream.sources.live.network import NetworkFeed
    from retinex_stream.sources.live.stdin import StdinFeed
    from retinex_stream.sources.live.webcam import WebcamFeed

    if reading.hwaccel:
        logger.info("decoding in software, as for every live input")
    connection = reading.connection or ConnectionSettings()
    if is_url(spec):
        return NetworkFeed(spec, reading.password_env, reading.audio, reading.fps, connection)
    if spec == "-":
        return StdinFeed(reading.audio)
    return WebcamFeed(spec, _size(reading), reading.fps, connection.timeout)


def _replay(spec: str, reading: Reading, loop: bool, endless: bool) -> Feed:
    from retinex_stream.sources.file.sequence import find_sequence
    from retinex_stream.sources.live.replay import ReplayFeed

    if kind_of_input(spec) == "scene":
        scene = _scene(reading, endless)
        return ReplayFeed(spec, lambda: scene, loop=False)
    _refuse_bare_login(spec)
    if not find_sequence(spec) and not os.path.lexists(spec):
        raise SourceError(f"{spec} is no file, URL or webcam; `cameras` lists the webcams")
    whole = replace(reading, duration=None, tone_map=True)
    playback = Playback(lambda at: _stored(spec, replace(whole, start=whole.start + at)), loop=loop)
    feed = ReplayFeed(spec, playback.open, loop=loop)
    feed.playback = playback
    return feed


def _refuse_bare_login(spec: str) -> None:
    if mask(spec) != spec and not os.path.lexists(spec):
        raise OptionError(f"{mask(spec)} is neither a file nor a URL; put rtsp:// in front of it")


def _is_video_file(spec: str) -> bool:
    from retinex_stream.sources.file.photo.formats import is_photo
    from retinex_stream.sources.file.sequence import find_sequence

    if kind_of_input(spec) != "file":
        return False
    _refuse_bare_login(spec)
    return not find_sequence(spec) and not is_photo(Path(spec))


def _has_no_clock(spec: str) -> bool:
    from retinex_stream.sources.file.demuxer import Demuxer

    if kind_of_input(spec) != "file":
        return spec.lower().startswith(("http://", "https://"))  # it may give one JPEG at a time
    if not _is_video_file(spec):
        return True
    with closing(Demuxer(Path(spec))) as reader:
        return reader.video.start_time is None
