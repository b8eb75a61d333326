"""The choices with which an input is opened."""

from __future__ import annotations

from dataclasses import dataclass

from retinex_stream.core.errors import OptionError
from retinex_stream.sources.live.connection import FASTEST_RATE
from retinex_stream.sources.live.settings import ConnectionSettings


@dataclass(frozen=True)
class Reading:
    """How to read an input. Each field means the same for every kind that it applies to."""

    start: float = 0  # seconds
    run_in: float = 0  # seconds before `start` whose frames come first, with times below 0
    duration: float | None = None
    frames: int | None = None  # the most that are read
    track: int | None = None  # of a file with several videos
    metadata: bool = True  # dates, places and other tags, which only files have
    full_range: bool | None = None  # overrides the range tag
    deinterlace: bool = True
    tone_map: bool = True  # a live input always is
    audio: bool = True
    tracks: bool = True  # False reads the picture alone
    hwaccel: bool = False
    threads: int | None = None
    size: str | tuple[int, int] | None = None  # of a webcam or the demo
    fps: float | None = None  # of a webcam, or of frames that have no timestamps
    password_env: str | None = None
    connection: ConnectionSettings | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.start < 1e9:
            raise OptionError(f"the start must be 0 seconds or more, not {self.start}")
        if self.duration is not None and not self.duration > 0:
            raise OptionError(f"a duration of {self.duration:g} s is not above 0")
        if self.frames is not None and self.frames < 1:
            raise OptionError(f"--frames must be 1 or more, not {self.frames}")
        if self.fps is not None and not 0 < self.fps <= FASTEST_RATE:
            raise OptionError(
                f"a rate of {self.fps:g} fps is not above 0 and at most {FASTEST_RATE}"
            )


DEFAULT_READING = Reading()
