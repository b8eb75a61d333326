"""Video on standard output: MPEG-TS with sound, or uncompressed Y4M."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

import av

from retinex_stream.core.errors import OptionError, SinkError
from retinex_stream.core.frame import Frame
from retinex_stream.media.avframe import recode
from retinex_stream.media.containers import CONTAINERS
from retinex_stream.media.encoding import Encoding
from retinex_stream.media.geometry import resize
from retinex_stream.media.shared_encoder import SharedEncoders
from retinex_stream.media.streams import USUAL_RATE, Described
from retinex_stream.media.writer import Writer
from retinex_stream.sinks.base import Sink
from retinex_stream.sinks.live.pipe_writer import PipeWriter

_STDOUT = 1


class _StdoutSink(Sink):
    def __init__(self, source: Described) -> None:
        if os.isatty(_STDOUT):
            raise OptionError(
                '"-" writes video to standard output, which is a terminal; add a pipe'
            )
        self._source = source
        self._pipe = PipeWriter(_STDOUT, lambda: source.describe().interrupted)

    def close(self, complete: bool) -> None:
        self._pipe.release()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, av.FFmpegError) as error:
            if self._source.describe().interrupted:
                return  # Ctrl-C has ended the reader too, or an earlier failure is being reported
            if error.errno == errno.EPIPE:
                raise SinkError("the program reading standard output has closed it") from None
            raise SinkError(f"cannot write to standard output: {error.strerror}") from None


class TransportStreamSink(_StdoutSink):
    def __init__(
        self, source: Described, encoding: Encoding, shared: SharedEncoders | None = None
    ) -> None:
        self._writer = Writer(source, CONTAINERS[".ts"], encoding, shared=shared)
        super().__init__(source)

    def write(self, frame: Frame, original: Frame) -> None:
        with self._writing():
            if not self._writer.is_open:
                if not self._writer.can_start(frame):
                    return
                self._writer.open(self._pipe, frame)
            self._writer.write(frame)
            self.frames_written = self._writer.frames

    def write_packet(self, packet: av.Packet) -> None:
        with self._writing():
            self._writer.write_packet(packet)

    def close(self, complete: bool) -> None:
        try:
            with self._writing():
                self._writer.close()
        finally:
            self.frames_written = self._writer.frames
            super().close(complete)


class Y4mSink(_StdoutSink):
    """Y4M has no timestamps, so a live source's frames are repeated or skipped to keep time."""

    def __init__(self, source: Described) -> None:
        super().__init__(source)
        self._first: Frame | None = None
        self._picture = b""
        self._written = 0

    def write(self, frame: Frame, original: Frame) -> None:
        with self._writing():
            self._write(frame)

    def _write(self, frame: Frame) -> None:
        streams = self._source.describe()
        rate = streams.frame_rate or USUAL_RATE
        if self._first is None:
            is_yuv = frame.layout == "yuv"
            self._first = recode(
                frame, "yuv420p", full_range=frame.full_range and is_yuv, matrix=frame.matrix
            )
            self._rate, aspect = rate, streams.sample_aspect
            self._pipe.write(
                f"YUV4MPEG2 W{frame.width} H{frame.height} F{rate.numerator}:{rate.denominator} Ip "
                f"A{aspect.numerator}:{aspect.denominator} C420mpeg2 "
                f"XCOLORRANGE={'FULL' if self._first.full_range else 'LIMITED'}\n".encode()
            )
        first = self._first
        if streams.live:
            due = ((frame.time or 0) - (first.time or 0)) * self._rate
            if self._written > due + 1:
                return
            while self._written < due - 0.9 and not self._source.describe().interrupted:
                self._repeat()
        frame = resize(frame, first.width, first.height)
        frame = recode(frame, "yuv420p", full_range=first.full_range, matrix=first.matrix)
        self._picture = b"".join([b"FRAME\n", *(plane.tobytes() for plane in frame.planes)])
        self._repeat()

    def _repeat(self) -> None:
        self._pipe.write(self._picture)
        self._written += 1
        self.frames_written = self._written
