"""Draws what the window shows. Runs in the window's process."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from retinex_stream.core.frame import Array

Colour = tuple[int, int, int]  # blue, green, red
WHITE: Colour = (236, 228, 223)
GREY: Colour = (179, 162, 152)
AMBER: Colour = (36, 191, 251)
RED: Colour = (60, 60, 220)
_INK: Colour = (0, 20, 28)
_FONT = cv2.FONT_HERSHEY_SIMPLEX


class Canvas:
    """A picture fitted into the window. Text is drawn afterwards, so that it is always sharp."""

    def __init__(self, picture: Array | None, width: int, height: int) -> None:
        self.pixels = np.zeros((height, width, 3), np.uint8)
        self._width, self._height = width, height
        self._line = round(min(max(min(width / 40, height / 22), 22), 56))  # pixels
        self._margin = self._line // 3
        self._area = self.pixels
        if picture is None:
            return
        scale = min(width / picture.shape[1], height / picture.shape[0])
        across, down = (max(1, round(side * scale)) for side in picture.shape[1::-1])
        left, top = (width - across) // 2, (height - down) // 2
        self._area = self.pixels[top : top + down, left : left + across]
        # INTER_AREA is slow at odd ratios, and only a strong reduction aliases without it.
        interpolation = cv2.INTER_AREA if scale < 0.5 else cv2.INTER_LINEAR
        cv2.resize(picture, (across, down), self._area, interpolation=interpolation)

    def divide(self) -> None:
        """Mark the left half as the original and the right half as the result."""
        middle = self._width // 2
        self._area[:, self._area.shape[1] // 2] = WHITE
        self.label("before", middle - self._margin, -2, align=1)
        self.label("after", middle + self._margin, -2)

    def corner(self, text: str, *, right: bool, row: int, fill: Colour | None = None) -> None:
        x = self._width - self._margin if right else self._margin
        self.label(text, x, row, align=float(right), fill=fill)

    def label(
        self, text: str, x: int, row: int, *, align: float = 0, fill: Colour | None = None
    ) -> None:
        """A line on a plate. Negative rows count from the bottom; `align` 1 ends it at `x`."""
        step = self._line + self._margin // 2
        y = self._margin + row * step if row >= 0 else self._height + row * step - self._margin // 2
        self._plate(text, x, y, self._line, align, WHITE, fill)

    def headline(self, text: str) -> None:
        """On amber, at the top of the picture."""
        size = min(3 * self._line // 2, self._width // 12)
        top = (self._height - len(self._area)) // 2 + len(self._area) // 30
        self._plate(text, self._width // 2, top, size, 0.5, _INK, AMBER)

    def progress(self, share: float) -> None:
        """A thin bar along the bottom edge."""
        bar = self.pixels[-(self._margin // 2) :]
        bar //= 3
        bar[:, : round(max(share, 0) * self._width)] = WHITE

    def toast(self, text: str, fill: Colour | None = None) -> None:
        lines = self._wrap(text)
        for row, line in enumerate(lines, -2 - len(lines)):
            self.label(line, self._width // 2, row, align=0.5, fill=fill)

    def notice(self, headline: str, detail: str, *, alarm: bool) -> None:
        """Turn the picture dim and grey, and say why across the middle of it."""
        grey = cv2.cvtColor(self.pixels, cv2.COLOR_BGR2GRAY) // 2
        cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR, self.pixels)
        size = min(2 * self._line, self._width // 9)
        x, y = self._width // 2, self._height // 2 - size
        self._plate(headline, x, y, size, 0.5, _INK if alarm else GREY, AMBER if alarm else None)
        for row, line in enumerate(self._wrap(detail)):
            self._plate(line, x, y + size + self._margin + row * self._line, self._line, 0.5, WHITE)

    def table(self, rows: Sequence[tuple[str, str]]) -> None:
        """Keys and their meanings, in the middle."""
        line = min(self._line, self._height // (len(rows) + 1))
        keys, meanings = (
            max(_measure(text, line) for text in column) + line
            for column in zip(*rows, strict=True)
        )
        width, height = keys + meanings + line, (len(rows) + 1) * line
        left, top = (self._width - width) // 2, (self._height - height) // 2
        self._box(left, top, width, height)[:] //= 8
        for row, (key, meaning) in enumerate(rows):
            self._write(key, left + line, top + line // 2 + row * line, line, AMBER)
            self._write(meaning, left + line + keys, top + line // 2 + row * line, line, WHITE)

    def _wrap(self, text: str) -> list[str]:
        lines: list[str] = []
        for word in text.split():
            if lines and _measure(f"{lines[-1]} {word}", self._line) < 0.85 * self._width:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        return lines

    def _plate(
        self,
        text: str,
        x: int,
        y: int,
        height: int,
        align: float,
        colour: Colour,
        fill: Colour | None = None,
    ) -> None:
        padding = height // 3
        width = _measure(text, height) + 2 * padding
        left = round(x - align * width)
        box = self._box(left, y, width, height)
        box[:] = box // 4 if fill is None else fill
        self._write(text, left + padding, y, height, colour)

    def _box(self, left: int, top: int, width: int, height: int) -> Array:
        return self.pixels[max(top, 0) : max(top + height, 0), max(left, 0) : max(left + width, 0)]

    def _write(self, text: str, left: int, top: int, height: int, colour: Colour) -> None:
        scale, thickness = _font_for(height)
        origin = (left, top + round(0.7 * height))
        cv2.putText(
            self.pixels, printable(text), origin, _FONT, scale, colour, thickness, cv2.LINE_AA
        )


def printable(text: str) -> str:
    """OpenCV crashes on the stand-ins that Python keeps for a file name's undecodable bytes."""
    return text.encode(errors="replace").decode()


def _font_for(height: int) -> tuple[float, int]:
    return height / 50, 1 + height // 44


def _measure(text: str, height: int) -> int:
    return cv2.getTextSize(printable(text), _FONT, *_font_for(height))[0][0]
