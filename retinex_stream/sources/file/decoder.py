"""Decodes with a thread for each frame, without losing good frames to a damaged one.

After an error, PyAV cannot drain a decoder that has several frames under way: it drops them, or
takes no more packets. So the recent packets are kept, and replayed into a plain decoder.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import chain
from typing import Any

import av

from retinex_stream.core.limits import codec_threads
from retinex_stream.sources.file.demuxer import Demuxer

_IN_FLIGHT = 40  # packets; more than a decoder's threads and reordering hold back
_HISTORY_BYTES = 256 << 20
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}


@dataclass
class _Sent:
    packet: av.Packet
    pts: int | None  # the packet's own; it carries its serial number instead
    delivered: bool


class Decoder:
    """Turns the packets of a reader's picture into pictures, and marks the reader if damaged."""

    def __init__(self, reader: Demuxer, threads: int) -> None:
        self._reader = reader
        self._threads = threads
        self._overlap = threads != 1
        self._context = self._configured(reader)
        self._history: dict[int, _Sent] = {}
        self._keyframes: deque[int] = deque()
        self._repeats: set[int] = set()  # serial numbers whose pictures a replay gives again
        self._bytes = 0
        self._begun = False
        self._replayable = True

    def pictures(self, packets: Iterable[av.Packet]) -> Iterator[av.VideoFrame]:
        with ExitStack() as spare:
            for serial, packet in enumerate(chain(packets, [None])):
                if packet is not None:
                    self._remember(serial, packet)
                failed = yield from self._send(packet)
                self._reader.damaged |= failed
                if packet is None:  # PyAV hides an error that follows a good frame
                    recent = list(self._history.values())[-_IN_FLIGHT:]
                    failed = not all(sent.delivered for sent in recent)
                if failed and self._overlap and self._replayable:
                    self._overlap = False
                    reader = spare.enter_context(
                        closing(Demuxer(self._reader.path, self._reader.track))
                    )
                    self._context = self._configured(reader)
                    self._repeats = {n for n, sent in self._history.items() if sent.delivered}
                    for sent in self._history.values():
                        failed = yield from self._send(sent.packet)
                        self._reader.damaged |= failed and not sent.delivered
                    if packet is None:
                        yield from self._send(None)

    def _send(self, packet: av.Packet | None) -> Generator[av.VideoFrame, None, bool]:
        """Yields the pictures that are new, and returns whether decoding failed."""
        try:
            pictures = self._context.decode(packet)
        except Exception:  # PyAV raises more kinds than its own
            return True
        for picture in pictures:
            sent = self._history.get(picture.pts)
            if picture.pts in self._repeats:
                continue
            picture.pts = None if sent is None else sent.pts
            if sent is not None:
                sent.delivered = True
            self._reader.damaged |= picture.is_corrupt
            # A recording that begins between keyframes begins with grey.
            self._begun |= picture.key_frame or not picture.is_corrupt
            if self._begun:
                yield picture
        return False

    def _remember(self, serial: int, packet: av.Packet) -> None:
        self._history[serial] = _Sent(packet, packet.pts, delivered=packet.is_discard)
        self._bytes += packet.size
        packet.pts = serial
        if packet.is_keyframe:
            self._keyframes.append(serial)
        settled = serial - _IN_FLIGHT
        if self._keyframes and self._keyframes[0] <= settled:
            self._forget(self._keyframes.popleft())
            self._replayable = True
        elif self._bytes > _HISTORY_BYTES or not self._overlap:
            self._forget(settled)
            self._replayable = False

    def _forget(self, before: int) -> None:
        while (oldest := next(iter(self._history))) < before:
            self._bytes -= self._history.pop(oldest).packet.size

    def _configured(self, reader: Demuxer) -> Any:
        context = _alpha_decoder(reader.video) or reader.video.codec_context
        context.thread_type = "AUTO" if self._overlap else "SLICE"
        context.thread_count = self._threads or codec_threads(context.width, context.height)
        context.options = {"max_pixels": str(reader.max_pixels)}
        if context.name == "hevc":  # or one lost frame costs all up to the next keyframe
            context.options["flags"] = "+output_corrupt"
        if context.name == "libdav1d" and not self._overlap:  # it has threads of its own
            context.options["max_frame_delay"] = "1"
        return context


def _alpha_decoder(video: Any) -> Any:
    """WebM's transparency lies beside each packet, where FFmpeg's own decoders do not look."""
    name = _ALPHA_DECODERS.get(video.codec_context.name, "")
    is_clear = "1" in (video.metadata.get("alpha_mode"), video.metadata.get("ALPHA_MODE"))
    if not is_clear or name not in av.codecs_available:
        return None
    context = av.CodecContext.create(name, "r")
    for field in ("width", "height", "color_range", "colorspace", "color_primaries", "color_trc"):
        setattr(context, field, getattr(video.codec_context, field))
    return context
