"""Source -> filter -> sinks, each on its own thread, with bounded queues between."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import chain
from threading import Thread
from typing import TYPE_CHECKING, Any

from retinex_stream.core.errors import NeedsLaterFrames, OptionError
from retinex_stream.core.frame import Frame
from retinex_stream.engine.gate import Gate
from retinex_stream.engine.queues import StageQueue
from retinex_stream.engine.stand_in import StandIn
from retinex_stream.media.geometry import rescale, side_by_side
from retinex_stream.methods import METHODS

if TYPE_CHECKING:
    from retinex_stream.engine.enhancer import Enhancer
    from retinex_stream.sinks.base import Sink
    from retinex_stream.sources.base import Source

_DECODED_BACKLOG = 4  # frames
_READER_GRACE = 0.3  # seconds; PyAV cannot cancel a stalled read, so its thread is left behind


@dataclass
class Counters:
    """A run's progress. Any thread may read it."""

    read: int = 0  # frames
    enhanced: int = 0
    dropped: int = 0  # because the filter or a sink fell behind a live source
    position: float = 0.0  # seconds of video enhanced
    elapsed: float = 0.0  # seconds of wall time
    latency: float = 0.0  # seconds from the last live frame's arrival to its enhancement


def look_ahead_refusal(method: str) -> OptionError:
    if METHODS[method].looks_ahead:
        return OptionError(f"{method} looks ahead, so it cannot run live; try pde")
    return OptionError(
        "lookahead needs later frames, so it cannot run live; "
        "choose a preset other than best, or set lookahead to 0"
    )


