"""The `serve` command running on a free port of loopback, and plain clients for it."""

import http.client
import io
import json
import os
import re
import subprocess
from contextlib import closing, contextmanager
from typing import NamedTuple
from urllib.parse import quote

import aiohttp
import av
import numpy as np
from PIL import Image
from prometheus_client.parser import text_string_to_metric_families

from tests.support.rtsp import wait_until
from tests.support.system import COMMAND

SMALL_DEMO = ("demo", "--size", "320x180")
STARTUP = 200  # seconds, which allows for compiling the kernels on a busy machine


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


def pixels(picture):
    return np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")).astype(int)


def has_stale_notice(rgb):
    return _is_amber(rgb, 0.45, 0.55)


def has_unenhanced_label(rgb):
    return _is_amber(rgb, 0.03, 0.13)


def _is_amber(rgb, top, bottom):
    """Whether the middle third of a picture holds a notice's colour, between two heights."""
    height, width, _ = rgb.shape
    band = rgb[int(height * top) : int(height * bottom), width // 3 : width * 2 // 3].astype(int)
    return (np.abs(band - (251, 191, 36)).max(axis=2) < 25).mean() > 0.1


def configured(folder, cameras, *arguments, top="", **keywords):
    """A server for a dict of cameras, each a dict of its keys. `top` begins the file."""
    lines = [top]
    for name, keys in cameras.items():
        lines.append(f"[cameras.{json.dumps(name)}]")
        lines += [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    (folder / "cameras.toml").write_text("\n".join(lines))
    return Served(folder, "--config", "cameras.toml", *arguments, **keywords)


class Served:
    """Entering waits for a live camera, unless `wait` is False. `prefix` wraps the command."""

    def __init__(self, folder, *arguments, port=0, env=None, wait=True, prefix=()):
        self.log, self._waits = folder / "serve.log", wait
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*prefix, *COMMAND, "serve", *map(str, arguments), "--port", str(port)],
                stderr=log,
                env=os.environ | {"RETINEX_TOKEN": "", "RETINEX_VIEW_TOKEN": ""} | (env or {}),
                cwd=folder,
            )

    def __enter__(self):
        def announced():
            log = self.log.read_text()
            assert self.process.poll() is None and "unexpected" not in log, log
            return re.search(r" at (http://127.0.0.1:(\d+)/)", log)

        try:
            found = wait_until(announced, STARTUP)
            self.url, self.port = found[1], int(found[2])
            if self._waits:
                wait_until(lambda: announced() and self.get("/healthz").status == 200, STARTUP)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.kill()

    @contextmanager
    def open(self, path, headers=None, method="GET", body=None):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, body, headers or {})
            with connection.getresponse() as response:
                yield response

    def get(self, path, headers=None, **keywords):
        with self.open(path, headers, **keywords) as response:
            return Answer(response.status, response.headers, response.read())

    def health(self):
        return json.loads(self.get("/healthz").body)

    def api(self, camera, change=None):
        """The status and the JSON of a GET, or of a PATCH with a dict or a raw body."""
        body = json.dumps(change) if isinstance(change, dict) else change
        method = "GET" if change is None else "PATCH"
        answer = self.get(f"/api/cameras/{quote(camera, safe='')}", method=method, body=body)
        return answer.status, json.loads(answer.body)

    def wait_for_rest(self, camera):
        """Until the camera is only decoded."""

        def is_resting():
            before = self.metric("frames_enhanced_total", camera)
            self.wait_for_frames(camera, 10)
            return self.metric("frames_enhanced_total", camera) == before

        wait_until(is_resting)

    def samples(self, name):
        families = text_string_to_metric_families(self.get("/metrics").body.decode())
        return [one for each in families for one in each.samples if one.name == f"retinex_{name}"]

    def metric(self, name, camera, **labels):
        labels["camera"] = camera
        [value] = (sample.value for sample in self.samples(name) if sample.labels == labels)
        return value

    def wait_for_frames(self, camera, count):
        goal = self.metric("frames_read_total", camera) + count
        wait_until(lambda: self.metric("frames_read_total", camera) >= goal, 100)


async def watch_like_the_page(server, on_picture, *, width=640, video=True):
    """Take every camera's pictures from the page's socket for ever, and pass on their headers."""

    async def ask(name, more):
        wish = {"type": "watch", "camera": name, "width": width, "before": False, "video": video}
        await socket.send_json(wish | {"more": more})

    async with aiohttp.ClientSession() as web, web.ws_connect(f"{server.url}socket") as socket:
        for camera in (await socket.receive_json())["cameras"]:
            await ask(camera["name"], 2)
        async for message in socket:
            if message.type is aiohttp.WSMsgType.BINARY:
                header = json.loads(message.data[4 : 4 + int.from_bytes(message.data[:4])])
                on_picture(header)
                await ask(header["camera"], 1)
    raise ConnectionError("the server closed the socket")


def next_fragment(stream):
    """An MP4 stream's bytes, to the end of the next frame."""
    boxes = []
    while not boxes or boxes[-1][4:8] != b"mdat":
        size = stream.read(4)
        assert size, "the stream ended"
        boxes.append(size + stream.read(int.from_bytes(size) - 4))
    return b"".join(boxes)


def decoded(fragments):
    """The frames of an MP4 stream's first fragments."""
    with av.open(io.BytesIO(b"".join(fragments))) as container:
        return list(container.decode(video=0))


def next_part(stream):
    """The headers and the JPEG of an MJPEG stream's next picture."""
    while (line := stream.readline()) != b"--frame\r\n":
        assert line, "the stream ended"
    headers = http.client.parse_headers(stream)
    return headers, stream.read(int(headers["Content-Length"]))
