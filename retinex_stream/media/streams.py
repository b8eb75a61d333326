"""What a source tells a sink about itself, so that neither needs to know the other."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from retinex_stream.media.photo import Photo
from retinex_stream.media.tags import Extras

USUAL_RATE = Fraction(30)  # for a camera that does not state its own


class Chapter(NamedTuple):
    start: Fraction  # seconds on the clock of the frames
    end: Fraction
    tags: dict[str, str]


class SoundFormat(NamedTuple):
    rate: int
    channels: int
    layout: str  # FFmpeg's name

    @classmethod
    def of(cls, sound: Any) -> SoundFormat:
        """Of a decoder, or of what it has decoded."""
        return cls(sound.sample_rate, sound.layout.nb_channels, sound.layout.name)


@dataclass(frozen=True)
class Streams:
    """A source at one moment. A camera's rate, shape and sound are known from its first frame."""

    live: bool = False
    frame_rate: Fraction | None = None
    duration: float | None = None  # seconds
    interrupted: bool = False  # the run is being stopped, so no sink should stay stuck
    files: Sequence[Path] = ()  # those being read, which no output may replace
    is_still: bool = False
    pixels: int | None = None  # in a frame, where known beforehand
    pixels_of_each: Sequence[int] = ()  # of the frames or pages of a picture file, likewise
    sample_aspect: Fraction = Fraction(1)  # the width of a pixel over its height
    photo: Photo | None = None  # of a picture file, or a sequence of them
    tags: Mapping[str, str] = field(default_factory=dict)
    video_tags: Mapping[str, str] = field(default_factory=dict)
    extras: Extras = field(default_factory=Extras)
    chapters: Sequence[Chapter] = ()
    sound_channels: int = 0  # above 0, the source's packets are those of `raw_sound`
    # Otherwise they belong to these PyAV streams. Each caller gets its own, with fresh decoders.
    open_tracks: Callable[[], AbstractContextManager[Sequence[Any]]] = lambda: nullcontext(())
    # By index, a format that holds all of each track whose own changes. It may read the file.
    changing_sound: Callable[[], Mapping[int, SoundFormat]] = dict


class Described(Protocol):
    """A source, as a sink sees it."""

    def describe(self) -> Streams: ...
