"""Live sources: they reconnect for as long as they are read, and say how they are doing.

Importing this module loads neither av nor numpy.
"""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Literal, NamedTuple

from retinex_stream.core.errors import OptionError, SourceError
from retinex_stream.core.freshness import Freshness
from retinex_stream.core.limits import FIRST_RETRY, LOGIN_RETRY, LONGEST_RETRY
from retinex_stream.media.streams import USUAL_RATE, Streams
from retinex_stream.sources.base import Source
from retinex_stream.sources.live.connection import Feed, LoginRefused, Outage
from retinex_stream.sources.live.pacing import Pacer
from retinex_stream.sources.live.timeline import Timeline

if TYPE_CHECKING:
    import av

    from retinex_stream.core.frame import Frame
    from retinex_stream.media.raw_sound import SoundPacker

logger = logging.getLogger(__name__)

State = Literal["connecting", "live", "stalled", "reconnecting", "failed", "ended"]

TIME_BASE = Fraction(1, 90_000)


class Status(NamedTuple):
    """How a live source is doing at one moment."""

    state: State
    message: str  # the cause and the fix of any trouble; never holds a password
    age: float | None  # seconds since the newest frame arrived; None before the first
    stale: bool  # there is no picture that may be shown as live
    reconnects: int  # times that the picture has come back after an outage


class LiveSource(Source):
    """A feed with reconnection, one rising clock that starts at 0, and a status.

    Sound comes as packets of raw samples (see `raw_sound`), which outlive their connection. The
    first `start` seconds are let go, but for the last `run_in` of them, whose frames come with
    negative times to settle the filter. `full_range` overrides the range tag.
    """

    refills = False

    def __init__(
        self,
        feed: Feed,
        *,
        start: float = 0,
        run_in: float = 0,
        duration: float | None = None,
        full_range: bool | None = None,
        files: Sequence[Path] = (),
        must_connect: bool = False,
        realtime: bool = True,
    ) -> None:
        self.label = feed.label
        self.playback = feed.playback  # pauses a file, and seeks in it
        self.live = realtime
        self.duration = duration
        self._feed = feed
        self._start = start
        self._run_in = run_in
        self._full_range = full_range
        self._files = files
        self._must_connect = must_connect
        self._stopped = Event()
        self._timeline = Timeline()
        self._state: tuple[State, str] = ("connecting", "connecting")
        self._first_arrival: float | None = None
        self._freshness = Freshness()
        self._connections = 0
        self._retry = FIRST_RETRY

    @property
    def sound_channels(self) -> int:
        """0 for no sound. Known from the first frame on."""
        return self._feed.sound_channels

    @property
    def sample_aspect(self) -> Fraction:
        return self._feed.sample_aspect

    @property
    def interrupted(self) -> bool:
        return self._stopped.is_set()

    @property
    def dropped(self) -> int:
        """Frames left undecoded because the machine fell behind the camera."""
        return self._feed.skipped

    def describe(self) -> Streams:
        return replace(
            super().describe(),
            interrupted=self.interrupted,
            files=self._files,
            sample_aspect=self.sample_aspect,
            sound_channels=self.sound_channels,
        )

    def status(self) -> Status:
        """Safe to call from any thread."""
        (state, message), age = self._state, self._freshness.age
        if state == "live" and self._freshness.is_stale:
            state, message = "stalled", "no picture is arriving"
        if state not in ("failed", "ended"):
            message = self._feed.notice or message
        return Status(state, message, age, state != "live", max(0, self._connections - 1))

    def interrupt(self) -> None:
        self._stopped.set()

    def __iter__(self) -> Iterator[Frame | av.Packet]:
        from retinex_stream.media.raw_sound import SoundPacker

        # One for all connections: a resampler's threads end only when the collector finds it.
        packer = SoundPacker()
        try:
            while not self._stopped.is_set() and self._time_left() > 0:
                try:
                    yield from self._connection(packer)
                    if self._start and not self._connections and not self.interrupted:
                        raise OptionError(f"{self.label} ends too early; lower --start")
                    break
                except Outage as outage:
                    if not self._stopped.is_set():
                        self._stopped.wait(self._recover(outage))
        except Exception as error:
            self._state = ("failed", str(error))
            raise
        finally:
            if self._state[0] != "failed":
                self._state = ("ended", "the stream has ended")

    def _recover(self, outage: Outage) -> float:
        """Report an outage, and return the seconds to wait before the next attempt."""
        if not self._feed.reconnects or (self._must_connect and not self._connections):
            raise SourceError(f"{self.label}: {outage}") from None
        message = str(outage)  # a log record that kept the error would keep its decoder too
        if self._state[1] != message:
            logger.warning("%s: %s (trying again)", self.label, message)
        self._state = ("reconnecting", message)
        delay, self._retry = self._retry, min(2 * self._retry, LONGEST_RETRY)
        if isinstance(outage, LoginRefused):
            delay = LOGIN_RETRY
        return min(delay, self._time_left())

    def _time_left(self) -> float:
        """Seconds of `duration` that remain by the wall clock, which counts during an outage."""
        if self.duration is None or self._first_arrival is None:
            return math.inf
        return max(0, self._first_arrival + self.duration - time.monotonic())

    def _connection(self, packer: SoundPacker) -> Iterator[Frame | av.Packet]:
        from retinex_stream.core.frame import Frame

        self._timeline.restart()
        has_picture, pacer = False, None
        with closing(self._feed.play(self._stopped)) as media:
            for item in media:
                if self._stopped.is_set():
                    return
                if not isinstance(item, Frame):
                    if has_picture and self._connections:
                        start = self._timeline.place_sound(item.time, stored=self._is_stored)
                        yield from packer.pack(item, None if start is None else start - self._start)
                    continue
                position = self._place(item, is_first=not has_picture)
                if self._is_past_end(position):
                    return
                has_picture = True
                if position < -1e-6:
                    if position >= -self._run_in:
                        yield self._stamped(item, position, time.monotonic())
                    continue
                if self.live and self._feed.pace is not None:
                    pacer = pacer or Pacer(self._feed.pace)
                    self._stopped.wait(pacer.delay(position, time.monotonic()))
                yield self._deliver(item, position)

    @property
    def _is_stored(self) -> bool:
        return self._feed.pace is not None

    def _is_past_end(self, position: float) -> bool:
        return self.duration is not None and position >= self.duration - 1e-6

    def _place(self, frame: Frame, *, is_first: bool) -> float:
        self.frame_rate = self._feed.frame_rate
        nominal = self._freshness.interval = float(1 / (self.frame_rate or USUAL_RATE))
        step = nominal if self._is_stored and not is_first else None
        return self._timeline.place(frame.time, time.monotonic(), step) - self._start

    def _deliver(self, frame: Frame, position: float) -> Frame:
        self._freshness.note(arrival := time.monotonic())
        if self._first_arrival is None:
            self._first_arrival = arrival
        if self._state[0] != "live":
            self._connections += 1
            self._state, self._retry = ("live", ""), FIRST_RETRY
            if self.live:
                event = "reconnected" if self._connections > 1 else "playing"
                logger.info("%s: %s, %dx%d", self.label, event, frame.width, frame.height)
        return self._stamped(frame, position, arrival)

    def _stamped(self, frame: Frame, position: float, arrival: float) -> Frame:
        if self._full_range is not None and frame.layout != "rgb":
            frame = replace(frame, full_range=self._full_range)
        pts = round(position * TIME_BASE.denominator)
        return replace(frame, pts=pts, duration=0, time_base=TIME_BASE, received=arrival)
