"""Numbered stills as a video."""

from __future__ import annotations

import glob
import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from retinex_stream.core.errors import OptionError, SourceError
from retinex_stream.core.frame import Frame
from retinex_stream.media.numbering import natural_key, numbered_files
from retinex_stream.media.photo import Photo
from retinex_stream.media.profiles import convert_frame, profile_space
from retinex_stream.media.streams import Streams
from retinex_stream.sources.base import Source
from retinex_stream.sources.file.photo.formats import PHOTO_SUFFIXES, RAW_SUFFIXES
from retinex_stream.sources.file.span import Span
from retinex_stream.sources.file.timing import DEFAULT_RATE, exact_rate
from retinex_stream.sources.file.video import FileSource

log = logging.getLogger(__name__)


def find_sequence(name: str) -> list[Path]:
    """The stills that a folder, a glob or a %04d pattern stands for. A file's name is just that."""
    path = Path(name)
    try:
        if path.is_dir():
            found = [entry for entry in path.iterdir() if not entry.name.startswith(".")]
        elif path.exists():
            return []
        else:
            found = numbered_files(path) or list(map(Path, glob.glob(name)))  # noqa: PTH207
    except OSError as error:
        raise SourceError(f"cannot read {name} ({error.strerror}); check the name") from None
    stills = [entry for entry in found if entry.suffix.lower() in PHOTO_SUFFIXES]
    # A camera may store each shot twice.
    developed = {path.with_suffix("") for path in stills if not _is_raw(path)}
    stills = [path for path in stills if not (_is_raw(path) and path.with_suffix("") in developed)]
    if not stills and (found or path.is_dir()):
        raise SourceError(f"{name} holds no pictures; for many videos, use `batch`")
    return sorted(stills, key=natural_key)


def _is_raw(path: Path) -> bool:
    return path.suffix.lower() in RAW_SUFFIXES


class SequenceSource(Source):
    """One frame from each of `paths`, at `frame_rate` frames a second."""

    refills = False

    def __init__(
        self,
        paths: Sequence[Path],
        *,
        start: float = 0,
        duration: float | None = None,
        frame_rate: float | None = None,
        full_range: bool | None = None,
        run_in: float = 0,
    ) -> None:
        rate = exact_rate(frame_rate) or DEFAULT_RATE
        span = Span.of(start, duration, run_in)
        last = None if span.length is None else math.ceil((span.start + span.length) * rate)
        begin = math.ceil(span.start * rate)
        self.paths = paths[begin:last]
        self._run_in = paths[math.ceil((span.start - span.run_in) * rate) : begin]
        if not self.paths:
            raise OptionError(f"the pictures last {float(len(paths) / rate):g} s; lower --start")
        self.frame_rate = self._rate = rate
        self.duration = float(len(self.paths) / rate)
        self._full_range = full_range
        with closing(FileSource(self.paths[0], tracks=False)) as first:
            photo, self._pixels = first.describe().photo or Photo(), first.pixels
        # One profile must serve for all, and grey's would take the colour out of the others.
        profile = photo.profile if profile_space(photo.profile) == "RGB" else None
        self._photo = Photo(profile=profile)

    def describe(self) -> Streams:
        return replace(super().describe(), files=self.paths, pixels=self._pixels, photo=self._photo)

    def __iter__(self) -> Iterator[Frame]:
        has_warned = False
        for index, path in enumerate([*self._run_in, *self.paths], -len(self._run_in)):
            try:
                with closing(FileSource(path, full_range=self._full_range, tracks=False)) as still:
                    frame, photo = next(iter(still)), still.describe().photo or Photo()
            except SourceError:
                if index < 0:  # --start may be there to get past this one
                    continue
                raise
            assert isinstance(frame, Frame)
            if photo.count > 1 and index >= 0:
                log.warning(
                    "left out all but the first of the %d pictures in %s", photo.count, path
                )
            if photo.metadata_names and not has_warned:
                has_warned = True
                log.info("a sequence leaves out its pictures' metadata; `batch` keeps it")
            frame = convert_frame(frame, photo.profile, self._photo.profile)
            yield replace(frame, pts=index, duration=1, time_base=1 / self._rate)
