"""Ends any source after a number of frames."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import av

from retinex_stream.core.frame import Frame
from retinex_stream.media.packets import seconds
from retinex_stream.media.streams import USUAL_RATE, Streams
from retinex_stream.sources.base import Source


class FirstFrames(Source):
    """`count` frames and their sound. Those before `after` seconds are given and not counted."""

    def __init__(self, source: Source, count: int, after: Fraction | None = None) -> None:
        self._source, self._count, self._after = source, count, after
        self.live, self.frame_rate = source.live, source.frame_rate
        self.refills = source.refills
        self._end = (after or 0) + count / (source.frame_rate or USUAL_RATE)  # at an even rate
        self.duration = min(float(self._end), source.duration or float("inf"))

    @property
    def dropped(self) -> int:
        return self._source.dropped

    def describe(self) -> Streams:
        streams = self._source.describe()
        chapters = [each._replace(end=min(each.end, self._end)) for each in streams.chapters]
        return replace(
            streams,
            duration=self.duration,
            chapters=chapters,
            pixels_of_each=streams.pixels_of_each[: self._count],
        )

    def __iter__(self) -> Iterator[Frame | av.Packet]:
        left, end = self._count, self._end
        for item in self._source:
            if isinstance(item, Frame) and (
                self._after is None or seconds(item.pts or 0, item) >= self._after
            ):
                if not left:  # the sound of the last frame has come by now
                    return
                end = seconds((item.pts or 0) + left * item.duration, item)
                left -= 1
            elif isinstance(item, av.Packet) and getattr(item.stream, "type", "") == "subtitle":
                # Or a long one would keep the file playing.
                room = round(end / seconds(1, item)) - (item.pts or 0)
                item.duration = min(item.duration or 0, max(room, 1))
            yield item
            if self.live and not left:  # a camera's next picture may be long in coming
                return

    def interrupt(self) -> None:
        self._source.interrupt()

    def close(self) -> None:
        self._source.close()
