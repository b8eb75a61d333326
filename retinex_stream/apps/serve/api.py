"""The documented JSON API, through which the page makes its changes too."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Mapping
from typing import Any

from aiohttp import web

from retinex_stream.apps.serve.camera import Camera
from retinex_stream.apps.serve.changes import Change
from retinex_stream.apps.serve.state import StateFile
from retinex_stream.core.errors import OptionError


class Api:
    def __init__(self, cameras: Mapping[str, Camera], state: StateFile) -> None:
        self._cameras = cameras
        self._state = state

    def describe(self, camera: Camera) -> dict[str, Any]:
        return camera.describe() | {"unsaved": self._state.trouble}

    def describe_all(self) -> list[dict[str, Any]]:
        return [self.describe(camera) for camera in self._cameras.values()]

    async def change(self, camera: Camera, body: bytes) -> dict[str, Any]:
        """Answers once the change is in force and on the disk."""
        try:
            data = json.loads(body)
        except (ValueError, RecursionError):
            raise web.HTTPBadRequest(text='The body is not JSON; send {"strength": 0.5}.') from None
        try:
            self._state.note(camera.name, Change.of(data, "the change").apply(camera.tuner))
        except OptionError as error:
            raise web.HTTPBadRequest(text=str(error).encode(errors="replace").decode()) from None
        # A client that hangs up must not keep its change from the file.
        await asyncio.shield(asyncio.to_thread(self._state.save))
        return self.describe(camera)


def as_json(refusal: web.HTTPError) -> web.Response:
    kept = {
        key: refusal.headers[key] for key in ("WWW-Authenticate", "Allow") if key in refusal.headers
    }
    error = {"error": (refusal.text or refusal.reason).strip()}
    return web.json_response(error, status=refusal.status, headers=kept)
