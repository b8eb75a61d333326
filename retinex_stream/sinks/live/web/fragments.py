"""An endless MP4, cut into pieces that can be handed to many viewers."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from retinex_stream.media.containers import CONTAINERS
from retinex_stream.media.streams import Streams

LIVE_MP4 = replace(
    CONTAINERS[".mp4"],
    options={
        "movflags": "empty_moov+default_base_moof+frag_every_frame+skip_trailer",
        # Cut only at a track's second packet. At its first, FFmpeg gives that one the next's time.
        "min_frag_duration": "1",
    },
)
_VIDEO_TRACK = (1).to_bytes(4)
_SLICE, _IDR = 1, 5  # the types of the NAL units of an ordinary frame and of a keyframe


@dataclass(frozen=True)
class Fragment:
    """One frame, a piece of sound, or both. A viewer starts with the `header` and a keyframe."""

    header: bytes
    data: bytes
    is_keyframe: bool
    time: float  # seconds on the stream's clock
    received: float  # time.monotonic()
    has_notice: bool
    is_sound: bool = False  # and nothing else

    @property
    def media_type(self) -> str:
        profile_and_level = self.header.partition(b"avcC")[2][1:4]
        return f'video/mp4; codecs="avc1.{profile_and_level.hex()}"'


class Tape(bytearray):
    """A writer's source and target. Were that the encoder, the cycle would keep its memory."""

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
            is_keyframe=not is_sound and _is_keyframe(data, samples),
            time=time,
            received=received,
            has_notice=has_notice,
            is_sound=is_sound,
        )


def _is_keyframe(data: bytes, start: int) -> bool:
    while start + 4 < len(data) and (kind := data[start + 4] & 0x1F) != _SLICE:
        if kind == _IDR:
            return True
        start += 4 + int.from_bytes(data[start : start + 4])
    return False
