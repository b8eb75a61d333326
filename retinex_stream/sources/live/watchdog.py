"""A time limit on a driver whose calls can block for ever, and cannot be cancelled."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from queue import Empty, SimpleQueue
from threading import Event, Semaphore, Thread
from typing import Any

from retinex_stream.core.freshness import StallTimer
from retinex_stream.sources.live.connection import Media, Outage
from retinex_stream.sources.live.reader import no_video

_GLANCE = 0.05  # seconds between looks at the request to stop
_CLOSING = 1.0  # seconds that a device gets to close
_MOST_STUCK = 3  # threads left inside the driver, after which no more are sent in
_HUNG = "its driver has stopped answering; unplug the webcam, and plug it in again"


class Busy(Outage):
    """The device is in use."""


class Watchdog:
    """Reads on a thread of its own, which owns the device and is left behind if it sticks.

    `first` is the seconds allowed for the first picture, and `later` for each one after it.
    """

    def __init__(self, *, first: float, later: float) -> None:
        self._first, self._later = first, later
        self._stuck: list[Thread] = []

    def guard(self, play: Callable[[Event], Media], stopped: Event) -> Media:
        self._stuck = [thread for thread in self._stuck if thread.is_alive()]
        if len(self._stuck) >= _MOST_STUCK:
            raise Outage(_HUNG)
        results: SimpleQueue[Any] = SimpleQueue()
        dismissed, wanted = Event(), Semaphore(0)
        arguments = (play(dismissed), results, wanted, dismissed)
        thread = Thread(target=_read, args=arguments, name="retinex-webcam", daemon=True)
        thread.start()
        limit = self._first
        try:
            while (result := _next(results, limit, stopped)) is not None:
                if isinstance(result, Busy) and self._stuck:
                    raise Outage(_HUNG)  # the other user is our own stuck thread
                if isinstance(result, Exception):
                    raise result
                yield result
                limit = self._later
                wanted.release()
        finally:
            result = None  # an error and this frame would keep each other, and the decoder
            dismissed.set()
            wanted.release()
            thread.join(_CLOSING)
            if thread.is_alive():
                self._stuck.append(thread)


def _next(results: SimpleQueue[Any], limit: float, stopped: Event) -> Any:
    timer = StallTimer(limit).start()
    while not stopped.is_set():
        try:
            return results.get(timeout=_GLANCE)
        except Empty:
            if timer.is_stalled:
                raise no_video(limit) from None
    return None


def _read(media: Media, results: SimpleQueue[Any], wanted: Semaphore, dismissed: Event) -> None:
    """One item at a time, as if the caller read it, so that no old picture waits in a queue."""
    try:
        with closing(media):
            for item in media:
                results.put(item)
                wanted.acquire()
                if dismissed.is_set():
                    break
    except Exception as error:
        results.put(error)
    else:
        results.put(None)
