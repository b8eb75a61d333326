"""Records into one file or a series, in a form that still plays after a kill."""

from __future__ import annotations

import logging
import math
import os
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

from retinex_stream.core.errors import OptionError
from retinex_stream.core.frame import Frame
from retinex_stream.media.containers import container_for
from retinex_stream.media.encoding import DEFAULT_ENCODING, Encoding
from retinex_stream.media.geometry import resize
from retinex_stream.media.shared_encoder import SharedEncoders
from retinex_stream.media.streams import Described
from retinex_stream.media.writer import Writer
from retinex_stream.sinks.file.staging import FileHeld, check_replaceable, move_into_place, writing
from retinex_stream.sinks.file.video import VideoFile

logger = logging.getLogger(__name__)

SHORTEST_SEGMENT = 1.0  # seconds; names count no finer
# An ordinary MP4 needs an index of every frame, which stays in memory until the end.
_LONGEST_INDEXED = 7200  # seconds
_FRAGMENTS_ONLY = {"movflags": "delay_moov+default_base_moof+skip_trailer"}


class Recorder(VideoFile):
    """Writes NAME.partial.EXT, and renames it to `path` when the recording ends.

    With `segment`, a new file named NAME-YYYYMMDD-HHMMSS.EXT starts every so many seconds.
    Stopping is the proper end of a live source that has no duration. Any other recording that
    is cut short keeps its partial name, which `partial` then gives. Windows renames no file that
    a player holds, so such a segment is tried again whenever a later one is finished.
    """

    backlog = 15  # rides out a slow disk and the change of segment

    def __init__(
        self,
        path: str | os.PathLike[str],
        source: Described,
        *,
        encoding: Encoding = DEFAULT_ENCODING,
        segment: float | None = None,
        overwrite: bool = False,
        shared: SharedEncoders | None = None,
    ) -> None:
        if segment is not None and not segment >= SHORTEST_SEGMENT:
            raise OptionError(f"a segment must last at least 1 second, not {segment:g}")
        self.path = Path(path)
        self._source = source
        self._segment = segment
        self._first: tuple[float, int, int] | None = None  # time, width and height
        self._began = datetime.now()
        self._number = 0  # of the open segment
        self._held: dict[Path, Path] = {}  # finished segments, and the names that await them
        super().__init__(self._name(0), source, encoding, overwrite)
        # Of all the outputs that share an encoder, a recording can least afford to lose a frame.
        self._writer = Writer(source, container_for(self.path), encoding, shared=shared, leads=True)

    def write(self, frame: Frame, original: Frame) -> None:
        now = frame.time or 0.0
        self._first = self._first or (now, frame.width, frame.height)
        start, width, height = self._first
        number = int((now - start + 1e-4) / self._segment) if self._segment else 0
        is_due = number != self._number or not self._writer.is_open
        if is_due and self._writer.can_start(frame):
            self._finish(publish=True, following=frame)
            self._number = number
            streams, self._path = self._source.describe(), self._name(now - start)
            is_long = (self._segment or streams.duration or math.inf) > _LONGEST_INDEXED
            unindexed = is_long and streams.live and container_for(self.path).is_mp4
            self._begin(
                resize(frame, width, height),
                rebase=number > 0,
                length=self._segment,
                options=_FRAGMENTS_ONLY if unindexed else None,
            )
        if self._writer.is_open:
            super().write(frame, original)
        self.frames_written = self._writer.frames

    def close(self, complete: bool) -> None:
        streams = self._source.describe()
        open_ended = streams.live and streams.duration is None
        self._finish(publish=complete or open_ended or self._segment is not None)
        self._writer.abandon()  # it may have been waiting for a shared encoder's keyframe
        self.frames_written = self._writer.frames

    def _finish(self, *, publish: bool, following: Frame | None = None) -> None:
        was_open = self._writer.is_open
        super()._finish(publish=publish and self._segment is None, following=following)
        if self._segment is not None:
            self._name_segments(self.partial if was_open else None, is_last=following is None)
        elif was_open and publish:
            logger.info("saved %s", self._path)

    def _name_segments(self, finished: Path | None, *, is_last: bool) -> None:
        """Waits for a file to be let go only at the end, since the camera does not wait."""
        self._held = {partial: path for partial, path in self._held.items() if partial.exists()}
        if finished is not None:
            self._held[finished], self.partial = self._path, None
        # The newest first, so that one that is still held at the end keeps no other from its name.
        for partial, path in reversed(list(self._held.items())):
            try:
                with writing(path):
                    check_replaceable(path, overwrite=False)
                    move_into_place(partial, path, wait=is_last)
            except FileHeld:
                if is_last:
                    raise
                if partial == finished:
                    logger.warning("another program holds %s, so it keeps that name", partial)
            else:
                del self._held[partial]
                logger.info("saved %s", path)

    def _name(self, position: float) -> Path:
        if self._segment is None:
            return self.path
        is_live = self._source.describe().live
        moment = datetime.now() if is_live else self._began + timedelta(seconds=position)
        stem = f"{self.path.stem}-{moment:%Y%m%d-%H%M%S}"
        # A name comes round again when the clocks go back.
        model = self._folder_at(moment) / self.path.name
        names = (model.with_stem(f"{stem}_{n}" if n > 1 else stem) for n in count(1))
        awaited = self._held.values()
        return next(name for name in names if not os.path.lexists(name) and name not in awaited)

    def _folder_at(self, moment: datetime) -> Path:
        return self.path.parent
