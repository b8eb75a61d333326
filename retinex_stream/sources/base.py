"""What the pipeline asks of an input."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING

from retinex_stream.media.streams import Streams

if TYPE_CHECKING:
    import av

    from retinex_stream.core.frame import Frame


class Source(ABC):
    """An input. The pipeline iterates over it once, on one thread, and then closes it there."""

    live: bool = False  # True: only the newest frame waits for the filter; the rest are dropped
    refills: bool = True  # it may write into a frame that it has given, so each one is copied
    frame_rate: Fraction | None = None  # nominal; timestamps have the last word
    duration: float | None = None  # seconds, where known
    _interrupted = False

    @property
    def dropped(self) -> int:
        """Frames that the source itself has left out, to stay live."""
        return 0

    def describe(self) -> Streams:
        """All that a sink may know of this source. Any thread may call it."""
        return Streams(self.live, self.frame_rate, self.duration, self._interrupted)

    @abstractmethod
    def __iter__(self) -> Iterator[Frame | av.Packet]:
        """Upright frames in presentation order, with any sound or subtitle packets between."""

    def interrupt(self) -> None:
        """Ask the iteration to end soon. Called from another thread; must not block."""
        self._interrupted = True

    def close(self) -> None:  # noqa: B027
        """Release the input."""