class Pipeline:
    """Runs one source through an enhancer into one or more sinks.

    `enhancer` may be replaced while a live pipeline runs. `scale` resizes frames before the
    filter, and `compare` gives the sinks before and after side by side. The newest `backlog`
    frames of a live source wait for the filter, and older ones are dropped. Until the filter is
    ready, displays get that source's own frames. With `run_in`, frames before time 0 only teach
    the filter, and reach no sink.
    """

    def __init__(
        self,
        source: Source,
        enhancer: Enhancer,
        sinks: Sequence[Sink],
        *,
        scale: float = 1.0,
        compare: bool = False,
        backlog: int = 1,
        run_in: bool = False,
    ) -> None:
        self.check(source, enhancer)
        self.source = source
        self.enhancer = enhancer
        self.gate: Gate | None = None  # set before the start; it then sees to `scale`
        self.counters = Counters()
        self._sinks = sinks
        self._taken = [0] * len(sinks)  # frames
        self._scale = scale
        self._compare = compare
        self._run_in = run_in
        self._inbox = StageQueue(backlog if source.live else _DECODED_BACKLOG, lossy=source.live)
        self._outboxes = [StageQueue(sink.backlog, lossy=source.live) for sink in sinks]
        self._displays = [n for n, sink in enumerate(sinks) if source.live and sink.is_display]
        self._send = self._enqueue
        self._stand_in = StandIn()
        self._failures: list[BaseException] = []
        self._complete = True
        self._stopped = False
        self._started = 0.0
        self._reader = self._stage("source", self._read)
        self._workers = [self._stage("filter", self._filter)] + [
            self._stage("sink", partial(self._drain, number)) for number in range(len(sinks))
        ]

    @staticmethod
    def check(source: Source, enhancer: Enhancer) -> None:
        """Raise if the two cannot run together. Call it early to fail before opening any sink."""
        if source.live and enhancer.looks_ahead:
            raise look_ahead_refusal(enhancer.method)

    @property
    def written(self) -> list[int]:
        """The frames in each output."""
        counts = zip((sink.frames_written for sink in self._sinks), self._taken, strict=True)
        return [taken if own is None else own for own, taken in counts]

    @property
    def is_draining(self) -> bool:
        """The last frame is enhanced, and only sinks are still at work."""
        return bool(self._started) and not self._workers[0].is_alive()

    def run(self, progress: Callable[[Counters], None] | None = None) -> Counters:
        """Run to the end, calling `progress` ten times a second. Raises any stage's failure."""
        self.start()
        try:
            while not self.wait(0.1):
                if progress is not None:
                    progress(self.counters)
        except BaseException:
            self.stop(complete=False)
            self._join(None)
            raise
        return self.counters

    def run_on_this_thread(self) -> Counters:
        """Run the stages in turn, and so on one core. The caller closes the source."""
        self._started, self._send = time.monotonic(), self._write
        with ExitStack() as closing:
            for sink in reversed(self._sinks):
                closing.callback(self._close, sink)
            self._guard(lambda: self._enhance_all(self._items()))
        if self._failures:
            raise self._failures[0]
        return self.counters

    def start(self) -> None:
        """Start the stages and return at once."""
        self._started = time.monotonic()
        for thread in (self._reader, *self._workers):
            thread.start()

    def wait(self, timeout: float | None = None) -> bool:
        """True once the sinks are closed, False after `timeout` seconds. Raises any failure."""
        ended = self._join(timeout)
        if ended and self._failures:
            raise self._failures[0]
        return ended

    def stop(self, *, complete: bool = True) -> None:
        """End the run from any thread. The sinks get what is enhanced, and then `complete`."""
        self._complete &= complete
        self._stopped = True
        self._inbox.close(discard=True)
        self.source.interrupt()

    def offer(self, frame: Frame) -> None:
        """Queue, from any thread, a live frame that the gate had held back."""
        self._inbox.put(frame, is_frame=True)

    def _join(self, timeout: float | None) -> bool:
        for thread in self._workers:
            thread.join(timeout)
            if thread.is_alive():
                return False
        self._reader.join(_READER_GRACE if self._stopped else None)
        return True

    def _stage(self, name: str, work: Callable[[], None]) -> Thread:
        return Thread(target=self._guard, args=(work,), name=f"retinex-{name}", daemon=True)

    def _guard(self, work: Callable[[], None]) -> None:
        try:
            work()
        except BaseException as failure:
            self._failures.append(failure)
            self.stop(complete=False)

    def _items(self) -> Iterator[tuple[bool, Any]]:
        """What the source gives, each with whether it is a frame."""
        for item in self.source:
            if isinstance(item, Frame):
                self.counters.read += 1
                yield True, item.copy() if self.source.refills else item
            else:
                yield False, item

    def _read(self) -> None:
        def read_all() -> None:
            for is_frame, item in self._items():
                if self.gate is not None and not self.gate.admits(item):
                    continue
                if is_frame and self._displays:
                    self._stand_in.offer(item, partial(self._hand_out, self._displays, None, item))
                if not self._inbox.put(item, is_frame=is_frame):
                    break

        # The failure is recorded before the queue closes, so that no sink takes it for the end.
        self._guard(read_all)
        self._inbox.close()
        self.source.close()

    def _filter(self) -> None:
        self._guard(lambda: self._enhance_all(self._inbox))
        for outbox in self._outboxes:
            outbox.close()

    def _enhance_all(self, items: Iterable[tuple[bool, Any]]) -> None:
        first_time = None
        others = [number for number in range(len(self._sinks)) if number not in self._displays]
        for result, original in self._pairs(self._frames(items)):
            if self._run_in and (original.time or 0) < 0:
                continue
            shown = side_by_side(original, result) if self._compare else result
            self._stand_in.end(partial(self._hand_out, self._displays, shown, original))
            self._hand_out(others, shown, original)
            if first_time is None:
                first_time = original.time
            self._count(original, first_time)

    def _frames(self, items: Iterable[tuple[bool, Any]]) -> Iterator[Frame]:
        """Packets go straight to the sinks."""
        for is_frame, item in items:
            if is_frame:
                self._stand_in.begin(item)
                yield item
            else:
                for number in range(len(self._sinks)):
                    self._send(number, False, item)

    def _pairs(self, frames: Iterator[Frame]) -> Iterator[tuple[Frame, Frame]]:
        """Each result and its original. One by one if possible: the enhancer may be replaced."""
        if (gate := self.gate) is not None:
            yield from (gate.enhance(self.enhancer, frame) for frame in frames)
            return
        originals: deque[Frame] = deque()

        def remembered() -> Iterator[Frame]:
            for frame in frames:
                originals.append(rescale(frame, self._scale))
                yield originals[-1]

        scaled = remembered()
        for frame in scaled:
            try:
                results: Iterable[Frame] = [self.enhancer.process(frame)]
            except NeedsLaterFrames:
                self.check(self.source, self.enhancer)
                results = self.enhancer.stream(chain([frame], scaled))
            yield from ((result, originals.popleft()) for result in results)

    def _hand_out(self, numbers: Iterable[int], enhanced: Frame | None, original: Frame) -> None:
        for number in numbers:
            self._send(number, True, (enhanced, original))

    def _enqueue(self, number: int, is_frame: bool, item: Any) -> None:
        self._outboxes[number].put(item, is_frame=is_frame)

    def _count(self, frame: Frame, first_time: float | None) -> None:
        counters, now = self.counters, time.monotonic()
        counters.enhanced += 1
        queues = (self._inbox, *self._outboxes)
        counters.dropped = self.source.dropped + sum(box.dropped for box in queues)
        counters.elapsed = now - self._started
        if frame.time is not None and first_time is not None:
            counters.position = frame.time - first_time
        if frame.received is not None:
            counters.latency = now - frame.received

    def _drain(self, number: int) -> None:
        def write_all() -> None:
            for is_frame, item in self._outboxes[number]:
                self._write(number, is_frame, item)

        self._guard(write_all)
        self._outboxes[number].close(discard=True)
        self._close(self._sinks[number])

    def _write(self, number: int, is_frame: bool, item: Any) -> None:
        sink = self._sinks[number]
        if not is_frame:
            sink.write_packet(item)
        elif item[0] is None:
            own = rescale(item[1], self._scale)
            sink.write_unenhanced(side_by_side(own, own) if self._compare else own)
        else:
            sink.write(*item)
        self._taken[number] += is_frame

    def _close(self, sink: Sink) -> None:
        sink.close(self._complete)
        self.counters.elapsed = time.monotonic() - self._started
