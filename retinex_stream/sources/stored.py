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
from retinex_stream.sources.demo import DemoSource
from retinex_stream.sources.demuxer import Demuxer
from retinex_stream.sources.feed import Feed, Media, Outage
from retinex_stream.sources.file import FileSource
from retinex_stream.sources.reader import LiveReader, decode
from retinex_stream.sources.sequence import SequenceSource, find_sequence

# A pipe may carry a camera, whose frames pile up while this program starts. Were they paced too,
# that delay would stay for good.
_PIPE_LEAD = 2.0  # seconds


class FileFeed(Feed):
    reconnects = False
    pace = 0.0

    def __init__(self, path: str, audio: bool, fps: float | None, *, loop: bool) -> None:
        self._stills = find_sequence(path)
        if not self._stills and not os.path.lexists(path):
            raise SourceError(f"{path} is no file, URL or webcam; `cameras` lists the webcams")
        self.label = path
        self._audio = audio
        self._fps = fps
        self._loop = loop

    def play(self, stopped: Event) -> Media:
        while True:
            yield from self._once()
            if not self._loop or stopped.is_set():
                return

    def _once(self) -> Iterator[Frame | av.AudioFrame]:
        if self._stills:
            with closing(SequenceSource(self._stills, frame_rate=self._fps)) as sequence:
                self.frame_rate = sequence.frame_rate
                yield from sequence
            return
        with closing(FileSource(self.label, frame_rate=self._fps, tracks=self._audio)) as source:
            self.frame_rate, self.sample_aspect = source.frame_rate, source.sample_aspect
            sound = self._first_sound_track()
            for item in source:
                if isinstance(item, Frame):
                    yield item
                elif item.stream_index == sound:
                    yield from decode(item)

    def _first_sound_track(self) -> int | None:
        if not self._audio:
            return None
        with closing(Demuxer(Path(self.label))) as file:
            for track in file.container.streams.audio:
                if track.codec_context is not None:
                    self.sound_channels = track.codec_context.channels or 2
                    return track.index
        return None


class DemoFeed(Feed):
    label = "demo"
    reconnects = False
    pace = 0.0

    def __init__(self, size: tuple[int, int] | None, *, endless: bool) -> None:
        width, height = size or (1280, 720)
        self._size = (width + width % 2, height + height % 2)
        self._endless = endless

    def play(self, stopped: Event) -> Media:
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
            for item in LiveReader(container, self, audio=self._audio, watchdog=None).media(
                stopped
            ):
                pictures += isinstance(item, Frame)
                yield item
        if not pictures:
            raise Outage("it holds no video that a pipe can carry; send MPEG-TS, Matroska or Y4M")
