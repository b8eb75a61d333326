"""Starts the cameras and the web server, and stops them."""

from __future__ import annotations

import asyncio
import errno
import logging
import signal
import socket
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Thread

from aiohttp import web
from aiohttp.http import HttpProcessingError

from retinex_stream.apps.serve.access import Access
from retinex_stream.apps.serve.camera import Camera
from retinex_stream.apps.serve.config import CameraConfig
from retinex_stream.apps.serve.outputs import Outputs
from retinex_stream.apps.serve.routes import build_app
from retinex_stream.apps.serve.state import StateFile
from retinex_stream.core.errors import OptionError, RetinexError, SinkError
from retinex_stream.engine.settings import resolve_settings
from retinex_stream.engine.tuner import Tuner
from retinex_stream.sinks.live.web.jpeg import load_kernel
from retinex_stream.sources.inputs import open_live

log = logging.getLogger(__name__)

_VIEWER_GRACE = 0.1  # seconds; streams never end by themselves
_CAMERA_GRACE, _RECORDING_GRACE = 1.0, 10.0  # seconds
# The causes of a failure to listen, with Windows's own numbers, for which it has no words.
_REFUSALS = {
    (errno.EADDRINUSE, 10048): "another program uses that port; stop it, or choose another --port",
    (errno.EACCES, 10013): "the system reserves that port; choose another --port",
    (errno.EADDRNOTAVAIL, 10049, None): "this machine has no such address; choose another --host",
}


def run_server(
    configs: Mapping[str, CameraConfig],
    access: Access,
    host: str,
    port: int,
    threads: int | None = None,
    duration: float | None = None,
    *,
    state: str | None = None,
) -> None:
    """Serve until SIGTERM or for `duration` seconds. Ctrl-C raises KeyboardInterrupt."""

    async def main() -> None:
        loop, ended = asyncio.get_running_loop(), asyncio.Event()
        with suppress(NotImplementedError):  # on Windows
            loop.add_signal_handler(signal.SIGTERM, ended.set)
        async with serving(configs, access, host, port, threads, state=state) as address:
            log.info("serving %s at %s", ", ".join(configs), address)
            with suppress(TimeoutError):
                await asyncio.wait_for(ended.wait(), duration)

    asyncio.run(main())


@asynccontextmanager
async def serving(
    configs: Mapping[str, CameraConfig],
    access: Access,
    host: str,
    port: int,
    threads: int | None = None,
    *,
    state: str | None = None,
) -> AsyncIterator[str]:
    """Serve while the block runs, and give it the page's address. Port 0 picks a free one.

    `state` is the file that keeps the changes to the cameras.
    """
    if sum(config.input == "-" for config in configs.values()) > 1:
        raise OptionError('standard input can feed only one camera; give "-" once')
    if threads is None and len(configs) > 1:
        threads = 1  # the cameras fill the cores, and splitting each frame too only costs time
    cameras = [_build_camera(name, config, threads) for name, config in configs.items()]
    fingerprints = {name: config.fingerprint for name, config in configs.items()}
    kept = StateFile(None if state is None else Path(state), fingerprints)
    kept.restore({camera.name: camera.tuner for camera in cameras})
    runner = web.AppRunner(
        build_app(cameras, access, kept),
        access_log=None,  # it would print tokens
        logger=_request_log(),
        shutdown_timeout=_VIEWER_GRACE,
    )
    await runner.setup()
    started = []
    try:
        await _listen(runner, host, port)
        for camera in cameras:
            camera.start()
            started.append(camera)
        Thread(target=load_kernel, name="retinex-jpeg", daemon=True).start()
        yield _address(host, runner.addresses[0][1])
    finally:
        for camera in started:
            camera.stop()
        await runner.cleanup()
        records = any(config.record for config in configs.values())
        deadline = time.monotonic() + (_RECORDING_GRACE if records else _CAMERA_GRACE)
        for camera in started:
            camera.join(max(0, deadline - time.monotonic()))


def _build_camera(name: str, config: CameraConfig, threads: int | None) -> Camera:
    open_source = partial(
        open_live,
        config.input,
        size=config.size,
        fps=config.fps,
        password_env=config.password_env,
        audio=True,
        **config.keywords(),
    )
    try:
        tuner = Tuner(resolve_settings(config.method, config.preset, config.options), threads)
        return Camera(
            name,
            open_source,
            tuner,
            Outputs(name, config),
            scale=config.scale,
            restarts=config.input != "-",
        )
    except RetinexError as error:
        raise type(error)(f"camera {name!r}: {error}") from None


async def _listen(runner: web.AppRunner, host: str, port: int) -> None:
    try:
        await web.TCPSite(runner, host, port).start()
    except (socket.gaierror, UnicodeError):
        raise OptionError(
            f"{host!r} is not an address to listen on; give --host one of this machine's"
        ) from None
    except OSError as error:
        known = (text for numbers, text in _REFUSALS.items() if error.errno in numbers)
        cause = next(known, f"{error.strerror}; choose another --host")
        raise SinkError(f"cannot listen on {host} port {port}: {cause}") from None


def _address(host: str, port: int) -> str:
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _request_log() -> logging.Logger:
    """Keeps aiohttp's report of a malformed request, which may quote a token, to one line."""

    def shorten(record: logging.LogRecord) -> bool:
        error = record.exc_info[1] if record.exc_info else None
        if isinstance(error, HttpProcessingError | ConnectionError):
            log.debug("a request was malformed or cut off (%s)", type(error).__name__)
            return False
        if error is not None:
            record.msg, record.args = f"a request failed: {error!r}", ()
        return True

    logger = log.getChild("requests")
    logger.filters[:] = [shorten]
    return logger
