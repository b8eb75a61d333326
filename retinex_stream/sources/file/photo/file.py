"""Any picture file as upright, timed frames and a description."""

from __future__ import annotations

import logging
import math
import mmap
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from retinex_stream.core.errors import OptionError, SourceError
from retinex_stream.core.frame import Array, Frame
from retinex_stream.media.avframe import BT601, recode
from retinex_stream.media.photo import Photo
from retinex_stream.media.samples import frame_of
from retinex_stream.sources.file.photo.colour import ToSrgb
from retinex_stream.sources.file.photo.formats import photo_format
from retinex_stream.sources.file.photo.guard import decoding
from retinex_stream.sources.file.photo.metadata import MOTION, describe
from retinex_stream.sources.file.photo.reader import Decoded, Reader
from retinex_stream.sources.file.span import WHOLE, Span

log = logging.getLogger(__name__)

_TICKS = 90_000  # in a second
_STILL_RATE = Fraction(25)
_PAGE_RATE = Fraction(1)
_TOO_SHORT, _SHOWN_INSTEAD = 10, 100  # milliseconds; browsers slow such frames down
_MOST_STRETCH = 4  # resolutions that differ by more are a mistake, not a shape of pixel
_MOVING = ("JPEG", "HEIC", "AVIF")  # formats after which phones put a short MP4
_MP4_START = re.compile(rb"ftyp(?<=\0\0\0[\x10-\x40]ftyp)(iso[m2-9]|mp4[12]|qt  |avc1|3gp)")


