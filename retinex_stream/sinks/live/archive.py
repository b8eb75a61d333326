"""A served camera's recording: segments in folders by date, each marked as its own."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path

import av

from retinex_stream.core.errors import SinkError
from retinex_stream.core.frame import Frame
from retinex_stream.media.shared_encoder import SharedEncoders
from retinex_stream.media.streams import Described, Streams
from retinex_stream.sinks.base import Sink
from retinex_stream.sinks.file.staging import writing
from retinex_stream.sinks.live.recorder import Recorder

DAY = r"\d{4}-\d\d-\d\d"  # a folder's name
_NO_VIDEO = 64  # bytes; a segment that is no longer ended before its first picture was written
_PLAIN_NAME = re.compile(r"\w[\w .-]{0,39}")
_LONGEST_OUTAGE = 60.0  # seconds; after a longer one, a segment's times would no longer be true


def file_stem(camera: str) -> str:
    """How a camera's files begin: one harmless part of a path, and no other camera's."""
    if _PLAIN_NAME.fullmatch(camera):
        return camera
    words = re.sub(r"\W+", "-", camera)[:40].strip("-") or "camera"
    return f"{words}~{hashlib.sha256(camera.encode()).hexdigest()[:8]}"


def mark(name: str) -> str:
    """The comment in a segment's header. It names the file, so a renamed copy does not pass."""
    return f"retinex-stream segment <{name}>"


class Archive(Sink):
    """Touches the disk only once a frame comes, so that a full one does not stop a start.

    `on_segment` is told each new segment's name, less its extension, before its file is made.
    """

    backlog = Recorder.backlog

    def __init__(
        self,
        folder: Path,
        camera: str,
        source: Described,
        segment: float,
        on_segment: Callable[[str], None],
        *,
        shared: SharedEncoders | None = None,
    ) -> None:
        self._folder = folder
        path = folder / f"{file_stem(camera)}.mp4"
        self._open = partial(_DatedRecorder, path, source, segment, on_segment, shared)
        self._recorder: Recorder | None = None
        self._received = 0.0

    def write(self, frame: Frame, original: Frame) -> None:
        earlier, self._received = self._received, original.received or 0.0
        if self._received - earlier > _LONGEST_OUTAGE:
            self.close(True)
        with self._naming_the_folder():
            self._recorder = self._recorder or self._open()
            self._recorder.write(frame, original)

    def write_packet(self, packet: av.Packet) -> None:
        if self._recorder is not None:
            with self._naming_the_folder():
                self._recorder.write_packet(packet)

    def close(self, complete: bool) -> None:
        recorder, self._recorder = self._recorder, None
        if recorder is None:
            return
        try:
            recorder.close(complete)
        finally:
            with suppress(OSError):  # each attempt on a full disk would leave one
                if recorder.partial and recorder.partial.stat().st_size <= _NO_VIDEO:
                    recorder.partial.unlink()

    @contextmanager
    def _naming_the_folder(self) -> Iterator[None]:
        """Each attempt has a new file, and the same trouble should keep the same words."""
        try:
            yield
        except SinkError as error:
            within = re.escape(f"{self._folder}{os.sep}") + rf"{DAY}[^:]*"
            raise SinkError(re.sub(within, lambda _: f"in {self._folder}", str(error))) from None


@dataclass
class _Marked:
    """A source, as the segment of this name describes it."""

    source: Described
    name: str = ""

    def describe(self) -> Streams:
        return replace(self.source.describe(), tags={"comment": mark(self.name)})


class _DatedRecorder(Recorder):
    def __init__(
        self,
        path: Path,
        source: Described,
        segment: float,
        on_segment: Callable[[str], None],
        shared: SharedEncoders | None,
    ) -> None:
        self._marked = _Marked(source)
        self._on_segment = on_segment
        super().__init__(path, self._marked, segment=segment, shared=shared)

    def _name(self, position: float) -> Path:
        path = super()._name(position)
        self._marked.name = path.stem
        self._on_segment(path.stem)
        return path

    def _folder_at(self, moment: datetime) -> Path:
        day = self.path.parent / f"{moment:%Y-%m-%d}"
        with writing(day):
            day.mkdir(parents=True, exist_ok=True)
        return day
