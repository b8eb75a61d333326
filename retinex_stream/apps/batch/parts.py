"""Splits a long file at keyframes, and joins the enhanced parts without encoding again."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from retinex_stream.core.errors import SinkError
from retinex_stream.core.frame import Frame
from retinex_stream.media.containers import container_for
from retinex_stream.media.encoding import DEFAULT_ENCODING, Encoding
from retinex_stream.media.packets import decode_time, seconds
from retinex_stream.media.writer import Writer
from retinex_stream.sinks.file.staging import writing
from retinex_stream.sinks.file.video import VideoFile
from retinex_stream.sources.file.demuxer import Demuxer
from retinex_stream.sources.file.video import FileSource

Span = tuple[Fraction, Fraction | None]  # seconds; None is the end of the file


@dataclass
class EncodedPart:
    path: Path  # picture only
    frames: int
    begin: Fraction  # seconds into the whole
    shift: Fraction  # seconds to add to the file's timestamps


def find_cuts(source: FileSource, length: float) -> list[Fraction]:
    """The times of keyframes at least `length` seconds apart.

    There are none in a short file, nor in one where a time does not name just one frame.
    """
    if source.describe().photo or (source.duration or float("inf")) < 1.5 * length:
        return []
    cuts, latest = [Fraction(0)], Fraction(-1)
    with closing(source.reader()) as reader:
        if reader.video.start_time is None:
            return []
        for packet in reader.packets({reader.video.index}, Fraction(0)):
            if packet.pts is None and not packet.is_keyframe:
                continue
            if packet.pts is None or reader.clock_jumped:
                return []
            time = seconds(packet.pts, packet)
            if packet.is_keyframe and time <= cuts[-1] and len(cuts) > 1:
                return []
            latest = max(latest, time)
            if packet.is_keyframe and time >= cuts[-1] + length:
                cuts.append(time)
    return [cut for cut in cuts[1:] if latest - cut >= length / 4]


class PartFile(VideoFile):
    """Takes the frames of a run that fall in `span`, and has the format of `model`."""

    def __init__(
        self, path: Path, source: FileSource, encoding: Encoding, model: Frame, span: Span
    ) -> None:
        super().__init__(path, source, encoding, overwrite=False)
        self.part = EncodedPart(path, 0, span[0], source.start)
        self._start, self._model, self._span = source.start, model, span

    def write(self, frame: Frame, original: Frame) -> None:
        time, (begin, end) = self._start + seconds(frame.pts or 0, frame), self._span
        if time < begin or (end is not None and time >= end):
            return
        if not self.part.frames:
            # MP4 holds times exactly if they start at 0. Matroska rounds every time.
            exact = self._path.suffix == ".mp4"
            self._begin(replace(self._model, pts=frame.pts), rebase=exact)
            self.part.shift = time if exact else self._start
        self.part.frames += 1
        super().write(frame, original)

    def close(self, complete: bool) -> None:
        self._finish(publish=complete)


def join(parts: list[EncodedPart], source: FileSource, path: Path) -> None:
    """Write the parts' picture and the source's other tracks to `path`."""
    writer = Writer(source, container_for(path), DEFAULT_ENCODING)
    with (
        writing(path),
        closing(Demuxer(parts[0].path)) as model,
        closing(source.reader()) as track_reader,
        closing(writer),
    ):
        writer.open(path, model.video)
        pictures = ((writer.write_encoded, packet) for packet in _in_sequence(parts, model.video))
        others = ((writer.write_packet, packet) for packet in source.track_packets(track_reader))
        for write, packet in heapq.merge(pictures, others, key=lambda pair: decode_time(pair[1])):
            write(packet)


def _in_sequence(parts: list[EncodedPart], model: Any) -> Iterator[av.Packet]:
    last_dts = None
    for part in parts:
        with closing(Demuxer(part.path)) as reader:
            if reader.video.codec_context.extradata != model.codec_context.extradata:
                raise SinkError("the workers' encoders differ; install the same av on all of them")
            for packet in reader.packets({reader.video.index}, -part.shift - reader.origin):
                # At a variable rate, a part's first decoding times may reach back into the last.
                if last_dts is not None and packet.dts is not None:
                    packet.dts = max(packet.dts, last_dts + round(1 / (1000 * seconds(1, packet))))
                last_dts = packet.dts
                yield packet