class PhotoFile:
    """The frames of a span. The first is decoded at once.

    `frame_rate` times pictures that have no times of their own. `full_range=False` says that a
    JPEG or a grey picture holds video levels. Without `metadata`, `photo` has no tags.
    """

    photo: Photo
    frame_rate: Fraction

    def __init__(
        self,
        path: Path,
        *,
        span: Span = WHOLE,
        frame_rate: Fraction | None = None,
        full_range: bool | None = None,
        metadata: bool = True,
    ) -> None:
        self.path = path
        self._format = photo_format(path) or "other"
        self._limited = full_range is False
        self._said: set[str] = set()
        with decoding(path, self._kind):
            self._reader = _open(path, self._format)
        try:
            self._begin(frame_rate)
            if not metadata:
                self.photo = replace(self.photo, exif={}, xmp=b"", iptc=b"", text={}, lost=())
            self._frames = self._within(span)
            self._first = [next(self._frames)]
        except BaseException:
            self.close()
            raise
        self.pixels = self._first[0].width * self._first[0].height
        self.is_still = self.photo.count == 1
        whole = self.photo.count / self.frame_rate - span.start  # if all frames last as long
        length = min(whole, span.length or whole)
        self.duration = None if self.is_still or whole <= 0 else float(length)
        self.pixels_of_each = self._pixels_within(span)

    def frames(self) -> Iterator[Frame]:
        yield self._first.pop()
        yield from self._frames

    def close(self) -> None:
        self._reader.close()

    @property
    def _kind(self) -> str:
        return {"raw": "raw photo", "other": "picture"}.get(self._format, self._format)

    def _begin(self, frame_rate: Fraction | None) -> None:
        reader = self._reader
        with decoding(self.path, self._kind):
            self._ahead = [first := reader.decode(0)]
            photo, self._orientation = describe(reader, np.atleast_3d(first.samples).shape[2])
            across, down = (float(side) for side in reader.info.get("dpi", (0, 0)))
            # A JPEG may state the shape of its pixels with no unit.
            shape = (across, down) if across else reader.info.get("jfif_density", (1, 1))
        if MOTION not in photo.lost and self._format in _MOVING and _has_video(self.path):
            photo = replace(photo, lost=(*photo.lost, MOTION))
        self._to_srgb = ToSrgb(*reader.colour_tags)
        aspect = shape[1] / shape[0] if shape[0] else 1
        aspect = aspect if 1 / _MOST_STRETCH <= aspect <= _MOST_STRETCH else 1
        self.sample_aspect = Fraction(aspect).limit_denominator(50)  # width over height
        if (first.orientation or self._orientation) in (5, 6, 7, 8):
            self.sample_aspect, down = 1 / self.sample_aspect, across
        self.photo = replace(photo, dpi=down if 1 < down < 65_536 else None)
        if reader.animated:
            self.frame_rate = min(1 / _seconds(first), Fraction(100))
            if frame_rate:
                self._say("has times of its own, so --fps does nothing")
        else:
            self.frame_rate = frame_rate or (_STILL_RATE if reader.count == 1 else _PAGE_RATE)

    def _within(self, span: Span) -> Iterator[Frame]:
        is_empty = True
        if self._reader.animated:
            frames = span.cut(self._timed(span.start), self.frame_rate)
        else:
            frames = self._timed(span.start, -span.run_in, span.length)
        for frame in frames:
            is_empty &= (frame.pts or 0) < 0
            yield frame
        if is_empty:
            raise OptionError(
                f"{self.path} has no picture in the span from {float(span.start):g} s; "
                "change --start or --duration"
            )

    def _timed(
        self, zero: Fraction, first: Fraction | None = None, end: Fraction | None = None
    ) -> Iterator[Frame]:
        time = -zero
        for decoded in self._decoded():
            lasts = _seconds(decoded) if self._reader.animated else 1 / self.frame_rate
            if first is None or time >= first:
                ticks = round(time * _TICKS), math.ceil(lasts * _TICKS)
                frame = self._frame(decoded)
                del decoded  # a turned picture is a copy, and may be large
                yield replace(frame, pts=ticks[0], duration=ticks[1], time_base=Fraction(1, _TICKS))
            time += lasts
            if end is not None and time >= end:
                return

    def _pixels_within(self, span: Span) -> Sequence[int]:
        each = self._reader.pixels_of_each or [self.pixels] * self._reader.count
        if self._reader.animated:  # whose times are not known until it is decoded
            return each if span == WHOLE else ()
        last = span.length and math.ceil((span.start + span.length) * self.frame_rate)
        return each[math.ceil(span.start * self.frame_rate) : None if last is None else int(last)]

    def _decoded(self) -> Iterator[Decoded]:
        reader = self._reader
        for index in range(reader.count):
            if index:
                try:
                    with decoding(self.path, self._kind):
                        self._ahead.append(reader.decode(index))
                except SourceError as error:
                    cause = str(error).rpartition("; ")[0]
                    log.warning("%s; kept the %d of %d pictures before", cause, index, reader.count)
                    return
            for what in reader.left_out:
                self._say(f"is not read in full; left out {what}")
            yield self._ahead.pop()

    def _frame(self, decoded: Decoded) -> Frame:
        frame = frame_of(_upright(decoded.samples, decoded.orientation or self._orientation))
        if self._to_srgb.change and frame.layout == "rgb" and not self.photo.profile:
            self._say(self._to_srgb.change, logging.INFO)
            frame = self._to_srgb(frame)
        if self._limited and self._format == "JPEG" and frame.layout == "rgb":
            frame = recode(frame, "yuv444p", full_range=True, matrix=BT601)
        if self._limited and frame.layout == "rgb":
            self._say("is RGB, which has no limited range, so --input-range does nothing")
        elif self._limited:
            frame = replace(frame, full_range=False)
        return frame

    def _say(self, what: str, level: int = logging.WARNING) -> None:
        if what not in self._said:
            self._said.add(what)
            log.log(level, "%s %s", self.path, what)


def _open(path: Path, name: str) -> Reader:
    """Each reader's libraries are loaded only for its own files."""
    if name == "raw":
        from retinex_stream.sources.file.photo.raw import RawReader

        return RawReader(path)
    if name == "HEIC":
        from retinex_stream.sources.file.photo.heif import HeifReader

        return HeifReader(path)
    if name == "TIFF":
        from retinex_stream.sources.file.photo.tiff import TiffReader

        return TiffReader(path)
    if name == "JPEG XL":
        raise SourceError(f"{path} is JPEG XL, which is not read; convert it to PNG or TIFF")
    from retinex_stream.sources.file.photo.common import PillowReader

    return PillowReader(path, name)


def _has_video(path: Path) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return bool(_MP4_START.search(data, 8))


def _seconds(decoded: Decoded) -> Fraction:
    shown = decoded.milliseconds if decoded.milliseconds > _TOO_SHORT else _SHOWN_INSTEAD
    return Fraction(shown / 1000).limit_denominator(1001)


def _upright(samples: Array, orientation: int) -> Array:
    """EXIF's orientations 5 to 8 swap rows and columns; then one axis or both may run backwards."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    down = -1 if orientation in (3, 4, 7, 8) else 1
    across = -1 if orientation in (2, 3, 6, 7) else 1
    return samples[::down, ::across]
