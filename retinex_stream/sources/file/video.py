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
from itertools import chain, dropwhile, islice, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import av

from retinex_stream.core.errors import OptionError, RetinexError, SourceError
from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import MAX_SIDE
from retinex_stream.media.avframe import as_fraction
from retinex_stream.media.packets import decode_time, is_cover, seconds
from retinex_stream.media.streams import Chapter, Streams
from retinex_stream.media.tags import Extras
from retinex_stream.media.upright import Upright
from retinex_stream.sources.base import Source
from retinex_stream.sources.file.decoder import Decoder
from retinex_stream.sources.file.demuxer import Demuxer, cause_of, open_accelerated
from retinex_stream.sources.file.photo.formats import is_photo
from retinex_stream.sources.file.timing import DEFAULT_RATE, clipped, exact_rate, time_span, timed
from retinex_stream.sources.file.video_tags import VideoTags, track_tags

if TYPE_CHECKING:
    from retinex_stream.sources.file.photo.file import PhotoFile

log = logging.getLogger(__name__)

Item = TypeVar("Item")
_SHORTFALL = 0.25  # seconds that a file may end before its header says


class FileSource(Source):
    """Every frame of a file, upright, with the packets of its other tracks between.

    Time 0 is `start` seconds into the file. `full_range` overrides the range tag, `frame_rate`
    times frames that have no timestamps, and `tracks=False` reads the picture alone. `track` is
    the number of the video track, and `metadata=False` leaves out dates, places and other tags.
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
    ) -> None:
        self.path = Path(path)
        self.start, self.length = time_span(start, duration)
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
            if self.start:
                self._reader.seek(self.start)
            self.has_tracks = tracks and bool(self.tracks_in(self._reader))
            upright = Upright(
                str(path), deinterlace=deinterlace, tone_map=tone_map, threads=threads or 0
            )
            self._frames = self._worded(self._cut(upright.frames(self._decode(threads or 0))))
            self._first = deque(islice(self._frames, 1))
            if not self._first:
                raise self._nothing_decoded()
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
            sample_aspect=self.sample_aspect,
            photo=self._photo.photo if self._photo else None,
            tags=self.metadata,
            video_tags=self.video_metadata,
            extras=self._extras,
            chapters=self._chapters,
            open_tracks=self._open_tracks,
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
            self._warn_of_damage()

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

    def _open_photo(self) -> PhotoFile:
        from retinex_stream.sources.file.photo.file import PhotoFile

        file = PhotoFile(
            self.path,
            start=self.start,
            length=self.length,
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
        rates = (as_fraction(rate) for rate in (video.guessed_rate, video.average_rate))
        self.frame_rate = next((rate for rate in rates if rate and rate <= 240), DEFAULT_RATE)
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
        pictures = Decoder(reader, threads).pictures(packets)
        rate = self.frame_rate or DEFAULT_RATE
        for number, picture in enumerate(timed(pictures, reader, self.start, rate)):
            if not number:
                found = VideoTags(reader, picture, metadata=self._has_metadata)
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
        for frame in frames:
            assert frame.pts is not None
            if self.length is not None and seconds(frame.pts, frame) >= self.length:
                self._reached = math.inf
                return
            self._reached = float(seconds(frame.pts + 2 * frame.duration, frame))
            if frame.pts >= 0 or not self.start:
                if self._full_range is not None and frame.layout != "rgb":
                    frame = replace(frame, full_range=self._full_range)
                yield frame

    def _warn_of_damage(self) -> None:
        expected, reached, tracks = self._reader.picture_end, self._reached, self._track_reader
        if expected is None and tracks is not None and self._audio:
            # The header gives only the length of the longest track.
            expected = (self._reader.duration or 0) - float(self.origin)
            reached = max(reached, self._tracks_reached)
        if expected and reached + self.start + _SHORTFALL < expected:
            log.warning("%s is cut short of its %.1f s; kept all that decodes", self.path, expected)
        elif self._reader.damaged or (tracks is not None and tracks.damaged):
            log.warning("%s is damaged or cut short; kept all that decodes", self.path)
        if self._reader.has_late_track():
            log.warning("left out a track that the header does not list, such as a dashcam's GPS")

    def _nothing_decoded(self) -> Exception:
        if self.start or (self.length and not self._reader.damaged):
            whole = self._reader.duration
            return OptionError(
                f"{self.path} has no frame in the span from {float(self.start):g} s"
                f"{f' (it lasts {whole:.1f} s)' if whole else ''}; change --start or --duration"
            )
        return SourceError(
            f"no picture in {self.path} decodes: it is damaged, or over the limit of "
            f"{self._reader.max_pixels // 10**6} megapixels and {MAX_SIDE} pixels a side; "
            "check that it opens elsewhere"
        )


def _time_of(item: Frame | av.Packet) -> Fraction | float:
    return (item.time or 0.0) if isinstance(item, Frame) else decode_time(item)
