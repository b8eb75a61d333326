"""A night street that is drawn, darkened and given a sensor's noise, so that it needs no file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import count, takewhile

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.media.streams import Streams
from retinex_stream.sources.base import Source
from retinex_stream.sources.file.demo_street import Street

USUAL_LENGTH = 6.0  # seconds
_RATE = 30
_NOISE = 1.8  # levels
_NOISE_MARGIN = 64  # pixels by which one field of noise is shifted about
_YUV = np.array([[0.1826, 0.6142, 0.0620], [-0.1006, -0.3386, 0.4392], [0.4392, -0.3989, -0.0403]])


class DemoSource(Source):
    """The built-in scene as 8-bit 4:2:0 frames. A `duration` of None never ends.

    Time 0 is `start` seconds into the scene, after `run_in` seconds at times below 0.
    `full_range` overrides the range tag.
    """

    frame_rate = Fraction(_RATE)
    refills = False

    def __init__(
        self,
        width: int = 1280,
        height: int = 720,
        duration: float | None = USUAL_LENGTH,
        *,
        start: float = 0,
        run_in: float = 0,
        full_range: bool = False,
    ) -> None:
        self.duration = duration
        self._width, self._height = width, height
        self._first = math.ceil(round(start * _RATE, 6))
        self._run_in = min(self._first, round(run_in * _RATE))
        self._full_range = full_range

    def describe(self) -> Streams:
        return replace(super().describe(), pixels=self._width * self._height)

    def __iter__(self) -> Iterator[Frame]:
        street = Street(self._width, self._height)
        random = np.random.default_rng(7)
        background = _to_planes(street.background)
        margin = 2 * _NOISE_MARGIN
        noise = random.standard_normal((self._height + margin, self._width + margin), np.float32)
        noise *= _NOISE
        for _ in range(3 * (self._first - self._run_in)):  # a frame has its noise in any span
            random.integers(0, margin, 2)
        last = math.inf if self.duration is None else round(self.duration * _RATE, 4)
        for number in takewhile(lambda number: number < last or not number, count(-self._run_in)):
            planes = [plane.copy() for plane in background]
            left, strip = street.walker((self._first + number) / _RATE)
            for index, part in enumerate(_to_planes(strip)):
                start = left // 2 if index else left
                planes[index][:, start : start + part.shape[1]] = part
            for plane in planes:
                y, x = random.integers(0, margin, 2)
                plane += noise[y : y + plane.shape[0], x : x + plane.shape[1]]
            yield Frame(
                tuple(plane.astype(np.uint8) for plane in planes),
                "yuv",
                chroma_shift=(1, 1),
                full_range=self._full_range,
                matrix=1,
                primaries=1,
                transfer=1,
                pts=number,
                duration=1,
                time_base=Fraction(1, _RATE),
            )


def _to_planes(rgb: Array) -> list[Array]:
    """BT.709 codes, plus the half that makes a later truncation round."""
    luma, blue, red = np.moveaxis((rgb @ _YUV.T).astype(np.float32), 2, 0)
    return [luma + 16.5, blue[::2, ::2] + 128.5, red[::2, ::2] + 128.5]
