"""Writing to a pipe whose reader may stop reading, without being stuck there for good."""

from __future__ import annotations

import os
from collections.abc import Callable
from queue import Empty, SimpleQueue
from threading import Thread

from retinex_stream.core.freshness import StallTimer

_GRACE = 0.5  # seconds that a write may still take once the run is stopped


class PipeWriter:
    """A `write` that raises TimeoutError if it is stuck while `is_stopped()` holds.

    No portable call can cancel a write, so a thread makes it and can be left behind.
    """

    def __init__(self, descriptor: int, is_stopped: Callable[[], bool]) -> None:
        self._descriptor = descriptor
        self._is_stopped = is_stopped
        self._requests: SimpleQueue[bytes | None] = SimpleQueue()
        self._results: SimpleQueue[OSError | None] = SimpleQueue()
        self._failure: OSError | None = None
        Thread(target=self._serve, name="retinex-pipe", daemon=True).start()

    def write(self, data: bytes) -> int:
        if self._failure is None:
            self._requests.put(data)
            self._failure = self._result()
        if self._failure is not None:
            raise type(self._failure)(*self._failure.args)
        return len(data)

    def release(self) -> bool:
        """End the thread, leaving the descriptor open. False if a write is still stuck."""
        self._requests.put(None)
        return not isinstance(self._failure, TimeoutError)

    def _result(self) -> OSError | None:
        timer = StallTimer(_GRACE).start()
        while not (timer.is_stalled and self._is_stopped()):
            try:
                return self._results.get(timeout=_GRACE / 5)
            except Empty:
                continue
        return TimeoutError("the pipe is full")

    def _serve(self) -> None:
        while (data := self._requests.get()) is not None:
            try:
                rest = memoryview(data)
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]
            except OSError as error:
                self._results.put(error)
            else:
                self._results.put(None)
