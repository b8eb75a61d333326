"""Frames to H.264 in an endless MP4: by an encoder of its own, or by the recording's."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np

from retinex_stream.core.errors import SinkError
from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import usable_cores
from retinex_stream.media.avframe import recode
from retinex_stream.media.encoding import DEFAULT_ENCODING, Encoding
from retinex_stream.media.geometry import resize, side_by_side
from retinex_stream.media.packets import duplicate, shift
from retinex_stream.media.shared_encoder import SharedEncoders
from retinex_stream.media.streams import Streams
from retinex_stream.media.writer import Writer
from retinex_stream.sinks.live.banner import print_banner, printable_copy
from retinex_stream.sinks.live.web.clock import StreamClock
from retinex_stream.sinks.live.web.fragments import LIVE_MP4, Fragment, Tape
from retinex_stream.sinks.live.web.latest_picture import Shown

_CRF, _PRESET = 27, "superfast"
_TILE_PRESET = "ultrafast"  # half the time, for a third more bytes of a picture that has few
_PIXELS_PER_THREAD = 1 << 20
_TIME_BASE = Fraction(1, 90_000)
_MOST_SOUND = 512  # packets that may wait for the next frame, about 10 s


class Mp4Encoder:
    """Encodes at one size, on one thread at a time. `before` puts the original on the left.

    With `sound_channels`, any thread may add the camera's packets to the queue `sound`.
    """

    def __init__(
        self,
        size: tuple[int, int],
        before: bool,
        frame_rate: Fraction,
        *,
        sound_channels: int = 0,
        is_tile: bool = False,
    ) -> None:
        self.sound: deque[av.Packet] = deque(maxlen=_MOST_SOUND)
        self._size = size
        self._before = before
        threads = min(usable_cores(), 1 + (1 + before) * size[0] * size[1] // _PIXELS_PER_THREAD)
        encoding = Encoding("h264", _CRF, _TILE_PRESET if is_tile else _PRESET, threads=threads)
        self._tape = Tape(Streams(live=True, frame_rate=frame_rate, sound_channels=sound_channels))
        self._writer = Writer(self._tape, LIVE_MP4, encoding)
        self._clock = StreamClock(frame_rate)
        self._owes_keyframe = False
        self._received: float | None = None  # of the picture that the clock saw last
        self._last: tuple[Shown, str, Frame] | None = None

    def encode(self, shown: Shown, notice: str, now: float, keyframe: bool) -> list[Fragment]:
        """Gives the frame before this one, since an MP4 must say how long each frame lasts."""
        clock, is_repeat = self._clock, shown.received == self._received
        time = clock.repeat(now) if is_repeat else clock.place(shown.frame.time, now)
        self._received = shown.received
        self._owes_keyframe |= keyframe
        if time is None:
            return []
        if self._last is None or self._last[0] is not shown or self._last[1] != notice:
            self._last = (shown, notice, self._compose(shown, notice))
        frame = replace(
            self._last[2], pts=round(time / _TIME_BASE), duration=0, time_base=_TIME_BASE
        )
        self._tape.awaited.append((float(time), shown.received, bool(notice)))
        try:
            if not self._writer.is_open:
                self._writer.open(self._tape, frame)
            while self.sound:
                packet = duplicate(self.sound.popleft())
                self._writer.write_packet(shift(packet, Fraction(clock.offset)))
            self._writer.write(frame, keyframe=self._owes_keyframe)
        except av.FFmpegError as error:
            raise SinkError(f"the picture cannot be encoded ({error.strerror})") from None
        self._owes_keyframe = False
        return list(self._tape.fragments())

    def close(self) -> None:
        self._writer.abandon()

    def _compose(self, shown: Shown, notice: str) -> Frame:
        frame = self._fitted(shown.frame)
        if notice:
            print_banner(frame := printable_copy(frame), notice)
        return side_by_side(self._fitted(shown.original), frame) if self._before else frame

    def _fitted(self, frame: Frame) -> Frame:
        # Browsers differ over untagged and full-range video.
        matrix = frame.assumed_matrix
        return recode(resize(frame, *self._size), "yuv420p", full_range=False, matrix=matrix)


class SharedMp4:
    """Takes the packets that a recording or a publisher makes anyway, so it can add nothing.

    A picture is neither repeated nor given a notice. That suits the page, which draws its own.
    """

    def __init__(self, shared: SharedEncoders, camera: Streams) -> None:
        self._tape = Tape(replace(camera, sound_channels=0))
        self._writer = Writer(self._tape, LIVE_MP4, DEFAULT_ENCODING, shared=shared)
        self._number = 0  # of the latest picture
        self._time = 0.0
        self._owes_keyframe = False

    def encode(self, shown: Shown, notice: str, now: float, keyframe: bool) -> list[Fragment]:
        writer, frame = self._writer, shown.frame
        self._owes_keyframe |= keyframe
        if shown.number == self._number or not shown.is_enhanced:
            return []
        self._number, before = shown.number, writer.frames
        try:
            if not writer.is_open:
                if not writer.can_start(frame):
                    return []
                writer.open(self._tape, frame)
            writer.write(frame, keyframe=self._owes_keyframe)
        except av.FFmpegError as error:
            raise SinkError(f"the picture cannot be encoded ({error.strerror})") from None
        # Frames that were missed here are written too.
        times = np.linspace(self._time, float(writer.video_time), writer.frames - before + 1)
        self._tape.awaited += [(time, shown.received, False) for time in times[1:].tolist()]
        self._time, self._owes_keyframe = float(writer.video_time), False
        return list(self._tape.fragments())

    def close(self) -> None:
        self._writer.abandon()
