"""One encoder for all the outputs of a camera whose settings agree.

It has no thread. The first output to bring a frame encodes it, and the others find its packet
among the recent ones. The lock is never held while an output writes, so a stuck one holds nothing.
"""

from __future__ import annotations

import io
from collections import deque
from dataclasses import replace
from fractions import Fraction
from threading import Condition
from typing import Any

import av
from av.container import OutputContainer

from retinex_stream.core.frame import Frame
from retinex_stream.media.encoder import VideoEncoder, tag_for_apple
from retinex_stream.media.encoding import Encoding
from retinex_stream.media.packets import duplicate, seconds, shift
from retinex_stream.media.streams import Described

_PROMPT_CODECS = ("h264", "h265")  # in software, these give each live frame's packet at once
_KEPT = 32  # packets; twice the frames that may wait for an output
_PATIENCE = 0.3  # seconds for which the other outputs wait for a leading one to encode a frame


class SharedEncoders:
    """The encoders of one pipeline, whose frames must have times that rise."""

    def __init__(self) -> None:
        self._encoders: dict[Encoding, _SharedEncoder] = {}

    @property
    def is_running(self) -> bool:
        """Whether any output is encoding just now."""
        return any(encoder.taps for encoder in list(self._encoders.values()))

    def tap(self, source: Described, encoding: Encoding, *, leads: bool) -> Tap | None:
        """None for a file, or for an encoder that holds frames back, as neither can be joined."""
        encoding = replace(encoding, codec=encoding.codec or "h264")
        if not source.describe().live or encoding.hwaccel or encoding.codec not in _PROMPT_CODECS:
            return None
        return Tap(self._encoders.setdefault(encoding, _SharedEncoder(encoding)), source, leads)


class _SharedEncoder:
    """Runs while it has taps. They hold `changed` whenever they use it."""

    def __init__(self, encoding: Encoding) -> None:
        self.changed = Condition()
        self.taps: set[Tap] = set()
        self.recent: deque[tuple[int, av.Packet]] = deque(maxlen=_KEPT)  # with their numbers
        self.is_leader_late = False
        self.video: VideoEncoder | None = None
        self._encoding = encoding
        self._count = 0
        self._keyframes_due: set[Fraction] = set()

    def has_passed(self, frame: Frame) -> bool:
        return bool(self.recent) and _time(self.recent[-1][1]) >= _time(frame)

    def keyframe_times(self) -> list[Fraction]:
        return [_time(packet) for _, packet in self.recent if packet.is_keyframe]

    def ask_for_keyframe(self, frame: Frame) -> None:
        """See that there is one at this frame or after it."""
        if all(time < _time(frame) for time in self.keyframe_times()):
            self._keyframes_due.add(_time(frame))

    def encode(self, frame: Frame, source: Described) -> None:
        if self.video is None:
            streams = source.describe()
            # Nothing is written to this. It makes the encoder keep its headers apart.
            holder = av.open(io.BytesIO(), "w", format="nut")
            self.video = VideoEncoder(
                holder,
                frame,
                self._encoding,
                frame_rate=streams.frame_rate,
                sample_aspect=streams.sample_aspect,
                live=True,
                plain=True,
            )
            holder.start_encoding()  # which puts them into the stream
        due = {time for time in self._keyframes_due if time <= _time(frame)}
        self._keyframes_due -= due
        for packet in self.video.encode(frame, keyframe=bool(due)):
            self._count += 1
            self.recent.append((self._count, packet))
        self.changed.notify_all()

    def remove(self, tap: Tap) -> None:
        self.taps.discard(tap)
        if not self.taps and self.video is not None:
            self.video.stream.container.close()
            self.video = None
            self.recent.clear()
        self.changed.notify_all()


class Tap:
    """One output's use of a shared encoder. To a `Writer` it is an encoder of its own.

    It gives every packet up to the frame that it is asked for, even of frames that this output
    missed. If those are no longer kept, it goes on from a keyframe.
    """

    def __init__(self, shared: _SharedEncoder, source: Described, leads: bool) -> None:
        self.leads = leads
        self.time = Fraction(0)  # seconds at which the latest packet begins
        self._shared = shared
        self._source = source
        self._next = 0  # the number of the packet that can follow the latest
        self._zero = Fraction(0)
        self._stream: Any = None

    def can_start(self, frame: Frame) -> bool:
        """True if the frame is, or can be made, a keyframe. If not, a later one will be."""
        with self._shared.changed:
            self._reach(frame, keyframe=True)
            return _time(frame) in self._shared.keyframe_times()

    def add_stream(self, output: OutputContainer, first: Frame) -> Any:
        """Begin the video of a container, whose clock starts at this frame."""
        with self._shared.changed:
            self._reach(first, keyframe=True)
            assert self._shared.video is not None
            model = self._shared.video.stream
            self._stream = output.add_stream_from_template(model, opaque=True)
            self._stream.time_base = self._shared.video.time_base
            self._stream.codec_context.framerate = model.codec_context.framerate
        tag_for_apple(self._stream, output)
        self._zero = _time(first)
        self._next, self.time = 0, Fraction(0)
        return self._stream

    def encode(self, frame: Frame, *, keyframe: bool = False) -> list[av.Packet]:
        """`keyframe` applies to the first frame that is not yet encoded."""
        shared, due, until = self._shared, [], _time(frame)
        with shared.changed:
            self._reach(frame, keyframe=keyframe)
            for number, packet in shared.recent:
                follows = number == self._next or (number > self._next and packet.is_keyframe)
                if follows and self._zero <= _time(packet) <= until:
                    due.append(shift(duplicate(packet), self._zero))
                    self._next = number + 1
            if self._next < shared.recent[0][0]:
                shared.ask_for_keyframe(frame)
        for packet in due:
            packet.stream, self.time = self._stream, _time(packet)
        return due

    def flush(self) -> list[av.Packet]:
        return []

    def leave(self) -> None:
        with self._shared.changed:
            self._shared.remove(self)

    def _reach(self, frame: Frame, *, keyframe: bool) -> None:
        """See that the encoder has got as far as this frame."""
        shared = self._shared
        shared.taps.add(self)
        if self.leads and not (shared.recent and _time(shared.recent[-1][1]) > _time(frame)):
            shared.is_leader_late = False
        if keyframe:
            shared.ask_for_keyframe(frame)
        # An output that has skipped frames would take the encoder past those that wait for others.
        while not (self.leads or shared.is_leader_late or shared.has_passed(frame)):
            if not any(tap.leads for tap in shared.taps):
                break
            shared.is_leader_late = not shared.changed.wait(_PATIENCE)
        if not shared.has_passed(frame):
            shared.encode(frame, self._source)


def _time(timed: Frame | av.Packet) -> Fraction:
    return seconds(timed.pts or 0, timed)
