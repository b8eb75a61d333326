"""Pause, step and seek, for a file that stands in for a camera. It loads av only once it plays."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from threading import Lock
from typing import TYPE_CHECKING

from retinex_stream.core.errors import RetinexError
from retinex_stream.media.streams import USUAL_RATE, Streams
from retinex_stream.sources.base import Source

if TYPE_CHECKING:
    import av

    from retinex_stream.core.frame import Frame

log = logging.getLogger(__name__)

_LEAD_UP = 0.5  # seconds that are decoded before the frame that a seek asks for
_KEPT = 16  # frames that lead up to the present one
_KEPT_PIXELS = 40_000_000  # in all of them
_TICK = Fraction(1, 90_000)
_INSTANT = 1e-4  # seconds; less than lies between any two frames


class Playback(Source):
    """`open` starts a round of the file. Any thread may call `toggle`, `step` and `seek`.

    While it is paused it gives its frame again and again, so that the outputs go on. Its
    timestamps run on evenly through pauses and seeks. `open_at` opens the file at a
    whole second.
    """

    refills = False

    def __init__(self, open_at: Callable[[int], Source], *, loop: bool) -> None:
        self.is_controlled = False  # set before it plays; otherwise nothing is kept
        self.is_paused = self.is_still = False
        self.position = 0.0  # seconds
        self.held: tuple[Frame, ...] = ()  # while paused: its frame, after those before it
        self._open_at, self._loop = open_at, loop
        self._target: float | None = None
        self._steps = 0
        self._lock = Lock()

    @property
    def interval(self) -> float:
        return float(1 / (self.frame_rate or USUAL_RATE))

    def open(self) -> Source:
        source = self._open_at(0)
        if not self.is_controlled:
            return source
        self._begin(source, 0)
        self.frame_rate, self.duration = source.frame_rate, source.duration
        self.is_still = source.describe().is_still
        if self.is_still:  # or it would be decoded for every frame
            self.is_paused = self._loop
        return self

    def toggle(self) -> None:
        with self._lock:
            self.is_paused ^= not self.is_still
            self._steps = 0

    def step(self, frames: int) -> None:
        """Pause, and move by so many frames."""
        with self._lock:
            if not self.is_still:
                self.is_paused = True
                self._steps += frames

    def seek(self, seconds: float) -> None:
        """Move by so many seconds, at most to either end."""
        with self._lock:
            if not self.is_still:
                now = self.position if self._target is None else self._target
                last = (self.duration or math.inf) - _INSTANT
                self._target, self._steps = max(0.0, min(now + seconds, last)), 0

    def describe(self) -> Streams:
        return self._source.describe()

    def close(self) -> None:
        self._source.close()

    def __iter__(self) -> Iterator[Frame | av.Packet]:
        clock, shift, was_paused = -self.interval, 0.0, False
        while True:
            with self._lock:
                target, is_paused = self._target, self.is_paused
                step = 0 if target is not None else (self._steps > 0) - (self._steps < 0)
                self._steps -= step
            packets: list[av.Packet] = []
            is_at_end = False
            if target is not None:
                self._go_to(target)
            elif step < 0 and self._recent:
                self._step_back()
            elif step or not is_paused or not self._recent:
                is_at_end = not self._advance([] if is_paused else packets)
            if not self._recent or (is_at_end and not is_paused):
                self._target = None
                yield from (_shifted(packet, shift) for packet in packets)
                return
            frame = self._recent[-1]
            with self._lock:
                self.position = self._time_of(frame)
                if self._target == target:
                    self._target = None
            self.held = tuple(self._recent) if is_paused else ()
            if is_paused or was_paused or target is not None:
                shift = clock + self.interval - (frame.time or 0.0)
            clock, was_paused = (frame.time or 0.0) + shift, is_paused
            yield from (_shifted(packet, shift) for packet in packets)
            yield replace(frame, pts=round(clock / _TICK), duration=0, time_base=_TICK)

    def _begin(self, source: Source, origin: int) -> None:
        self._source, self._origin = source, origin
        self._items: Iterator[Frame | av.Packet] = iter(source)
        self._ahead: list[Frame] = []  # decoded, and still to come; the next one is last
        pixels = source.describe().pixels or 1
        self._recent: deque[Frame] = deque(maxlen=max(2, min(_KEPT, _KEPT_PIXELS // pixels)))

    def _advance(self, packets: list[av.Packet], limit: float = math.inf) -> bool:
        """Move to the next frame, if there is one by `limit`. The sound between joins `packets`."""
        from retinex_stream.core.frame import Frame

        for item in chain([self._ahead.pop()] if self._ahead else [], self._items):
            if isinstance(item, Frame):
                is_due = self._time_of(item) <= limit or not self._recent
                (self._recent if is_due else self._ahead).append(item)
                return is_due
            packets.append(item)
        return False

    def _go_to(self, target: float) -> None:
        """To the frame that is on show at this time."""
        origin = max(0, math.floor(target - _LEAD_UP))  # whole seconds shift timestamps exactly
        try:
            source = self._open_at(origin)
        except RetinexError as error:  # such as a file that is shorter than it says
            log.warning("cannot go to %.1f s: %s", target, error)
            return
        self._source.close()
        self._begin(source, origin)
        while self._advance([], target + _INSTANT / 2):
            pass

    def _step_back(self) -> None:
        if len(self._recent) > _KEPT // 2:
            self._ahead.append(self._recent.pop())
        else:  # too few would be left to lead up to it
            self._go_to(max(0.0, self._time_of(self._recent[-1]) - 2 * _INSTANT))

    def _time_of(self, frame: Frame) -> float:
        return self._origin + (frame.time or 0.0)


def _shifted(packet: av.Packet, seconds: float) -> av.Packet:
    if packet.pts is not None and packet.time_base:
        packet.pts = packet.dts = packet.pts + round(seconds / float(packet.time_base))
    return packet
