"""A virtual webcam, which video-call programs can pick as their camera."""

from __future__ import annotations

import logging
import re
import shutil
import sys
import time
from threading import Event, Lock, Thread
from typing import Any

import numpy as np

from retinex_stream.core.errors import SinkError
from retinex_stream.core.frame import Array, Frame
from retinex_stream.core.freshness import Freshness
from retinex_stream.core.install import install_line
from retinex_stream.media.avframe import BT601, recode
from retinex_stream.media.geometry import resize
from retinex_stream.media.streams import USUAL_RATE, Described
from retinex_stream.sinks.live.display import Display

logger = logging.getLogger(__name__)

_CHECK_INTERVAL = 0.2  # seconds
_GREY = 128
_NO_DRIVER = re.compile(r"No v4l2 loopback|not found|not installed", re.IGNORECASE)
_LOOPBACK_PACKAGES = {
    "apt": "apt install v4l2loopback-dkms",
    "dnf": "dnf install v4l2loopback",  # from RPM Fusion
    "pacman": "pacman -S v4l2loopback-dkms",
}


class VirtualCamera(Display):
    """Shows plain grey while its picture is stale, so that a frozen picture does not look live."""

    backlog = 1

    def __init__(self, source: Described, device: str | None = None) -> None:
        try:
            import pyvirtualcam
        except ImportError:
            raise SinkError(
                f"a virtual webcam needs the `virtualcam` extra; run `{install_line('virtualcam')}`"
            ) from None
        self._library = pyvirtualcam
        self._source = source
        self._device = device
        self._camera: Any = None
        self._freshness = Freshness()
        self._sending = Lock()
        self._closed = Event()
        self._watcher = Thread(target=self._watch, name="retinex-virtualcam", daemon=True)

    def write(self, frame: Frame, original: Frame) -> None:
        self._freshness.note(time.monotonic())
        if self._camera is None:
            self._open(frame)
        frame = resize(frame, self._camera.width, self._camera.height)
        frame = recode(frame, "yuv420p", full_range=False, matrix=BT601)  # as a webcam is
        self._send(np.concatenate([plane.ravel() for plane in frame.planes]))

    def close(self, complete: bool) -> None:
        self._closed.set()
        if self._camera is not None:
            self._watcher.join()
            self._camera.close()

    def _open(self, first: Frame) -> None:
        try:
            self._camera = self._library.Camera(
                first.width + first.width % 2,
                first.height + first.height % 2,
                float(self._source.describe().frame_rate or USUAL_RATE),
                fmt=self._library.PixelFormat.I420,
                device=self._device,
            )
        except RuntimeError as error:
            raise SinkError(f"the virtual webcam does not open: {_cause(error)}") from None
        logger.info("the virtual webcam is %s", self._camera.device)
        self._watcher.start()

    def _watch(self) -> None:
        grey = np.full(self._camera.width * self._camera.height * 3 // 2, _GREY, np.uint8)
        while not self._closed.wait(_CHECK_INTERVAL):
            if self._freshness.is_stale:
                self._send(grey)

    def _send(self, picture: Array) -> None:
        with self._sending:
            self._camera.send(picture)


def _cause(error: RuntimeError) -> str:
    """pyvirtualcam has a line for each driver, which tells a missing one from a refused one."""
    causes = [re.sub(r"^'(\w+)' backend", r"\1", line) for line in str(error).splitlines()]
    if causes and not _NO_DRIVER.search(causes[0]):
        return " ".join(causes)
    return f"there is no driver; {_driver_fix()}"


def _driver_fix() -> str:
    if sys.platform == "darwin":
        return "run `brew install --cask obs`, and start and stop OBS's virtual camera once"
    if sys.platform == "win32":
        return "run `winget install OBSProject.OBSStudio`"
    load = "sudo modprobe v4l2loopback exclusive_caps=1"  # or browsers do not list it
    install = next((line for tool, line in _LOOPBACK_PACKAGES.items() if shutil.which(tool)), None)
    return f"run `sudo {install} && {load}`" if install else f"install v4l2loopback; run `{load}`"
