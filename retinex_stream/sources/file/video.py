"""A video file or a still as a source."""

from __future__ import annotations

import heapq
import logging
import math
import os
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import chain, dropwhile, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import av

from retinex_stream.core.errors import RetinexError, SourceError
from retinex_stream.core.frame import Frame
from retinex_stream.media.avframe import as_fraction
from retinex_stream.media.packets import decode_time, is_cover, seconds
from retinex_stream.media.streams import Chapter, SoundFormat, Streams
from retinex_stream.media.tags import Extras
from retinex_stream.media.upright import Upright
from retinex_stream.sources.base import Source
from retinex_stream.sources.file.decoder import Decoder
from retinex_stream.sources.file.demuxer import Demuxer, cause_of, open_accelerated
from retinex_stream.sources.file.faults import nothing_decoded, warn_of_damage
from retinex_stream.sources.file.photo.formats import is_photo
from retinex_stream.sources.file.sound_changes import changed_formats, may_change
from retinex_stream.sources.file.span import Span
from retinex_stream.sources.file.stated_picture import at_full_scale, stated_margins
from retinex_stream.sources.file.timing import (
    DEFAULT_RATE,
    clipped,
    exact_rate,
    nominal_rate,
    timed,
)
from retinex_stream.sources.file.video_tags import VideoTags, track_tags

if TYPE_CHECKING:
    from retinex_stream.sources.file.photo.file import PhotoFile

log = logging.getLogger(__name__)

Item = TypeVar("Item")


