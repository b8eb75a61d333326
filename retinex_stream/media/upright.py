"""Turns decoded pictures into what a player shows: cropped, upright, progressive and in SDR."""

from __future__ import annotations

import logging
import math
import struct
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

import av
from av.filter import Graph
from av.sidedata.sidedata import SideDataContainer

from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import library_threads
from retinex_stream.media.avframe import HDR_TRANSFERS, from_av
from retinex_stream.media.geometry import keep_colours

log = logging.getLogger(__name__)

_TO_SDR = (
    "out_transfer=bt709:out_primaries=bt709:out_color_matrix=bt709:out_range=tv:intent=perceptual"
)
Step = tuple[str, str]  # an FFmpeg filter and its arguments


class Margins(NamedTuple):
    """Pixels of the stored picture that are not shown."""

    left: int
    right: int
    top: int
    bottom: int


def side_data(picture: av.VideoFrame, name: str) -> bytes | None:
    # `picture.side_data` would tie the picture into a cycle that only the collector frees.
    for entry in SideDataContainer(picture).values():  # type: ignore[call-arg]
        if entry.type.name == name:
            return bytes(entry)
    return None


class Upright:
    """One frame out for each picture in, with the same timestamp."""

    def __init__(
        self,
        name: str,
        *,
        deinterlace: bool,
        tone_map: bool,
        threads: int,
        margins: Margins | None = None,
    ) -> None:
        self.transposed = False
        self._name = name
        self._deinterlace = deinterlace
        self._tone_map = tone_map
        self._threads = threads
        self._margins = margins if margins and any(margins) and min(margins) >= 0 else None
        self._turns: list[Step] | None = None
        self._interlaced = False
        self._said: set[str] = set()

    def frames(self, pictures: Iterable[av.VideoFrame]) -> Iterator[Frame]:
        for (steps, *_), alike in groupby(pictures, self._needs):
            yield from self._filter(alike, steps)

    def _needs(self, picture: av.VideoFrame) -> tuple[list[Step], int, int, str]:
        if self._turns is None:
            self._turns = _turns(side_data(picture, "DISPLAYMATRIX"))
            self.transposed = any(name == "transpose" for name, _ in self._turns)
        steps = []
        self._interlaced |= self._deinterlace and picture.interlaced_frame and picture.height > 7
        if self._interlaced:
            self._say("is interlaced; deinterlacing it at the same frame rate")
            steps.append(("bwdif", "mode=send_frame:deint=interlaced"))
        if self._margins:
            left, right, top, bottom = self._margins
            width, height = picture.width - left - right, picture.height - top - bottom
            if min(width, height) > 0:
                self._say(f"shows {width}x{height} of its pixels; cropping it to those")
                steps.append(("crop", f"{width}:{height}:{left}:{top}:exact=1"))
        if self._tone_map and picture.color_trc in HDR_TRANSFERS:
            self._say(f"is HDR ({HDR_TRANSFERS[picture.color_trc]}); tone-mapping it to SDR")
            steps += [("scale", _TO_SDR), ("format", picture.format.name)]
        return steps + self._turns, picture.width, picture.height, picture.format.name

    def _filter(self, pictures: Iterator[av.VideoFrame], steps: list[Step]) -> Iterator[Frame]:
        if not steps:
            yield from map(from_av, pictures)
            return
        graph = None
        waiting: deque[Frame] = deque()

        def pull(graph: Graph) -> Iterator[Frame]:
            while True:
                try:
                    frame = from_av(graph.vpull())
                except (BlockingIOError, EOFError):
                    return
                given = waiting.popleft()
                if frame.transfer == given.transfer:
                    frame = keep_colours(given, frame)
                yield replace(
                    frame, pts=given.pts, duration=given.duration, time_base=given.time_base
                )

        for picture in pictures:
            graph = graph or self._graph(picture, steps)
            waiting.append(from_av(picture))
            graph.vpush(picture)
            yield from pull(graph)
        if graph is not None:
            graph.vpush(None)
            yield from pull(graph)

    def _graph(self, picture: av.VideoFrame, steps: list[Step]) -> Graph:
        graph = Graph()
        graph.threads = self._threads or library_threads()
        source = (
            f"video_size={picture.width}x{picture.height}:pix_fmt={picture.format.name}"
            f":time_base={picture.time_base or Fraction(1, 1000)}:pixel_aspect=1/1"
            f":colorspace={int(picture.colorspace)}:range={int(picture.color_range)}"
        )
        nodes = [graph.add(name, arguments) for name, arguments in [("buffer", source), *steps]]
        graph.link_nodes(*nodes, graph.add("buffersink")).configure()
        return graph

    def _say(self, what: str) -> None:
        if what not in self._said:
            self._said.add(what)
            log.info("%s %s", self._name, what)


def _turns(matrix: bytes | None) -> list[Step]:
    """The filters for a display matrix, which sends (x, y) to (a x + c y, b x + d y)."""
    if matrix is None:
        return []
    a, b, _, c, d = struct.unpack_from("=5i", matrix)
    if math.hypot(b, c) > math.hypot(a, d):
        directions = {
            (False, False): "cclock_flip",
            (True, False): "clock",
            (False, True): "cclock",
            (True, True): "clock_flip",
        }
        return [("transpose", directions[c < 0, b < 0])]
    return [(name, "") for name, sign in (("hflip", a), ("vflip", d)) if sign < 0]
