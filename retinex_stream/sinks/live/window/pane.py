"""The window itself: what it shows, and what its keys do. Runs in the window's process."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Event as Flag

import cv2
import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.core.freshness import Freshness
from retinex_stream.sinks.live.window.captures import capture_path
from retinex_stream.sinks.live.window.keys import COMMANDS, ESCAPE, help_rows, key_name
from retinex_stream.sinks.live.window.messages import Event, Pixels, Place, Readout, Setup, Toast
from retinex_stream.sinks.live.window.painter import RED, Canvas, printable

_NAME = "retinex-stream"
_FIRST_SIZE = (1280, 720)
_KEY_POLL = 0.01  # seconds
_REDRAW = 0.1  # seconds between drawings while no frame comes
_TOAST_TIME = 3.0  # seconds


class Pane:
    """`take` and `finish` are for the thread that reads the pipe; the rest is the main thread's."""

    def __init__(self, setup: Setup, tell: Callable[[Event, object], None]) -> None:
        self._setup = setup
        self._tell = tell
        self._view = "split" if setup.compare else "after"
        self._overlay, self._help, self._fullscreen = True, False, False
        self._mirror = setup.mirror
        self._pixels: Pixels | None = None
        self._drawn: Pixels | None = None
        self._readout = Readout()
        self._toast, self._toast_until = "", 0.0
        self._arrivals, self._showings = Freshness(), Freshness()
        self._skipped = 0  # frames that were replaced before they were drawn
        self._latency = 0.0
        self._changed = Flag()
        self._running = True
        self._was_visible = False

    def take(self, message: Pixels | Readout | Toast) -> None:
        if isinstance(message, Pixels):
            self._skipped += self._pixels is not self._drawn
            if self._pixels is None or message.received != self._pixels.received:
                self._arrivals.note(message.received)
            self._pixels = message
        elif isinstance(message, Readout):
            self._readout = message
            return
        else:
            self._toast, self._toast_until = message.text, time.monotonic() + _TOAST_TIME
        self._changed.set()

    def finish(self) -> None:
        self._running = False
        self._changed.set()

    def open(self) -> None:
        # The canvas keeps the picture's shape, which not every platform's window would.
        cv2.namedWindow(_NAME, cv2.WINDOW_NORMAL | cv2.WINDOW_FREERATIO | cv2.WINDOW_GUI_NORMAL)
        cv2.setWindowTitle(_NAME, printable(self._setup.title))
        cv2.imshow(_NAME, Canvas(None, *_FIRST_SIZE).pixels)
        cv2.resizeWindow(_NAME, *_FIRST_SIZE)
        cv2.waitKey(1)
        if self._setup.fullscreen:
            self._toggle_fullscreen()

    def run(self) -> None:
        """Until the user quits, the window is closed or the pipeline ends."""
        drawn_at = 0.0
        while self._running and (size := self._size()):
            if self._changed.is_set() or time.monotonic() - drawn_at > _REDRAW:
                self._changed.clear()
                drawn_at = time.monotonic()
                self._draw(*size)
            # Plain waitKey would turn the arrow keys into Q, R and S.
            if key := key_name(cv2.waitKeyEx(1), is_file=self._setup.is_file):
                self._press(key)
                self._changed.set()
            self._changed.wait(_KEY_POLL)
        cv2.destroyAllWindows()

    def _size(self) -> tuple[int, int] | None:
        """The room for the picture, or None once the window is closed."""
        try:
            # Some backends never call a window visible, so only the change counts as closing.
            visible = cv2.getWindowProperty(_NAME, cv2.WND_PROP_VISIBLE) >= 1
            _, _, width, height = cv2.getWindowImageRect(_NAME)
        except cv2.error:
            return None
        # On macOS the window has no button to close it, and one that is not visible is minimised.
        if self._was_visible and not visible and sys.platform != "darwin":
            return None
        self._was_visible = visible
        return (width, height) if min(width, height) >= 16 else _FIRST_SIZE

    def _draw(self, width: int, height: int) -> None:
        pixels, now = self._pixels, time.monotonic()
        is_new, self._drawn = pixels is not self._drawn, pixels
        if pixels is not None and is_new:
            self._showings.note(now)
            # Smoothed, so that the figure can be read.
            self._latency += (now - pixels.received - self._latency) * (0.2 if self._latency else 1)
        canvas = self._compose(pixels, width, height, mirror=self._mirror)
        if self._overlay:
            self._draw_overlay(canvas)
        if self._readout.recording:
            canvas.corner("REC", right=True, row=0, fill=RED)
        if now < self._toast_until:
            canvas.toast(self._toast)
        elif self._readout.trouble:
            canvas.toast(self._readout.trouble, fill=RED)
        if self._help:
            canvas.table(help_rows(is_file=self._setup.is_file))
        cv2.imshow(_NAME, canvas.pixels)

    def _draw_overlay(self, canvas: Canvas) -> None:
        for row, line in enumerate(filter(None, (self._readout.look, self._readout.dials))):
            canvas.corner(line, right=False, row=row)
        if (place := self._readout.place) is not None:
            canvas.corner(_describe(place), right=False, row=-2)
            if place.length:
                canvas.progress(place.position / place.length)
        if fps := self._showings.fps():
            dropped = self._readout.dropped + self._skipped
            figures = f"{fps:.0f} fps   {self._latency * 1000:.0f} ms   {dropped} dropped"
            canvas.corner(figures, right=False, row=-1)
        canvas.corner("H: help", right=True, row=-1)

    def _compose(self, pixels: Pixels | None, width: int, height: int, *, mirror: bool) -> Canvas:
        """The picture with the labels that a snapshot needs too."""
        view = self._view if pixels and pixels.before is not None else "after"
        canvas = Canvas(_picture(pixels, view, mirror) if pixels else None, width, height)
        if view == "split":
            canvas.divide()
        elif view == "before":
            canvas.label("before", width // 2, -2, align=0.5)
        if pixels and pixels.label:
            canvas.headline(pixels.label)
        if notice := self._arrivals.notice(time.monotonic() - pixels.received if pixels else None):
            canvas.notice(notice, self._readout.camera, alarm=pixels is not None)
        return canvas

    def _press(self, key: str) -> None:
        if key in COMMANDS:
            self._tell("command", COMMANDS[key])
        elif key == "x":
            self._mirror = not self._mirror
        elif key in ("b", "c"):
            view = "split" if key == "c" else "before"
            self._view = "after" if self._view == view else view
            self._tell("original", self._view != "after")
        elif key == "s":
            self._save_snapshot()
        elif key == "o":
            self._overlay = not self._overlay
        elif key in ("h", "?") or (key == ESCAPE and self._help):
            self._help = not self._help
        elif key == "f" or (key == ESCAPE and self._fullscreen):
            self._toggle_fullscreen()
        elif key in ("q", ESCAPE):
            self._running = False

    def _toggle_fullscreen(self) -> None:
        self._fullscreen = not self._fullscreen
        mode = cv2.WINDOW_FULLSCREEN if self._fullscreen else cv2.WINDOW_NORMAL
        cv2.setWindowProperty(_NAME, cv2.WND_PROP_FULLSCREEN, mode)

    def _save_snapshot(self) -> None:
        pixels = self._pixels
        if pixels is None:
            self.take(Toast("There is no picture to save yet"))
            return
        height, width, _ = pixels.after.shape
        _, png = cv2.imencode(".png", self._compose(pixels, width, height, mirror=False).pixels)
        path = None
        try:
            path = capture_path(Path(self._setup.folder), ".png")
            path.write_bytes(png.tobytes())  # cv2.imwrite cannot open every name on Windows
        except OSError as error:
            if path is not None:
                with suppress(OSError):
                    path.unlink()
            self._tell("unsaved", error.strerror)
        else:
            self._tell("saved", str(path))


def _picture(pixels: Pixels, view: str, mirror: bool) -> Array:
    def shown(picture: Array) -> Array:
        return cv2.flip(picture, 1) if mirror else picture

    if pixels.before is None or view == "after":
        return shown(pixels.after)
    if view == "before":
        return shown(pixels.before)
    middle = pixels.after.shape[1] // 2
    return np.hstack((shown(pixels.before)[:, :middle], shown(pixels.after)[:, middle:]))


def _describe(place: Place) -> str:
    length = f" / {_clock(place.length)}" if place.length else ""
    return _clock(place.position) + length + "   paused" * place.is_paused


def _clock(seconds: float) -> str:
    """As `--start` takes it. Rounded down, so that a start there does not skip this frame."""
    minutes, hundredths = divmod(int(max(seconds, 0) * 100 + 1e-3), 6000)
    start = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
    return f"{start}:{hundredths / 100:05.2f}"
