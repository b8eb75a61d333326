"""A still, an animation or pages in one file, or a numbered still for each frame."""

from __future__ import annotations

import logging
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from retinex_stream.core.errors import OptionError, SinkError
from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import MAX_STILL_PIXELS
from retinex_stream.media.numbering import NUMBER_FIELD, numbered_files
from retinex_stream.sinks.base import Sink
from retinex_stream.sinks.file.staging import (
    FileHeld,
    StagedFile,
    claim_partial,
    move_into_place,
    writing,
)

if TYPE_CHECKING:
    from retinex_stream.sinks.file.still_encoder import StillEncoder

log = logging.getLogger(__name__)


def check_pixels_in_all(path: Path, pixels: float) -> None:
    """The encoders need all the pictures of one file at once."""
    if pixels > MAX_STILL_PIXELS:
        raise OptionError(
            f"the pictures for {path} are over the limit of "
            f"{MAX_STILL_PIXELS // 10**6} megapixels in all; write {_other_ways(path)}"
        )


def _other_ways(path: Path) -> str:
    return f"a video, or numbered pictures such as out-%04d{path.suffix}"


class StillSink(Sink):
    """Writes the only frame of a source, or the frames or pages of a picture file."""

    partial = None  # half a picture is of no use

    def __init__(self, path: Path, encoder: StillEncoder, overwrite: bool) -> None:
        self._file = StagedFile(path, overwrite)
        self._encoder = encoder
        self._frames: list[Frame] = []
        self._count = self._pixels = 0
        self._other_ways = _other_ways(path)

    def write(self, frame: Frame, original: Frame) -> None:
        self._count += 1
        if self._count > self._encoder.photo.count:
            raise OptionError(
                f"{self._file.path} takes one frame and the input has more; "
                f"add --frames 1, or write {self._other_ways}"
            )
        if self._frames and not self._encoder.holds_all:
            return
        self._pixels += frame.width * frame.height
        check_pixels_in_all(self._file.path, self._pixels)
        self._frames.append(frame)

    def close(self, complete: bool) -> None:
        is_kept = False
        try:
            if complete and self._frames:
                with writing(self._file.path):
                    self._file.partial.write_bytes(self._encoder.encode(self._frames))
                self._file.publish()
                if self._count > len(self._frames):
                    self._name_the_rest()
        except FileHeld:
            is_kept = True
            raise
        finally:
            if not is_kept:
                self._file.discard()

    def _name_the_rest(self) -> None:
        kind, suffix = ("frames", ".webp") if self._encoder.photo.animated else ("pages", ".tif")
        log.warning(
            "left out all but the first of %d %s; for all, write %s, %s",
            *(self._count, kind, suffix, self._other_ways),
        )


class SequenceSink(Sink):
    """Writes pictures numbered from 1. They wait in a partial folder until all are there."""

    def __init__(self, pattern: Path, encoder: StillEncoder, overwrite: bool) -> None:
        self._pattern = pattern
        self._encoder = encoder
        self._count = 0
        with writing(pattern):
            pattern.parent.mkdir(exist_ok=True)
            self._replaced = {path for path in numbered_files(pattern) if self._is_ours(path)}
            if self._replaced and not overwrite:
                raise SinkError(f"{min(self._replaced)} already exists; add -y to replace it")
            self._folder = claim_partial(pattern.with_name("frames"), folder=True)
        self.partial: Path | None = None

    def write(self, frame: Frame, original: Frame) -> None:
        unfinished = self._folder / ".unfinished"
        with writing(self._pattern):
            unfinished.write_bytes(self._encoder.encode([frame]))
            move_into_place(unfinished, self._folder / self._name(self._count + 1))
        self._count += 1
        self.partial = self._folder

    def close(self, complete: bool) -> None:
        if not complete and self._count:
            return
        with writing(self._pattern):
            for name in map(self._name, range(1, self._count + 1)):
                move_into_place(self._folder / name, self._pattern.with_name(name))
                self._replaced.discard(self._pattern.with_name(name))
            for path in self._replaced if self._count else ():
                path.unlink()  # the end of a longer sequence would pass for the end of this one
            shutil.rmtree(self._folder)
        self.partial = None

    def _name(self, number: int) -> str:
        return NUMBER_FIELD.sub(lambda field: field[0] % number, self._pattern.name, count=1)

    def _is_ours(self, path: Path) -> bool:
        field = NUMBER_FIELD.search(self._pattern.name)
        assert field is not None
        number = int(path.name[field.start() : field.end() - len(self._pattern.name)])
        return number > 0 and path.name == self._name(number)
