"""What passes through the pipes between the pipeline and the window's process."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

if TYPE_CHECKING:
    from retinex_stream.core.frame import Array

Action: TypeAlias = Literal["method", "preset", "turn", "save", "record", "pause", "step", "seek"]
Event: TypeAlias = Literal["ready", "failed", "command", "original", "saved", "unsaved"]


class Command(NamedTuple):
    """What a key asks of the pipeline."""

    action: Action
    amount: int = 0  # steps of a dial, frames or seconds
    option: str = ""  # the one to turn


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The first message to the window."""

    title: str
    folder: str = "."  # for snapshots
    compare: bool = False
    fullscreen: bool = False
    mirror: bool = False
    is_file: bool = False


@dataclass(frozen=True)
class Pixels:
    """A frame in OpenCV's byte order."""

    after: Array
    before: Array | None  # only while the window shows it
    received: float  # time.monotonic(), which all processes share
    label: str  # written over it, and so never mirrored


class Place(NamedTuple):
    """Where in a file the picture is."""

    position: float  # seconds
    length: float | None
    is_paused: bool


@dataclass(frozen=True, kw_only=True)
class Readout:
    """What the overlay says of the pipeline."""

    look: str = ""  # the method or preset, and the strength
    dials: str = ""  # the other options that keys turn
    camera: str = ""  # the source's own account, shown while the picture is not live
    dropped: int = 0
    recording: bool = False
    place: Place | None = None
    trouble: str = ""  # of the other outputs


@dataclass(frozen=True)
class Toast:
    """A line that is shown for a moment."""

    text: str


def send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, protocol=5)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Iterator[Any]:
    """Messages until the other process ends. Both ends are ours, so pickle is safe."""
    while True:
        try:
            yield pickle.load(pipe)
        except (EOFError, OSError, pickle.UnpicklingError):
            return
