"""Snapshots and streams. Their viewers show only the picture, so notices go into it."""

from __future__ import annotations

import asyncio
import socket
import time
from contextlib import suppress

from aiohttp import web

from retinex_stream.apps.serve.camera import Camera
from retinex_stream.core.errors import SinkError
from retinex_stream.sinks.live.web.demand import View
from retinex_stream.sinks.live.web.latest_picture import Picture

_FIRST_PICTURE_WAIT = 3.0  # seconds
_NOTICE_CHECK = 0.2  # seconds
_REPEAT = 1.0  # seconds between copies of a stale picture, which keep a client from timing out
_SEND_BUFFER = 128 * 1024  # bytes; the system's own would hold seconds of video for a slow viewer
_SEND_TIMEOUT = 60  # seconds
_BOUNDARY = "frame"
_WHOLE = View()
_SWITCH = {"1": True, "true": True, "": True, "0": False, "false": False}


async def serve_snapshot(camera: Camera) -> web.Response:
    with camera.latest.demand.of(_WHOLE):
        await _require_picture(camera)
        picture = await camera.latest.picture(_WHOLE, with_notice=True)
    return web.Response(body=picture.after, headers=_headers(picture))


async def serve_stream(request: web.Request, camera: Camera) -> web.StreamResponse:
    response = _endless(request, f"multipart/x-mixed-replace; boundary={_BOUNDARY}")
    transport, latest = request.transport, camera.latest
    if transport is None or request.method == "HEAD":
        return response
    with latest.demand.of(_WHOLE), suppress(ConnectionError, TimeoutError):
        # A recorder keeps the size of the first picture, so give the camera time to beat the blank.
        await latest.wait(_WHOLE, 0, _FIRST_PICTURE_WAIT)
        await response.prepare(request)
        await response.write(f"--{_BOUNDARY}\r\n".encode())
        while True:
            picture = await latest.picture(_WHOLE, with_notice=True)
            async with asyncio.timeout(_SEND_TIMEOUT):
                await response.write(_part(picture))
            sent = time.monotonic()
            while not await latest.wait(_WHOLE, picture.number, _NOTICE_CHECK):
                notice = latest.notice
                if notice != picture.notice or (notice and time.monotonic() - sent >= _REPEAT):
                    break
    transport.abort()
    return response


async def serve_mp4(request: web.Request, camera: Camera) -> web.StreamResponse:
    sound = _SWITCH.get(request.query.get("sound", "0").lower())
    if sound is None:
        raise web.HTTPBadRequest(text="Write sound=1 for the camera's sound, or sound=0.\n")
    with camera.latest.demand.of(view := View(sound=sound)):
        await _require_picture(camera)  # an MP4 has one size, which a blank would fix for good
        return await _send_mp4(request, camera, view)


async def _send_mp4(request: web.Request, camera: Camera, view: View) -> web.StreamResponse:
    response, transport = _endless(request, "video/mp4"), request.transport
    if transport is None or request.method == "HEAD":
        return response
    with (
        camera.broadcasts.watch(view) as viewer,
        suppress(ConnectionError, TimeoutError, SinkError),
    ):
        while True:
            fragment, _ = await viewer.next()
            async with asyncio.timeout(_SEND_TIMEOUT):
                if not response.prepared:
                    await response.prepare(request)
                    await response.write(fragment.header)
                await response.write(fragment.data)
    if not response.prepared and not transport.is_closing():
        raise web.HTTPInternalServerError(text="This camera cannot be encoded; try .mjpg.\n")
    transport.abort()
    return response


async def _require_picture(camera: Camera) -> None:
    if not await camera.latest.wait(_WHOLE, 0, _FIRST_PICTURE_WAIT):
        raise web.HTTPServiceUnavailable(
            text=f"No picture yet: {camera.message}\n", headers={"Retry-After": "5"}
        )


def _endless(request: web.Request, media_type: str) -> web.StreamResponse:
    if connection := request.get_extra_info("socket"):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
    return web.StreamResponse(headers={"Content-Type": media_type, "X-Accel-Buffering": "no"})


def _headers(picture: Picture) -> dict[str, str]:
    headers = {"Content-Type": "image/jpeg", "Content-Length": str(len(picture.after))}
    if picture.number:
        headers["X-Picture-Age"] = f"{time.monotonic() - picture.received:.3f}"
    return headers


def _part(picture: Picture) -> bytes:
    # The boundary follows at once, because a browser shows a picture only when it has seen it.
    head = "".join(f"{key}: {value}\r\n" for key, value in _headers(picture).items())
    return b"".join((f"{head}\r\n".encode(), picture.after, f"\r\n--{_BOUNDARY}\r\n".encode()))
