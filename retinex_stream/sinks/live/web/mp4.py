"""Frames to H.264 in an endless MP4, cut into pieces that can be handed to many viewers."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import av

from retinex_stream.core.errors import SinkError
from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import usable_cores
from retinex_stream.media.avframe import recode
from retinex_stream.media.containers import CONTAINERS
from retinex_stream.media.encoding import Encoding
from retinex_stream.media.geometry import resize, side_by_side
from retinex_stream.media.packets import duplicate, shift
from retinex_stream.media.streams import Streams
from retinex_stream.media.writer import Writer
from retinex_stream.sinks.live.banner import print_banner, printable_copy
from retinex_stream.sinks.live.web.clock import StreamClock
from retinex_stream.sinks.live.web.latest_picture import Shown

_LIVE_MP4 = replace(
    CONTAINERS[".mp4"],
    options={"movflags": "empty_moov+default_base_moof+frag_every_frame+skip_trailer"},
)
_CRF, _PRESET = 27, "superfast"
_PIXELS_PER_THREAD = 1 << 20
_TIME_BASE = Fraction(1, 90_000)
_MOST_SOUND = 512  # packets that may wait for the next frame, about 10 s
_VIDEO_TRACK = (1).to_bytes(4)
_IDR = 5  # the type of a keyframe's NAL units


@dataclass(frozen=True)
class Fragment:
    """One frame, or a piece of sound. A viewer starts with the `header` and a keyframe."""

    header: bytes
    data: bytes
    is_keyframe: bool
    time: float  # seconds on the stream's clock
    received: float  # time.monotonic()
    has_notice: bool
    is_sound: bool = False

    @property
    def media_type(self) -> str:
        profile_and_level = self.header.partition(b"avcC")[2][1:4]
        return f'video/mp4; codecs="avc1.{profile_and_level.hex()}"'


class _Tape(bytearray):
    """The writer's source and target. Were that the encoder, the cycle would keep its memory."""

    write = bytearray.extend

    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        self._header = b""
        self._last = (0.0, 0.0, False)
        # The time, arrival and notice of each frame that is still in the muxer.
        self.awaited: deque[tuple[float, float, bool]] = deque()

    def describe(self) -> Streams:
        return self._streams

    def fragments(self) -> Iterator[Fragment]:
        """Takes out those that are whole."""
        start = 0
        while (size := int.from_bytes(self[start : start + 4])) >= 8:
            end, kind = start + size, self[start + 4 : start + 8]
            if end > len(self):
                return
            if kind == b"moov":
                self._header = bytes(self[:end])
            elif kind == b"mdat":
                yield self._fragment(bytes(self[:end]), start + 8)
            else:
                start = end
                continue
            del self[:end]
            start = 0

    def _fragment(self, data: bytes, samples: int) -> Fragment:
        track = data.index(b"tfhd") + 8
        is_sound = data[track : track + 4] != _VIDEO_TRACK
        if not is_sound:
            self._last = self.awaited.popleft()
        time, received, has_notice = self._last
        return Fragment(
            header=self._header,
            data=data,
            is_keyframe=not is_sound and _IDR in _unit_types(data, samples),
            time=time,
            received=received,
            has_notice=has_notice,
            is_sound=is_sound,
        )


class Mp4Encoder:
    """Encodes at one size, on one thread at a time. `before` puts the original on the left.

    With `sound_channels`, any thread may add the camera's packets to `sound`.
    """

    def __init__(
        self, size: tuple[int, int], before: bool, frame_rate: Fraction, *, sound_channels: int = 0
    ) -> None:
        self.sound: deque[av.Packet] = deque(maxlen=_MOST_SOUND)
        self._size = size
        self._before = before
        threads = min(usable_cores(), 1 + (1 + before) * size[0] * size[1] // _PIXELS_PER_THREAD)
        encoding = Encoding("h264", _CRF, _PRESET, threads=threads)
        self._tape = _Tape(Streams(live=True, frame_rate=frame_rate, sound_channels=sound_channels))
        self._writer = Writer(self._tape, _LIVE_MP4, encoding)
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


def _unit_types(data: bytes, start: int) -> Iterator[int]:
    while start + 4 < len(data):
        yield data[start + 4] & 0x1F
        start += 4 + int.from_bytes(data[start : start + 4])
