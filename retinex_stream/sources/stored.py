"""Feeds that could deliver faster than real time: a file, the demo scene and standard input."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from threading import Event

import av

from retinex_stream.errors import OptionError, SourceError
from retinex_stream.frame import Frame
from retinex_stream.sources.demux import Demuxer
from retinex_stream.sources.feed import Feed, Media, Outage

# A pipe may carry a camera, whose frames pile up while this program starts. Were they paced too,
# that delay would stay for good.
_PIPE_LEAD = 2.0  # seconds


class FileFeed(Feed):
    reconnects = False
    pace = 0.0

    def __init__(self, path: str, audio: bool, *, loop: bool) -> None:
        if not os.path.lexists(path):
            raise SourceError(f"{path} is no file, URL or webcam; `cameras` lists the webcams")
        self.label = path
        self._audio = audio
        self._loop = loop

    def play(self, stopped: Event) -> Media:
        while True:
            pictures = 0
            for item in self._once():
                pictures += isinstance(item, Frame)
                yield item
            if not pictures:
                raise Outage("it holds no pictures")
            if not self._loop or stopped.is_set():
                return

    def _once(self) -> Iterator[Frame | av.AudioFrame]:
        from retinex_stream.sources.file import FileSource

        with closing(FileSource(Path(self.label))) as source:
            self.frame_rate = source.frame_rate
            for item in source:
                if isinstance(item, Frame):
                    yield item


class DemoFeed(Feed):
    label = "demo"
    reconnects = False
    pace = 0.0

    def __init__(self, size: tuple[int, int] | None, *, endless: bool) -> None:
        self._size = size or (1280, 720)
        self._endless = endless

    def play(self, stopped: Event) -> Media:
        from retinex_stream.sources.demo import DemoSource

        scene = DemoSource(*self._size, duration=None) if self._endless else DemoSource(*self._size)
        self.frame_rate = scene.frame_rate
        yield from (item for item in scene if isinstance(item, Frame))


class StdinFeed(Feed):
    label = "standard input"
    reconnects = False

    def __init__(self, audio: bool) -> None:
        if os.isatty(0):
            raise OptionError('"-" reads video from a pipe, but standard input is a terminal')
        self._audio = audio
        self._is_file = stat.S_ISREG(os.fstat(0).st_mode)
        self.pace = 0.0 if self._is_file else _PIPE_LEAD

    def play(self, stopped: Event) -> Media:
        pictures = 0
        options = {} if self._is_file else {"analyzeduration": "500000"}
        # FFmpeg reads the descriptor itself: a thread left inside sys.stdin would abort the exit.
        with (
            suppress(av.FFmpegError),
            av.open("fd:", container_options=options, metadata_errors="replace") as container,
        ):
            for item in Demuxer(container, self, audio=self._audio, watchdog=None).media(stopped):
                pictures += isinstance(item, Frame)
                yield item
        if not pictures:
            raise Outage("it holds no video that a pipe can carry; send MPEG-TS, Matroska or Y4M")
