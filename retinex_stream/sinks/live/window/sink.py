"""The pipeline's side of the window."""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from threading import Lock, Thread
from typing import IO, Any, cast

import numpy as np

from retinex_stream.core.errors import SinkError
from retinex_stream.core.frame import Array, Frame
from retinex_stream.sinks.live.display import NOT_ENHANCED, Display
from retinex_stream.sinks.live.screen import ScreenConverter, screen_size
from retinex_stream.sinks.live.window.display import USE_SERVE, explain_failure, require_display
from retinex_stream.sinks.live.window.messages import (
    Command,
    Pixels,
    Readout,
    Setup,
    Toast,
    receive,
    send,
)

log = logging.getLogger(__name__)

_EXIT_GRACE = 1.0  # seconds
_PIPE_BYTES = 1 << 20


class Window(Display):
    """Shows frames in a window, which is open once the constructor returns.

    `on_command` gets the keys that concern the pipeline, on a thread of the window's. After the
    user closes the window, `is_open` is False and frames are ignored. `sample_aspect` gives the
    shape of a pixel, which a camera tells only once it is connected.
    """

    backlog = 1

    def __init__(
        self,
        setup: Setup,
        on_command: Callable[[Command], None],
        sample_aspect: Callable[[], Fraction],
    ) -> None:
        require_display()
        self._folder = setup.folder
        self._sample_aspect = sample_aspect
        self._on_command = on_command
        self._wants_original = setup.compare
        self._last: tuple[Frame, Frame, float, str] | None = None
        self._convert = ScreenConverter("bgr24")
        self._converting, self._sending = Lock(), Lock()
        self._dismissed = False
        self._stderr = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = _start_process(self._stderr)
        self._pipe = cast(IO[bytes], self._process.stdin)
        self._events = receive(cast(IO[bytes], self._process.stdout))
        try:
            self._send(setup)
            event, detail = next(self._events, ("failed", None))
            if event != "ready":
                raise SinkError(explain_failure(detail or self._printed()))
        except BaseException:
            self.interrupt()
            self._release()
            raise
        self._listener = Thread(target=self._listen, name="retinex-window", daemon=True)
        self._listener.start()

    @property
    def is_open(self) -> bool:
        return self._process.poll() is None

    def write(self, frame: Frame, original: Frame) -> None:
        self._last = (frame, original, original.received or time.monotonic(), "")
        self._send_picture()

    def write_unenhanced(self, frame: Frame) -> None:
        self._last = (frame, frame, frame.received or time.monotonic(), NOT_ENHANCED)
        self._send_picture()

    def show(self, message: Readout | Toast) -> None:
        """Update the overlay, unless the window has stopped taking messages."""
        self._send(message, patience=0.5)

    def interrupt(self) -> None:
        """Take the window off the screen from any thread. This frees a `write` that is stuck."""
        # The window keeps nothing, and one that hangs would not notice its pipe closing.
        if self.is_open:
            self._dismissed = True
            self._process.kill()
        self._process.wait()

    def close(self, complete: bool) -> None:
        """Close the window. Raises if it had crashed."""
        if self._stderr.closed:
            return
        self.interrupt()
        code = self._process.returncode
        self._listener.join(_EXIT_GRACE)
        printed = self._printed()
        self._release()
        if printed:
            log.debug("the window printed: %s", printed)
        if code and not self._dismissed:
            reason = printed.splitlines()[-1] if printed else "it gave no reason"
            raise SinkError(f"the window ended with code {code} ({reason}); {USE_SERVE}")

    def _send_picture(self) -> None:
        with self._converting:
            if self._last is not None:
                frame, original, received, label = self._last
                before = self._pixels(original) if self._wants_original else None
                self._send(Pixels(self._pixels(frame), before, received, label))

    def _pixels(self, frame: Frame) -> Array:
        size = screen_size(frame, self._sample_aspect())
        return np.ascontiguousarray(self._convert(frame, *size).to_ndarray())

    def _send(self, message: object, patience: float = -1) -> None:
        if self._sending.acquire(timeout=patience):
            try:
                # A closed pipe means a closed window, which `is_open` tells.
                with suppress(OSError, ValueError):
                    send(self._pipe, message)
            finally:
                self._sending.release()

    def _listen(self) -> None:
        for event, detail in self._events:
            self._handle(event, detail)

    def _handle(self, event: str, detail: Any) -> None:
        if event == "original":
            self._wants_original = detail
            self._send_picture()  # a stalled camera would never send another
        elif event == "saved":
            log.info("saved %s", detail)
            self.show(Toast(f"Saved {Path(detail).name}"))
        elif event == "unsaved":
            log.warning("cannot save a snapshot in %s: %s", self._folder, detail)
            self.show(Toast(f"Cannot save the snapshot: {detail}"))
        elif event == "command":
            self._on_command(detail)

    def _release(self) -> None:
        for file in (self._process.stdin, self._process.stdout, self._stderr):
            with suppress(OSError):
                cast(IO[bytes], file).close()

    def _printed(self) -> str:
        self._stderr.seek(0)
        return self._stderr.read().decode(errors="replace").strip()


def _start_process(stderr: IO[bytes]) -> subprocess.Popen[bytes]:
    # Not multiprocessing: forking would inherit av, and spawning runs the caller's script again.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.process"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
    )
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):  # the default of 64 KiB costs 40 switches of process a frame
            fcntl.fcntl(cast(IO[bytes], process.stdin), fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return process
