"""Keeps one output's trouble from stopping the others of a live run."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress

import av

from retinex_stream.core.errors import RetinexError
from retinex_stream.core.frame import Frame
from retinex_stream.core.freshness import StallTimer
from retinex_stream.sinks.base import Sink

log = logging.getLogger(__name__)

_PROOF = 2.0  # seconds of work; a full disk refuses nothing until a muxer has gathered a second


def safe_message(error: Exception) -> str:
    """Only our own messages are known to be free of passwords. A file's name may not be Unicode."""
    text = str(error) if isinstance(error, RetinexError) else f"unexpected {type(error).__name__}"
    return text.encode(errors="replace").decode()


class Guarded(Sink):
    """A sink whose failure is logged and kept in `failure`, and not raised.

    `open_sink` is called at once, and may raise. With `retry`, it is called again that many
    seconds after each failure, and `failure` is cleared once the new sink has proved to work.
    With `must_start`, a failure to take the first frame is a mistake to mend, and is raised.
    """

    def __init__(
        self,
        label: str,
        open_sink: Callable[[], Sink],
        retry: float = math.inf,
        *,
        must_start: bool = False,
    ) -> None:
        self.label = label  # fit to print
        self.failure = ""  # never holds a password
        self.is_closed = False
        self.sink = open_sink()  # the latest
        self.backlog, self.is_display = self.sink.backlog, self.sink.is_display
        self._open_sink = open_sink
        self._retry = retry
        self._must_start = must_start
        self._retry_at: float | None = None  # None while the sink works
        self._proved_at = math.inf
        self._busy = StallTimer()

    @property
    def is_stalled(self) -> bool:
        return self._busy.is_stalled

    def write(self, frame: Frame, original: Frame) -> None:
        if self._retry_at is not None and time.monotonic() >= self._retry_at:
            self._retry_at, self._proved_at = None, time.monotonic() + min(self._retry, _PROOF)
            self._attempt(lambda: setattr(self, "sink", self._open_sink()))
        is_written = self._attempt(lambda: self.sink.write(frame, original))
        self._must_start = False
        if is_written and self.failure and time.monotonic() >= self._proved_at:
            log.info("%s goes on", self.label)
            self.failure = ""
        self.frames_written = self.sink.frames_written

    def write_unenhanced(self, frame: Frame) -> None:
        self._attempt(lambda: self.sink.write_unenhanced(frame))
        self._must_start = False

    def write_packet(self, packet: av.Packet) -> None:
        self._attempt(lambda: self.sink.write_packet(packet))

    def close(self, complete: bool) -> None:
        self._must_start = False
        self._attempt(lambda: self.sink.close(complete))
        self.frames_written = self.sink.frames_written
        self.is_closed = True

    def _attempt(self, step: Callable[[], None]) -> bool:
        if self._retry_at is not None:
            return False
        self._busy.start()
        try:
            step()
        except Exception as error:
            if self._must_start:
                raise
            failure = safe_message(error)
            if failure != self.failure:
                log.warning("%s has stopped: %s", self.label, failure)
            self.failure, self._retry_at = failure, time.monotonic() + self._retry
            with suppress(Exception):
                self.sink.close(False)
        self._busy.stop()
        return self._retry_at is None
