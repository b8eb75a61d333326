"""The sink behind a served camera. It keeps the newest frame and encodes it only on request."""

from __future__ import annotations

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import av
import numpy as np

from retinex_stream.core.frame import Frame
from retinex_stream.core.freshness import Freshness
from retinex_stream.media.streams import Streams
from retinex_stream.sinks.live.display import Display, marked_unenhanced
from retinex_stream.sinks.live.screen import screen_size
from retinex_stream.sinks.live.web.clock import stream_rate
from retinex_stream.sinks.live.web.demand import FULL_SIZE, NOTHING, Demand, View
from retinex_stream.sinks.live.web.jpeg import JpegEncoder

_BLANK = Frame.from_array(np.zeros((360, 640), np.uint8))
_TIMED = 30  # frames from which the camera's rate is worked out


@dataclass(frozen=True)
class Picture:
    """One frame, encoded."""

    number: int  # counts from 1; 0 is the blank that stands in before the first frame
    received: float  # time.monotonic()
    notice: str  # printed into `after`; empty if there is none
    after: bytes
    before: bytes


@dataclass(frozen=True)
class Shown:
    """The newest frame. While nobody watches, only its time of arrival is kept."""

    number: int
    received: float
    frame: Frame
    original: Frame
    is_enhanced: bool = True
    widest: int = FULL_SIZE  # of the views that it has enough pixels for

    def suits(self, view: View) -> bool:
        return view.widest <= self.widest


class LatestPicture(Display):
    """Viewers pull from it on the event loop that created it, so none can hold up the camera.

    A viewer first declares itself to `demand`, and then waits for a frame that suits its view.
    """

    def __init__(self, camera: Callable[[], Streams]) -> None:
        self.camera = camera
        self.demand = Demand()
        self.made_for: dict[tuple[int, int], int] = {}  # the widest view, by a frame's size
        self.listeners: dict[object, deque[av.Packet]] = {}  # each gets the camera's sound
        self.freshness = Freshness()
        self.encoded = 0  # JPEGs
        self.shown = Shown(0, 0.0, _BLANK, _BLANK)
        self._times: deque[float] = deque(maxlen=_TIMED)
        self._noted = 0.0
        self._loop = asyncio.get_running_loop()
        self._waiters: set[asyncio.Event] = set()
        self._jobs: dict[tuple[View, bool], asyncio.Future[Picture]] = {}
        self._worker = ThreadPoolExecutor(1, "retinex-jpeg")
        self._series: defaultdict[tuple[int | None, bool, bool], _Series] = defaultdict(_Series)

    @property
    def age(self) -> float | None:
        """Seconds since the newest picture arrived from the camera."""
        return self.freshness.age

    @property
    def notice(self) -> str:
        return self.notice_for(self.shown)

    @property
    def frame_rate(self) -> Fraction:
        """For a stream of video."""
        return stream_rate(self.camera().frame_rate, list(self._times))

    def notice_for(self, shown: Shown) -> str:
        return self.freshness.notice(time.monotonic() - shown.received if shown.number else None)

    def size(self, widest: int | None) -> tuple[int, int]:
        return screen_size(self.shown.frame, self.camera().sample_aspect, widest)

    def write(self, frame: Frame, original: Frame) -> None:
        self._take(frame, original, is_enhanced=True)

    def write_unenhanced(self, frame: Frame) -> None:
        marked = marked_unenhanced(frame)
        self._take(marked, marked, is_enhanced=False)

    def write_packet(self, packet: av.Packet) -> None:
        for listener in list(self.listeners.values()):
            listener.append(packet)

    def note_time(self, frame: Frame) -> None:
        """Take note of each of the camera's frames, whether or not it will be filtered."""
        if frame.time is not None:
            self._times.append(frame.time)

    def rest(self, frame: Frame) -> None:
        """The camera has sent a frame that nobody wants."""
        received = self._note_arrival(frame)
        self.shown = replace(
            self.shown, received=received, frame=_BLANK, original=_BLANK, widest=NOTHING
        )

    async def wait(self, view: View, newer_than: int, timeout: float) -> bool:
        """Wait for a frame with a higher number that suits `view`. False if none came."""

        def has_come() -> bool:
            shown = self.shown
            return shown.number > newer_than and shown.suits(view)

        arrived = asyncio.Event()
        self._waiters.add(arrived)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    while not has_come():
                        await arrived.wait()
                        arrived.clear()
        finally:
            self._waiters.remove(arrived)
        return has_come()

    async def picture(self, view: View, *, with_notice: bool) -> Picture:
        """The newest frame. `with_notice` prints into it whether it is stale."""
        job = self._jobs.get((view, with_notice))
        # Joining a job under way keeps the worker's queue short, however many viewers ask.
        if job is None or job.done():
            job = self._loop.run_in_executor(self._worker, self._encode, view, with_notice)
            self._jobs[view, with_notice] = job
        return await asyncio.shield(job)

    def release(self) -> None:
        """End the encoder's thread. Not `close`, because it outlives a failed pipeline."""
        self._worker.shutdown()

    def _take(self, frame: Frame, original: Frame, *, is_enhanced: bool) -> None:
        self.shown = Shown(
            number=self.shown.number + 1,
            received=self._note_arrival(original),
            frame=frame,
            original=original,
            is_enhanced=is_enhanced,
            widest=self.made_for.get((frame.width, frame.height), FULL_SIZE),
        )
        if self._waiters:
            self._loop.call_soon_threadsafe(self._wake)

    def _note_arrival(self, frame: Frame) -> float:
        received = frame.received or time.monotonic()
        if received > self._noted:  # a frame comes again when it is enhanced later
            self._noted = received
            self.freshness.note(received)
        return received

    def _wake(self) -> None:
        for waiter in self._waiters:
            waiter.set()

    def _encode(self, view: View, with_notice: bool) -> Picture:
        shown = self.shown
        notice = self.notice_for(shown) if with_notice else ""
        aspect = self.camera().sample_aspect
        size = screen_size(shown.frame, aspect, view.width)
        width = None if size == screen_size(shown.frame, aspect) else view.width

        def jpeg(frame: Frame, is_original: bool) -> bytes:
            series = self._series[width, is_original, bool(notice)]
            if series.made_from != (shown.number, notice):
                series.jpeg = series.encoder.encode(frame, *size, notice)
                series.made_from = (shown.number, notice)
                self.encoded += 1
            return series.jpeg

        before = jpeg(shown.original, True) if view.before else b""
        return Picture(shown.number, shown.received, notice, jpeg(shown.frame, False), before)


class _Series:
    """An encoder and the last thing that it made."""

    def __init__(self) -> None:
        self.encoder = JpegEncoder()
        self.made_from: tuple[int, str] | None = None
        self.jpeg = b""
