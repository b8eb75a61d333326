"""Reading a container that cannot be trusted to keep flowing, and decoding what comes."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from threading import Event
from typing import Any

import av
from av.codec.context import Flags
from av.container import InputContainer

from retinex_stream.core.freshness import StallTimer
from retinex_stream.core.limits import MAX_VIDEO_PIXELS, library_threads
from retinex_stream.media.avframe import as_fraction
from retinex_stream.media.upright import Upright
from retinex_stream.sources.live.connection import Feed, Media, Outage, plausible_rate
from retinex_stream.sources.live.damage import Damage

_KEYFRAME_PATIENCE = 12.0  # seconds; a stream that refreshes gradually has no keyframes at all
_PICTURE_PATIENCE = 30.0  # seconds after a keyframe for which nothing may decode
_LONGEST_GOP = 300.0  # seconds; a smart codec may send one keyframe a minute, or fewer
_KEYFRAME_NOTICE = 2.0  # seconds of video without a picture, after which the wait is said
_HELD_PACKETS = 4  # a decoder may take this many before its first picture, to reorder them
_KEYFRAME_FIX = "shorten the camera's keyframe interval, or turn off its smart codec"
_BUSY_PAUSE = 0.005  # seconds; a webcam with no frame ready says "try again"
_BUSY_LIMIT = 2.0  # seconds of decoding without a rest, after which frames are skipped
_HELD_SOUNDS = 4096  # pieces of about 20 ms that may wait for the next picture
_REAL_WAIT = 0.001  # seconds; a queued packet comes sooner
_REST = 0.04  # seconds of such waits in all, which show that the reader has caught up


class NoVideo(Outage):
    """The connection is open, but the watchdog saw no video on it."""


class NoPicture(Outage):
    """Video arrives and gives no picture, so the link is not at fault."""


class LiveReader:
    """The pictures and sound of one open container.

    `watchdog` is the seconds allowed between video packets. FFmpeg's own timeout cannot serve,
    since sound restarts it. None is for a pipe, which may rest for as long as it likes.
    `patience` is the seconds allowed before the first, if that is longer.
    """

    def __init__(
        self,
        container: InputContainer,
        feed: Feed,
        *,
        audio: bool,
        watchdog: float | None,
        patience: float = 0.0,
    ) -> None:
        self.pictures = 0
        self._container = container
        self._feed = feed
        self._watchdog = watchdog
        self._patience = patience  # 0 once video has come
        self._silence = StallTimer(max(watchdog or math.inf, patience))  # of the video
        if not container.streams.video:
            raise Outage("it carries no video; check the path of the stream")
        self._video: Any = container.streams.best("video") or container.streams.video[0]
        if self._video.codec_context is None:
            raise Outage("its video codec cannot be decoded; set the camera to H.264 or H.265")
        self._video.codec_context.options = {"max_pixels": str(MAX_VIDEO_PIXELS)}
        self._video.codec_context.thread_count = library_threads()
        sounds = [stream for stream in container.streams.audio if audio and stream.codec_context]
        self._streams = [self._video, *sounds[:1]]
        for stream in container.streams:
            if stream not in self._streams:
                stream.discard = av.stream.Discard.all  # so that HLS fetches no other variant
        feed.sound_channels = (sounds[0].codec_context.channels or 2) if sounds else 0
        self._opened = self._last_picture = self._rested = time.monotonic()
        self._needs_keyframe = watchdog is not None
        self._has_keyframes = False  # after the first, and so places to resume from
        self._skipping = False
        self._fruitless = 0  # video packets since the latest picture
        self._fruitless_keyframe: float | None = None  # when the first keyframe among them came
        self._damage = Damage(feed, video_codec=self._video.codec_context.name)
        self._sounds: deque[av.AudioFrame] = deque(maxlen=_HELD_SOUNDS)

    def media(self, stopped: Event, *, timed: bool = True) -> Media:
        """Without `timed`, the timestamps are made up by FFmpeg, and so are left out."""
        feed, video = self._feed, self._video
        upright = Upright(feed.label, deinterlace=feed.deinterlace, tone_map=True, threads=1)
        for frame in upright.frames(self._pictures(stopped)):
            if not self.pictures:
                feed.frame_rate = plausible_rate(video.average_rate, video.codec_context.framerate)
                aspect = as_fraction(video.codec_context.sample_aspect_ratio) or Fraction(1)
                feed.sample_aspect = 1 / aspect if upright.transposed else aspect
                # H.265 would withhold every picture from a lost frame to the next keyframe.
                video.codec_context.flags |= Flags.output_corrupt
            self.pictures += 1
            frame = self._damage.conceal(frame)
            yield frame if timed else replace(frame, pts=None)
            self._last_picture = time.monotonic()
            yield from self._take_sounds()
        yield from self._take_sounds()

    def _take_sounds(self) -> Iterator[av.AudioFrame]:
        while self._sounds:
            yield self._sounds.popleft()

    def _pictures(self, stopped: Event) -> Iterator[av.VideoFrame]:
        for packet in self._packets(stopped):
            if packet.stream is not self._video:
                self._sounds.extend(decode(packet))
                continue
            self._fruitless += 1
            if not self._should_skip(packet):
                if packet.is_keyframe and self._fruitless_keyframe is None:
                    self._fruitless_keyframe = time.monotonic()
                for picture in filter(self._is_whole, decode(packet)):
                    self._fruitless, self._fruitless_keyframe = 0, None
                    self._damage.note(picture)
                    yield picture
            self._check_decoding()

    def _packets(self, stopped: Event) -> Iterator[av.Packet]:
        packets = self._container.demux(self._streams)
        waited = 0.0
        self._silence.start()
        while not stopped.is_set():
            asked = time.monotonic()
            try:
                packet = next(packets)
            except (StopIteration, IndexError):  # PyAV's end, if a stream began after the opening
                return
            except BlockingIOError:
                stopped.wait(_BUSY_PAUSE)
                packet, packets = None, self._container.demux(self._streams)
            except av.FFmpegError:
                self._check_watchdog()
                if not self._timed_out(asked):
                    raise
                packet = None
            # Checked first: a timeout flushes out the last packet, whose picture is old by now.
            self._check_watchdog()
            if self._timed_out(asked) and not (packet and packet.size):
                # FFmpeg's timeout is the watchdog's, and the first picture may take longer.
                packet, packets = None, self._container.demux(self._streams)
            now = time.monotonic()
            waited += now - asked if now - asked > _REAL_WAIT else 0
            if waited > _REST:
                self._rested, waited = now, 0.0
            if packet is not None:
                yield packet
                if packet.stream is self._video:
                    self._patience = 0.0
                    self._silence = StallTimer(self._watchdog or math.inf).start()

    def _timed_out(self, asked: float) -> bool:
        return self._watchdog is not None and time.monotonic() - asked >= self._watchdog

    def _check_watchdog(self) -> None:
        if self._silence.is_stalled:
            raise no_video(self._silence.limit)

    def _check_decoding(self) -> None:
        now = time.monotonic()
        if self._patience:  # the first video packet: the wait for a picture starts here
            self._last_picture = now
        if self._watchdog is None or self._fruitless <= _HELD_PACKETS:
            return
        if self._fruitless_keyframe is not None:
            if now - self._fruitless_keyframe > _PICTURE_PATIENCE:
                raise NoPicture("its video does not decode; turn off encryption on the camera")
        elif now - self._last_picture > _LONGEST_GOP:
            raise NoPicture(f"no keyframe came for {_LONGEST_GOP:g} s; {_KEYFRAME_FIX}")
        elif now - self._last_picture > _KEYFRAME_NOTICE:
            self._feed.announce(f"waiting for a keyframe; to start sooner, {_KEYFRAME_FIX}")

    def _should_skip(self, packet: av.Packet) -> bool:
        """When decoding cannot keep up, drain the queue unread and resume at a keyframe."""
        if self._feed.pace is not None or not self._has_keyframes:
            return False
        is_behind = time.monotonic() - self._rested > _BUSY_LIMIT
        self._skipping = is_behind or (self._skipping and not packet.is_keyframe)
        self._feed.skipped += self._skipping
        return self._skipping

    def _is_whole(self, picture: av.VideoFrame) -> bool:
        """False for the grey pictures that a decoder makes up when it joins between keyframes."""
        self._has_keyframes |= bool(picture.key_frame and self.pictures)
        if picture.key_frame or time.monotonic() - self._opened > _KEYFRAME_PATIENCE:
            self._needs_keyframe = False
        return not self._needs_keyframe


def no_video(seconds: float) -> NoVideo:
    return NoVideo(f"no video came for {seconds:g} s; check the camera and its link")


def decode(packet: av.Packet) -> list[Any]:
    try:
        return packet.decode()
    except Exception:
        return []  # a damaged packet; the decoder recovers by the next keyframe
