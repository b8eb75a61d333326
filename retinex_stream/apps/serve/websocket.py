"""The page's WebSocket, which carries every camera: a browser allows only six HTTP connections.

The page sends JSON, as declared below. The server sends the cameras' status as JSON, and each
picture as a binary message, which `watcher` describes. The messages are private to the page and
change with it. They change nothing about a camera: that goes through the API.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping
from typing import Annotated, Literal

from aiohttp import WSCloseCode, WSMsgType, web
from pydantic import BaseModel, Field, TypeAdapter

from retinex_stream.apps.serve.api import Api
from retinex_stream.apps.serve.camera import Camera
from retinex_stream.apps.serve.watcher import Watcher
from retinex_stream.sinks.live.web.demand import View

_STATUS_INTERVAL = 0.5  # seconds
_HEARTBEAT = 30  # seconds
_MAX_MESSAGE = 4096  # bytes
_UNKNOWN = b"unknown message or camera"


class _Watch(BaseModel):
    type: Literal["watch"]
    camera: str
    width: int
    before: bool
    video: bool = False  # H.264, in place of JPEG
    more: int = Field(ge=0)  # pictures that the page has dealt with, or at first has room for


class _Rest(BaseModel):
    type: Literal["rest"]
    camera: str


_Message = _Watch | _Rest
_MESSAGES: TypeAdapter[_Message] = TypeAdapter(Annotated[_Message, Field(discriminator="type")])


async def serve_socket(
    request: web.Request, cameras: Mapping[str, Camera], api: Api, may_change: bool
) -> web.StreamResponse:
    socket = web.WebSocketResponse(heartbeat=_HEARTBEAT, max_msg_size=_MAX_MESSAGE, compress=False)
    await socket.prepare(request)
    watchers = {name: Watcher(socket, camera) for name, camera in cameras.items()}
    try:
        async with asyncio.TaskGroup() as group:
            senders = [group.create_task(_send_status(socket, api, may_change))]
            senders += [group.create_task(each.send_pictures()) for each in watchers.values()]
            await _obey(socket, watchers)
            for sender in senders:
                sender.cancel()
    except* ConnectionError:
        pass  # the viewer left
    return socket


async def _obey(socket: web.WebSocketResponse, watchers: Mapping[str, Watcher]) -> None:
    async for received in socket:
        if received.type is WSMsgType.ERROR:
            return
        try:
            message = _MESSAGES.validate_json(received.data)
            watcher = watchers[message.camera]
            if isinstance(message, _Watch):
                watcher.ask(
                    View.covering(message.width, message.before), message.video, message.more
                )
            else:
                watcher.rest()
        except (ValueError, KeyError):
            await socket.close(code=WSCloseCode.POLICY_VIOLATION, message=_UNKNOWN)


async def _send_status(socket: web.WebSocketResponse, api: Api, may_change: bool) -> None:
    while True:
        status = {"may_change": may_change, "cameras": api.describe_all()}
        await socket.send_json({"clock": time.monotonic()} | status)
        await asyncio.sleep(_STATUS_INTERVAL)