class FileSource(Source):
    """Every frame of a file, upright, with the packets of its other tracks between.

    Time 0 is `start` seconds into the file. `full_range` overrides the range tag, `frame_rate`
    times frames that have no timestamps, and `tracks=False` reads the picture alone. `track` is
    the number of the video track, and `metadata=False` leaves out dates, places and other tags.
    The frames of the `run_in` seconds before `start` come first, with times below 0.
    The first frame is decoded at once, so a file that cannot be read fails here.
    """

    refills = False

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        start: float | Fraction = 0,
        duration: float | Fraction | None = None,
        full_range: bool | None = None,
        frame_rate: float | None = None,
        deinterlace: bool = True,
        tone_map: bool = True,
        audio: bool = True,
        tracks: bool = True,
        hwaccel: bool = False,
        threads: int | None = None,
        track: int | None = None,
        metadata: bool = True,
        run_in: float = 0,
    ) -> None:
        self.path = Path(path)
        self._span = Span.of(start, duration, run_in)
        self.start, self.length = self._span.start, self._span.length
        self.sample_aspect = Fraction(1)  # the width of a pixel over its height
        self.is_still = self.has_tracks = self._closed = False
        self.icc_profile: bytes | None = None
        self.metadata: dict[str, str] = {}
        self.video_metadata: dict[str, str] = {}
        self.chapters: list[Any] = []
        self._chapters: list[Chapter] = []
        self._extras = Extras()
        self.origin = Fraction(0)
        self._full_range, self._audio, self._has_metadata = full_range, audio, metadata
        self._rate_override = exact_rate(frame_rate)
        self._reached = self._tracks_reached = 0.0  # seconds
        self._photo = self._open_photo() if is_photo(self.path) else None
        if self._photo:
            if hwaccel:
                log.info("decoding in software, as for every picture")
            return
        self._reader = (open_accelerated if hwaccel else Demuxer)(self.path, track)
        self._track_reader: Demuxer | None = None
        try:
            self._read_header()
            if self.start >= (self._reader.duration or math.inf):
                self._span = replace(self._span, run_in=Fraction(0))  # so that it fails at once
            if self.start:
                self._reader.seek(self.start - self._span.run_in)
            self.has_tracks = tracks and bool(self.tracks_in(self._reader))
            upright = Upright(
                str(path),
                deinterlace=deinterlace,
                tone_map=tone_map,
                threads=threads or 0,
                margins=stated_margins(self._reader),
            )
            self._frames = self._worded(self._cut(upright.frames(self._decode(threads or 0))))
            self._first = deque([next(self._frames)])
        except BaseException:
            self.close()
            raise
        self.pixels = self._first[0].width * self._first[0].height
        if upright.transposed:
            self.sample_aspect = 1 / self.sample_aspect

    def describe(self) -> Streams:
        return replace(
            super().describe(),
            files=[self.path],
            is_still=self.is_still,
            pixels=self.pixels,
            pixels_of_each=self._photo.pixels_of_each if self._photo else (),
            sample_aspect=self.sample_aspect,
            photo=self._photo.photo if self._photo else None,
            tags=self.metadata,
            video_tags=self.video_metadata,
            extras=self._extras,
            chapters=self._chapters,
            open_tracks=self._open_tracks,
            changing_sound=lambda: self._changing_sound,
        )

    def __iter__(self) -> Iterator[Frame | av.Packet]:
        if self._photo:
            yield from takewhile(lambda _: not self._interrupted, self._photo.frames())
            return
        frames: Iterator[Frame | av.Packet] = chain([self._first.pop()], self._frames)
        if self.has_tracks:
            # A reader of its own keeps sound beside its picture however the file interleaves them.
            self._track_reader = self.reader()
            packets = self._worded(self.track_packets(self._track_reader))
            frames = heapq.merge(frames, packets, key=_time_of)
        try:
            yield from frames
        except GeneratorExit:  # no more frames are wanted, so the file is not short of any
            self._reached = math.inf
        if not (self._interrupted or self._closed):
            sound = self.start + self._tracks_reached if self._audio else None
            warn_of_damage(self._reader, self._track_reader, self.start + self._reached, sound)

    def reader(self) -> Demuxer:
        """A reader of this file and its video track, for the caller to close."""
        return Demuxer(self.path, self._reader.track)

    def tracks_in(self, reader: Demuxer) -> list[Any]:
        """The streams of a reader of this file that go along with the picture."""
        wanted = {"audio": self._audio, "data": self._has_metadata}  # which is mostly GPS
        return [track for track in reader.side_tracks if wanted.get(track.type, True)]

    def track_packets(self, reader: Demuxer) -> Iterator[av.Packet]:
        """The sound, subtitles, data and cover art that belong to the chosen span."""
        tracks = [t for t in self.tracks_in(reader) if t.type != "video" or is_cover(t)]
        unfinished = {track.index for track in tracks if not is_cover(track)}
        for packet in reader.packets({track.index for track in tracks}, self.start):
            if self._interrupted:
                return
            end = seconds((packet.pts or 0) + (packet.duration or 0), packet)
            self._tracks_reached = max(self._tracks_reached, float(end))
            if packet.pts is None or is_cover(packet.stream):
                yield packet
            elif self.length is not None and seconds(packet.pts, packet) >= self.length:
                unfinished.discard(packet.stream.index)
                if not unfinished:
                    return
            elif packet.stream.type == "subtitle":
                yield from clipped(packet, self.length)
            elif packet.pts >= 0 or not self.start:
                yield packet

    def close(self) -> None:
        if self._photo:
            self._photo.close()
            return
        self._frames, self._closed = iter(()), True
        for reader in (self._reader, self._track_reader):
            if reader is not None:
                reader.close()

    @contextmanager
    def _open_tracks(self) -> Iterator[list[Any]]:
        if not self.has_tracks:
            yield []
            return
        # The source's own readers belong to another thread, which may have closed them.
        with closing(self.reader()) as reader:
            for track in reader.side_tracks:
                for key in track.metadata.keys() - track_tags(track, self._has_metadata).keys():
                    del track.metadata[key]
            yield self.tracks_in(reader)

    @cached_property
    def _changing_sound(self) -> dict[int, SoundFormat]:
        if not self.has_tracks:
            return {}
        with closing(self.reader()) as reader:
            tracks = list(filter(may_change, self.tracks_in(reader)))
            return changed_formats(tracks, self.track_packets(reader)) if tracks else {}

    def _open_photo(self) -> PhotoFile:
        from retinex_stream.sources.file.photo.file import PhotoFile

        file = PhotoFile(
            self.path,
            span=self._span,
            frame_rate=self._rate_override,
            full_range=self._full_range,
            metadata=self._has_metadata,
        )
        self.frame_rate, self.duration, self.pixels = file.frame_rate, file.duration, file.pixels
        self.is_still, self.icc_profile = file.is_still, file.photo.profile
        self.sample_aspect = file.sample_aspect
        return file

    def _read_header(self) -> None:
        container, video = self._reader.container, self._reader.video
        self.frame_rate = nominal_rate(self._reader)
        if self._rate_override and video.start_time is None:
            self.frame_rate = self._rate_override
        self.sample_aspect = as_fraction(video.sample_aspect_ratio) or Fraction(1)
        self.origin = self._reader.origin
        self.chapters = container.chapters()
        for chapter in self.chapters:
            unit, zero = Fraction(str(chapter["time_base"] or 0)), self.origin + self.start
            start, end = chapter["start"] * unit - zero, chapter["end"] * unit - zero
            self._chapters.append(Chapter(start, min(end, self.length or end), chapter["metadata"]))
        whole = self._reader.duration
        spans = [whole and whole - self.start, self.length]
        self.duration = min((float(span) for span in spans if span), default=None)

    def _decode(self, threads: int) -> Iterator[av.VideoFrame]:
        reader = self._reader
        packets = reader.packets({reader.video.index}, self.start)
        if self.start:
            packets = dropwhile(lambda packet: not packet.is_keyframe, packets)
        packets = takewhile(lambda _: not self._interrupted, packets)
        opening: list[tuple[Fraction, bytes]] = []

        def noted(packet: av.Packet) -> av.Packet:
            if packet.is_keyframe and self._has_metadata and not opening:
                opening.append((self.start + seconds(packet.pts or 0, packet), bytes(packet)))
            return packet

        pictures = at_full_scale(Decoder(reader, threads).pictures(map(noted, packets)), reader)
        rate = self.frame_rate or DEFAULT_RATE
        for number, picture in enumerate(timed(pictures, reader, self.start, rate)):
            if not number:
                found = VideoTags(reader, picture, metadata=self._has_metadata)
                found.read_camcorder_notes(opening)
                found.move_timecode(reader, self.start, rate)
                self.metadata, self.video_metadata = found.tags, found.video_tags
                self._extras = found.extras
                if self._full_range is False and picture.format.is_rgb:
                    log.warning("%s is RGB, so --input-range does nothing", self.path)
            yield picture

    def _worded(self, items: Iterator[Item]) -> Iterator[Item]:
        """A fault that cannot be read past becomes one line. A sink keeps what it has by then."""
        try:
            yield from items
        except RetinexError:
            raise
        except Exception as error:
            raise SourceError(
                f"{self.path} cannot be read past {self.start + self._reached:.1f} s "
                f"({cause_of(error)}); check that it plays elsewhere, and convert it"
            ) from error

    def _cut(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        is_empty = True
        for frame in self._span.cut(map(self._reach, frames), self.frame_rate or DEFAULT_RATE):
            is_empty &= bool(self.start) and (frame.pts or 0) < 0
            is_retagged = self._full_range is not None and frame.layout != "rgb"
            yield replace(frame, full_range=bool(self._full_range)) if is_retagged else frame
        if is_empty and not self._interrupted:
            raise nothing_decoded(self._reader, self._span)

    def _reach(self, frame: Frame) -> Frame:
        is_past_end = self.length is not None and seconds(frame.pts or 0, frame) >= self.length
        reached = seconds((frame.pts or 0) + 2 * frame.duration, frame)
        self._reached = math.inf if is_past_end else float(reached)
        return frame


def _time_of(item: Frame | av.Packet) -> Fraction | float:
    return (item.time or 0.0) if isinstance(item, Frame) else decode_time(item)
