"""A camera as live MP4: encoded once for each size, and only while someone watches."""

from __future__ import annotations

import asyncio
import logging
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from retinex_stream.core.errors import RetinexError, SinkError
from retinex_stream.sinks.live.web.clock import LOWEST_RATE
from retinex_stream.sinks.live.web.demand import View
from retinex_stream.sinks.live.web.latest_picture import LatestPicture
from retinex_stream.sinks.live.web.mp4 import Fragment, Mp4Encoder

log = logging.getLogger(__name__)

_LONGEST_BACKLOG = 2.0  # seconds that may wait for one viewer
_ANY = View(width=1)  # the viewers' own demand keeps the frames large enough
_WIDEST_PAIR = 1920  # pixels for each half; phones decode nothing wider than 4096


class _Shape(NamedTuple):
    """What the viewers who share an encoder have in common."""

    size: tuple[int, int]
    before: bool
    sound: bool


class Subscriber:
    """One viewer's fragments. If it falls behind, they go on from a later keyframe."""

    def __init__(self, shape: _Shape) -> None:
        self.shape = shape
        self._waiting: deque[tuple[Fragment, bool]] = deque()
        self._is_adrift = True
        self._has_failed = False
        self._changed = asyncio.Event()

    async def next(self) -> tuple[Fragment, bool]:
        """A fragment, and whether it is the first or follows a gap. Raises if encoding failed."""
        while not self._waiting:
            if self._has_failed:
                raise SinkError("this camera cannot be encoded as H.264")
            self._changed.clear()
            await self._changed.wait()
        return self._waiting.popleft()

    def offer(self, fragment: Fragment) -> None:
        if self._waiting and fragment.time - self._waiting[0][0].time > _LONGEST_BACKLOG:
            self.skip_ahead()
        if fragment.is_keyframe or not self._is_adrift:
            self._waiting.append((fragment, self._is_adrift))
            self._is_adrift = False
            self._changed.set()

    def skip_ahead(self) -> None:
        self._waiting.clear()
        self._is_adrift = True

    def fail(self) -> None:
        self._has_failed = True
        self._changed.set()


class Broadcasts:
    """All of one camera's encoders. Use it on the event loop, once a picture suits the view."""

    def __init__(self, latest: LatestPicture) -> None:
        self.encoded = 0  # frames
        self._latest = latest
        self._audiences: dict[_Shape, set[Subscriber]] = {}
        self._newcomers: set[_Shape] = set()
        self._tasks: dict[_Shape, asyncio.Task[None]] = {}

    def shape(self, view: View) -> _Shape:
        widest = view.width or (_WIDEST_PAIR if view.before else None)
        width, height = self._latest.size(widest)
        sound = view.sound and self._latest.camera().sound_channels > 0
        return _Shape((width + width % 2, height + height % 2), view.before, sound)

    @contextmanager
    def watch(self, view: View) -> Iterator[Subscriber]:
        """A viewer keeps the size that it starts with."""
        viewer = Subscriber(shape := self.shape(view))
        audience = self._audiences.setdefault(shape, set())
        audience.add(viewer)
        self._newcomers.add(shape)
        if shape not in self._tasks:
            self._tasks[shape] = asyncio.create_task(self._broadcast(shape, audience))
        try:
            yield viewer
        finally:
            audience.remove(viewer)

    async def _broadcast(self, shape: _Shape, audience: set[Subscriber]) -> None:
        latest, loop = self._latest, asyncio.get_running_loop()
        channels = latest.camera().sound_channels * shape.sound
        encoder = Mp4Encoder(shape.size, shape.before, latest.frame_rate, sound_channels=channels)
        worker = ThreadPoolExecutor(1, "retinex-h264")
        latest.listeners += (encoder.sound,) * shape.sound
        try:
            while audience:
                shown, keyframe, now = latest.shown, shape in self._newcomers, time.monotonic()
                self._newcomers.discard(shape)
                work = partial(encoder.encode, shown, latest.notice_for(shown), now, keyframe)
                for fragment in await loop.run_in_executor(worker, work):
                    self.encoded += not fragment.is_sound
                    for viewer in audience:
                        viewer.offer(fragment)
                await latest.wait(_ANY, shown.number, now + 1 / LOWEST_RATE - time.monotonic())
        except RetinexError as error:
            log.warning("no H.264 at %dx%d: %s", *shape.size, error)
        finally:
            del self._tasks[shape], self._audiences[shape]
            latest.listeners = tuple(each for each in latest.listeners if each is not encoder.sound)
            for viewer in audience:
                viewer.fail()
            worker.submit(encoder.close)
            worker.shutdown(wait=False)
