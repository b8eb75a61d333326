"""The one writer of video: for files, recordings, segments, pipes, streams and joined parts."""

from __future__ import annotations

import logging
import math
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from retinex_stream.core.frame import Frame
from retinex_stream.media.avframe import as_fraction
from retinex_stream.media.containers import PUBLISHED, Container
from retinex_stream.media.encoder import VideoEncoder
from retinex_stream.media.encoding import Encoding
from retinex_stream.media.header_patches import (
    describe_picture,
    display_size,
    hide_tracks,
    projection,
    room_for,
)
from retinex_stream.media.packets import decode_time, duplicate, is_cover, seconds, shift
from retinex_stream.media.profiles import convert_frame, profile_to_leave
from retinex_stream.media.shared_encoder import SharedEncoders, Tap
from retinex_stream.media.streams import Described, Streams
from retinex_stream.media.tags import Extras, add_to_mp4, lasting_tags, mark_as_copy, name_lost
from retinex_stream.media.track_choice import add_tracks
from retinex_stream.media.tracks import Track

log = logging.getLogger(__name__)

# Data reaches the disk within seconds, even while a track of subtitles has nothing to say.
_FILE_OPTIONS = {"flush_packets": "1", "max_interleave_delta": "2000000"}
# A stream's picture waits for its sound only briefly, since someone is watching.
_STREAM_OPTIONS = {"flush_packets": "1", "max_interleave_delta": "200000"}
_MOST_WAITING = 4096  # packets, about 80 s of sound


