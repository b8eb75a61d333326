"""What a live source asks of the thing that it connects to."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Generator
from fractions import Fraction
from threading import Event
from typing import TYPE_CHECKING, TypeAlias

from retinex_stream.media.diagnosis import LoginRefused, Outage
from retinex_stream.sources.live.pacing import Pace

if TYPE_CHECKING:
    import av

    from retinex_stream.core.frame import Frame
    from retinex_stream.sources.playback import Playback

__all__ = ["FASTEST_RATE", "Feed", "LoginRefused", "Media", "Outage", "plausible_rate"]

logger = logging.getLogger(__name__)

Media: TypeAlias = "Generator[Frame | av.AudioFrame, None, None]"

FASTEST_RATE = 240  # frames a second; a stream that claims more is stating its clock rate


class Feed(ABC):
    """A camera, stream or file that can be opened again and again, always by one thread."""

    label: str  # fit to print
    reconnects = True  # False: an outage is a failure
    deinterlace = True
    playback: Playback | None = None  # of a file

    # `play` sets these before its first frame.
    frame_rate: Fraction | None = None
    sample_aspect = Fraction(1)
    sound_channels = 0
    pace: Pace | None = None  # None for a camera, which sets its own
    skipped = 0  # frames left undecoded in order to catch up
    notice = ""  # what it waits for just now, or what is wrong with its pictures

    @abstractmethod
    def play(self, stopped: Event) -> Media:
        """One connection's pictures and sound. Returns at the true end, or raises `Outage`."""

    def announce(self, notice: str) -> None:
        """Say what is being waited for, in the status and once in the log."""
        if notice != self.notice:
            self.notice = notice
            logger.info("%s: %s", self.label, notice)


def plausible_rate(*rates: Fraction | None) -> Fraction | None:
    """The first of the rates that a camera could really have."""
    for rate in rates:
        if rate and rate.denominator and 0 < rate.numerator / rate.denominator <= FASTEST_RATE:
            return Fraction(rate.numerator, rate.denominator)
    return None
