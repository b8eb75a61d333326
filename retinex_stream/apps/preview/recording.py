"""A recorder that a key starts and stops."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING

from retinex_stream.core.errors import RetinexError
from retinex_stream.sinks.base import Sink
from retinex_stream.sinks.guarded import Guarded
from retinex_stream.sinks.live.recorder import Recorder
from retinex_stream.sinks.live.window.captures import capture_path

if TYPE_CHECKING:
    import av

    from retinex_stream.core.frame import Frame
    from retinex_stream.sources.base import Source

log = logging.getLogger(__name__)


class Recording(Sink):
    """Each take is guarded, so that its failure ends the take and not the preview."""

    backlog = Recorder.backlog

    def __init__(self, source: Source, folder: Path, announce: Callable[[str], None]) -> None:
        self._source = source
        self._folder = folder
        self._announce = announce
        self._take: Guarded | None = None
        self._path = Path()
        self._closed = False
        self._lock = Lock()

    @property
    def is_on(self) -> bool:
        return self._take is not None

    def toggle(self) -> None:
        with self._lock:
            if self.is_on:
                self._stop()
            elif not self._closed:
                self._start()

    def write(self, frame: Frame, original: Frame) -> None:
        with self._lock:
            if self._take is not None:
                self._take.write(frame, original)
                if self._take.failure:
                    self._stop()

    def write_packet(self, packet: av.Packet) -> None:
        with self._lock:
            if self._take is not None:
                self._take.write_packet(packet)

    def close(self, complete: bool) -> None:
        with self._lock:
            self._closed = True
            self._stop()

    def _start(self) -> None:
        try:
            self._path = capture_path(self._folder, ".mp4")
            self._take = Guarded("the recording", partial(Recorder, self._path, self._source))
        except OSError as error:
            self._complain(f"cannot record in {self._folder}: {error.strerror}")
        except RetinexError as error:
            self._complain(str(error))

    def _stop(self) -> None:
        take, self._take = self._take, None
        if take is None:
            return
        take.close(True)
        if take.failure:
            self._announce(f"The recording has stopped: {take.failure}")
        elif self._path.exists():
            self._announce(f"Saved {self._path.name}")
        else:
            self._complain("no picture came, so nothing was recorded")

    def _complain(self, text: str) -> None:
        log.warning("%s", text)
        self._announce(text)