class Writer:
    """Puts a source's frames and packets into one container after another.

    A packet waits for the frame of its time, so that it lands in the right container. Failures
    of the target are raised as OSError or `av.FFmpegError`; call `abandon` after one.

    Writers of one live source that are given the same `shared` encode it once, where their
    settings agree. The others wait briefly for one that `leads`, so that it loses no frame.
    """

    def __init__(
        self,
        source: Described,
        kind: Container,
        encoding: Encoding,
        *,
        shared: SharedEncoders | None = None,
        leads: bool = False,
    ) -> None:
        resolved = kind.resolve(encoding)  # refuses a codec before anything is written
        self._tap = shared.tap(source, resolved, leads=leads) if shared else None
        self.frames = 0  # written so far, into all containers
        self._source = source
        self._kind = kind
        self._encoding = encoding
        self._waiting: deque[av.Packet] = deque()
        self._is_first = True
        self._profile = profile_to_leave(source.describe().photo)
        self._open: ExitStack | None = None

    @property
    def is_open(self) -> bool:
        return self._open is not None

    @property
    def video_time(self) -> Fraction:
        """Seconds on the container's clock at which the latest frame begins."""
        return self._encoder.time

    def can_start(self, frame: Frame) -> bool:
        """Whether a container can begin at this frame. If not, ask again with the next.

        Only a shared encoder says no, when it has encoded the frame already and not as a keyframe.
        """
        return self._tap is None or self._tap.can_start(convert_frame(frame, self._profile, None))

    def open(
        self,
        target: Any,
        model: Any,
        *,
        rebase: bool = False,
        length: float | None = None,
        options: Mapping[str, str] | None = None,
    ) -> None:
        """Begin a container in a `Path`, or in an object with `write`, which gets no delay.

        `model` is the first frame, not yet written, or else the stream of video that is encoded
        already. With `rebase`, and for any live source, the container's clock starts at that
        frame. `length` is the seconds that it will last at most, and `options` are the muxer's.
        """
        streams, kind = self._source.describe(), self._kind
        is_file = isinstance(target, Path)
        self._zero = seconds(model.pts or 0, model) if rebase or streams.live else Fraction(0)
        while self._zero and self._waiting and decode_time(self._waiting[0]) < self._zero:
            self._waiting.popleft()
        self._end = Fraction(0)  # of the picture so far, on the container's clock
        self._held: av.Packet | None = None
        options = {
            **(_FILE_OPTIONS if is_file else _STREAM_OPTIONS),
            **kind.options,
            **(options or {}),
        }
        with ExitStack() as stack:
            finishing = stack.enter_context(ExitStack())  # runs once the container is closed
            name = f"file:{target}" if is_file else target
            self._output = av.open(name, "w", format=kind.format, container_options=options)
            stack.enter_context(self._output)
            video = self._add_video(model, streams, live=streams.live or not is_file)
            self._output.metadata.update(lasting_tags(streams.tags))
            video.metadata.update(lasting_tags(streams.video_tags))
            if is_file and not streams.live:  # a camera's recording cannot be made again
                mark_as_copy(self._output)
            self._add_chapters(streams, length or math.inf)
            given = stack.enter_context(streams.open_tracks())
            self._tracks: dict[int, Track] = add_tracks(
                self._output, given, streams, kind, is_first=self._is_first
            )
            extras = streams.extras.fitted(model.width / model.height)
            if streams.extras.view and not extras.view:
                video.metadata.pop("stereo_mode", None)
            if self._is_first:
                name_lost({} if kind.holds_tags else streams.tags, extras, kind)
            if is_file:
                self._plan_patches(target, video, streams, extras, finishing)
            self._output.start_encoding()
            self._open, self._is_first = stack.pop_all(), False

    def write(self, frame: Frame, *, keyframe: bool = False) -> None:
        frame = convert_frame(frame, self._profile, None)
        if self._zero and frame.pts is not None and self._tap is None:  # a tap shifts its packets
            frame = replace(frame, pts=frame.pts - round(self._zero / seconds(1, frame)))
        for packet in self._encoder.encode(frame, keyframe=keyframe):
            self._mux_video(packet)
        self._release(self._encoder.time)
        for track in self._tracks.values():
            self._output.mux(list(track.keep_up(self._encoder.time)))

    def write_encoded(self, packet: av.Packet) -> None:
        """Take a packet of the video whose stream was the model."""
        packet.stream = self._output.streams[0]
        self._release(decode_time(packet))
        self._mux_video(packet)

    def write_packet(self, packet: av.Packet) -> None:
        """Take a packet of another track, whether or not a container is open."""
        self._waiting.append(packet)
        if self.is_open and len(self._waiting) > _MOST_WAITING:  # the picture has ended early
            self._mux_other(self._waiting.popleft())

    def close(self, following: Frame | None = None) -> None:
        """Finish the container. Packets from the time of `following` on wait for the next one."""
        stack, self._open = self._open, None
        if following is None and self._tap is not None:
            self._tap.leave()
        if stack is None:
            return
        with stack:
            for packet in self._encoder.flush() if self._encodes else ():
                self._mux_video(packet)
            if self._held is not None:
                held = self._held  # an encoder may end on a B-frame all the same
                held.duration = round(self._end / seconds(1, held)) - (held.pts or 0)
                self._output.mux(held)
            if following is not None:
                self._release(seconds(following.pts or 0, following) - self._zero)
            else:  # a camera's sound ends with its picture, and a file's is kept whole
                self._release(self._end if self._source.describe().live else math.inf)
            for track in self._tracks.values():
                self._output.mux(list(track.flush(self._end)))

    def abandon(self) -> None:
        """Let go of the waiting packets, and of any container, without finishing it."""
        stack, self._open = self._open, None
        self._waiting.clear()
        if self._tap is not None:
            self._tap.leave()
        with suppress(OSError, av.FFmpegError), stack or ExitStack():
            pass

    def _add_video(self, model: Any, streams: Streams, *, live: bool) -> Any:
        self._encodes = isinstance(model, Frame)
        self._encoder: VideoEncoder | Tap
        if self._encodes and self._tap is not None:
            self._encoder = self._tap
            return self._tap.add_stream(self._output, convert_frame(model, self._profile, None))
        if self._encodes:
            plain = streams.live or self._kind is PUBLISHED
            self._encoder = VideoEncoder(
                self._output,
                model,
                self._kind.resolve(self._encoding, 8 if plain else model.depth),
                frame_rate=streams.frame_rate,
                sample_aspect=streams.sample_aspect,
                live=live,
                plain=plain,
            )
            return self._encoder.stream
        stream: Any = self._output.add_stream_from_template(model, opaque=True)
        context = stream.codec_context
        context.framerate, context.field_order = model.guessed_rate, 1  # progressive
        context.color_range = model.codec_context.color_range or 1  # H.264 omits "limited"
        if model.sample_aspect_ratio:
            context.sample_aspect_ratio = model.sample_aspect_ratio
        if model.codec_context.codec_tag == "hvc1" and self._kind.is_mp4:
            context.codec_tag = "hvc1"
        return stream

    def _add_chapters(self, streams: Streams, length: float) -> None:
        chapters: list[Any] = []
        for start, end, tags in streams.chapters:
            first, last = max(float(start - self._zero), 0), min(float(end - self._zero), length)
            if first < last:
                times = {"start": round(first * 1000), "end": round(last * 1000)}
                numbered = {"id": len(chapters) + 1, "time_base": Fraction(1, 1000)}
                chapters.append({"metadata": tags, **times, **numbered})
        if chapters and self._kind.holds_tags:
            self._output.set_chapters(chapters)
        elif chapters and self._is_first:
            log.warning("left out the chapters")

    def _plan_patches(
        self, path: Path, video: Any, streams: Streams, extras: Extras, finishing: ExitStack
    ) -> None:
        if self._kind.is_mp4:
            finishing.callback(lambda: add_to_mp4(path, streams.tags, extras, self._end))
        elements, context = projection(extras.view), video.codec_context
        if (aspect := as_fraction(context.sample_aspect_ratio) or 1) != 1:
            elements |= display_size(round(context.width * aspect), context.height)
        if elements and self._kind.is_matroska:
            video.metadata["title"] = video.metadata.get("title", "") + room_for(elements)
            finishing.callback(describe_picture, path, elements)
        if covers := [stream.index + 1 for stream in self._output.streams if is_cover(stream)]:
            finishing.callback(hide_tracks, path, covers)

    def _mux_video(self, packet: av.Packet) -> None:
        self.frames += 1
        self._end = max(self._end, seconds((packet.pts or 0) + (packet.duration or 0), packet))
        # A muxer that makes a fragment of each frame holds one back itself.
        if not self._kind.is_mp4 or "frag_every_frame" in self._kind.options.get("movflags", ""):
            self._output.mux(packet)
            return
        # MP4 has only durations, so a frame's is not known until the next frame has come.
        held, self._held = self._held, packet
        if held is not None:
            if packet.dts is not None and held.dts is not None:
                held.duration = packet.dts - held.dts
            self._output.mux(held)

    def _release(self, until: Fraction | float) -> None:
        while self._waiting and decode_time(self._waiting[0]) < until + self._zero:
            self._mux_other(self._waiting.popleft())

    def _mux_other(self, packet: av.Packet) -> None:
        if track := self._tracks.get(packet.stream_index):
            self._output.mux(list(track.convert(shift(duplicate(packet), self._zero))))
