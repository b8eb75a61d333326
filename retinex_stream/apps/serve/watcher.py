"""One page's view of one camera.

A message is a 4-byte length, a JSON header, and either a JPEG, followed by the original's if that
was asked for, or a fragment of MP4. The page says when it has dealt with each, and only a few go
out unanswered, so none queue up on the way to a slow viewer.
"""

from __future__ import annotations

import asyncio
import json
import time
from collections.abc import Callable
from typing import Any

from aiohttp import web

from retinex_stream.apps.serve.camera import Camera
from retinex_stream.core.errors import SinkError
from retinex_stream.sinks.live.web.demand import View

_RECHECK = 0.2  # seconds
_ROOM = 2  # JPEGs on their way, which hides the round trip
_VIDEO_OVERDRAFT = 12  # fragments beyond that; they are small, and none can be left out


class Watcher:
    def __init__(self, socket: web.WebSocketResponse, camera: Camera) -> None:
        self.camera = camera
        self._socket = socket
        self._wish: tuple[View, bool] | None = None  # None while the camera is out of sight
        self._room = 0
        self._asked = asyncio.Event()
        self._can_encode = True

    def ask(self, view: View, video: bool, more: int) -> None:
        if self._wish != (view, video):
            self._wish = (view, video)
        self._room = min(_ROOM, self._room + more)
        self._asked.set()

    def rest(self) -> None:
        self._wish = None
        self._asked.set()

    async def send_pictures(self) -> None:
        while True:
            await self._until(lambda: self._wish is not None)
            assert self._wish is not None
            with self.camera.latest.demand.of(self._wish[0]):
                await self._grant(self._wish)

    async def _grant(self, wish: tuple[View, bool]) -> None:
        """Until the page wants something else. It starts with the last frame, however old."""
        latest, (view, video), sent = self.camera.latest, wish, 0
        while self._wish is wish:
            await self._until(lambda: self._room > 0 or self._wish is not wish)
            if not await latest.wait(view, sent, _RECHECK) or self._wish is not wish:
                continue
            # The video of a stale picture has a notice in it, and the page draws its own.
            if video and self._can_encode and not latest.notice:
                await self._send_video(view)
                sent = 0
            else:
                picture = await latest.picture(view, with_notice=False)
                header = {"received": picture.received, "length": len(picture.after)}
                await self._send(header, picture.after, picture.before)
                sent = picture.number

    async def _send_video(self, view: View) -> None:
        """Until the page wants something else, or the picture goes stale or changes size."""
        # By identity: after a rest, however short, the page needs a new start.
        broadcasts, wish = self.camera.broadcasts, self._wish
        with broadcasts.watch(view, may_share=True) as viewer:
            while True:
                await self._until(lambda: self._room > -_VIDEO_OVERDRAFT or self._wish is not wish)
                try:
                    async with asyncio.timeout(_RECHECK):  # a shared encoder stops with its camera
                        fragment, is_start = await viewer.next()
                except TimeoutError:
                    fragment = None
                except SinkError:
                    self._can_encode = False
                    return
                if self._wish is not wish or broadcasts.shape(view, may_share=True) != viewer.shape:
                    return
                if fragment is None:
                    continue
                if fragment.has_notice:
                    return
                header: dict[str, Any] = {"received": fragment.received, "time": fragment.time}
                if is_start:
                    header |= {"type": fragment.media_type, "before": view.before}
                await self._send(header, fragment.header * is_start, fragment.data)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._asked.clear()
            await self._asked.wait()

    async def _send(self, header: dict[str, Any], *parts: bytes) -> None:
        text = json.dumps({"camera": self.camera.name, "clock": time.monotonic()} | header).encode()
        self._room -= 1
        await self._socket.send_bytes(b"".join((len(text).to_bytes(4, "big"), text, *parts)))
