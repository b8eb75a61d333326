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
from retinex_stream.core.frame import UNTAGGED
from retinex_stream.media.avframe import BT709
from retinex_stream.media.shared_encoder import SharedEncoders
from retinex_stream.sinks.live.web.clock import LOWEST_RATE
from retinex_stream.sinks.live.web.demand import View
from retinex_stream.sinks.live.web.fragments import Fragment
from retinex_stream.sinks.live.web.latest_picture import LatestPicture
from retinex_stream.sinks.live.web.mp4 import Mp4Encoder, SharedMp4

log = logging.getLogger(__name__)

_LONGEST_BACKLOG = 2.0  # seconds that may wait for one viewer
_ANY = View(width=1)  # the viewers' own demand keeps the frames large enough
_WIDEST_TILE = 640  # pixels
_WIDEST_PAIR = 1920  # pixels for each half; phones decode nothing wider than 4096


class _Shape(NamedTuple):
    """What the viewers who share an encoder have in common."""

    size: tuple[int, int]
    before: bool
    sound: bool
    is_tile: bool  # reduced for a grid
    shared: SharedEncoders | None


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
        self.shared: SharedEncoders | None = None  # of the camera's outputs
        self._latest = latest
        self._audiences: dict[_Shape, set[Subscriber]] = {}
        self._newcomers: set[_Shape] = set()
        self._tasks: dict[_Shape, asyncio.Task[None]] = {}

    def shape(self, view: View, *, may_share: bool = False) -> _Shape:
        widest = view.width or (_WIDEST_PAIR if view.before else None)
        width, height = self._latest.size(widest)
        size = (width + width % 2, height + height % 2)
        sound = view.sound and self._latest.camera().sound_channels > 0
        shares = may_share and not view.before and self._can_share(size)
        is_tile = width == view.width and width <= _WIDEST_TILE
        return _Shape(size, view.before, sound, is_tile, self.shared if shares else None)

    @contextmanager
    def watch(self, view: View, *, may_share: bool = False) -> Iterator[Subscriber]:
        """A viewer keeps the size that it starts with. See `SharedMp4` for `may_share`."""
        viewer = Subscriber(shape := self.shape(view, may_share=may_share))
        audience = self._audiences.setdefault(shape, set())
        audience.add(viewer)
        self._newcomers.add(shape)
        if shape not in self._tasks:
            self._tasks[shape] = asyncio.create_task(self._broadcast(shape, audience))
        try:
            yield viewer
        finally:
            audience.remove(viewer)

    def _can_share(self, size: tuple[int, int]) -> bool:
        if self.shared is None or not self.shared.is_running:
            return False
        shown = self._latest.shown
        frame = shown.frame
        # Browsers differ over full range, and over a small picture without tags.
        is_plain = not frame.full_range and (
            frame.matrix != UNTAGGED or frame.assumed_matrix == BT709
        )
        return (
            shown.is_enhanced
            and size == (frame.width, frame.height)
            and (is_plain or frame.layout == "rgb")
            and self._latest.freshness.fps() > LOWEST_RATE + 1
        )

    def _open_encoder(self, shape: _Shape) -> Mp4Encoder | SharedMp4:
        latest, camera = self._latest, self._latest.camera()
        if shape.shared is not None:
            return SharedMp4(shape.shared, camera)
        channels = camera.sound_channels * shape.sound
        encoder = Mp4Encoder(
            shape.size,
            shape.before,
            latest.frame_rate,
            sound_channels=channels,
            is_tile=shape.is_tile,
        )
        if shape.sound:
            latest.listeners[shape] = encoder.sound
        return encoder

    async def _broadcast(self, shape: _Shape, audience: set[Subscriber]) -> None:
        latest, loop = self._latest, asyncio.get_running_loop()
        encoder, worker = self._open_encoder(shape), ThreadPoolExecutor(1, "retinex-h264")
        try:
            while audience:
                shown, keyframe, now = latest.shown, shape in self._newcomers, time.monotonic()
                self._newcomers.discard(shape)
                work = partial(encoder.encode, shown, latest.notice_for(shown), now, keyframe)
                for fragment in await loop.run_in_executor(worker, work):
                    self.encoded += not (fragment.is_sound or shape.shared)
                    for viewer in audience:
                        viewer.offer(fragment)
                await latest.wait(_ANY, shown.number, now + 1 / LOWEST_RATE - time.monotonic())
        except RetinexError as error:
            log.warning("no H.264 at %dx%d: %s", *shape.size, error)
        finally:
            del self._tasks[shape], self._audiences[shape]
            latest.listeners.pop(shape, None)
            for viewer in audience:
                viewer.fail()
            worker.submit(encoder.close)
            worker.shutdown(wait=False)
