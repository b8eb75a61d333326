"""One rising clock for a file whose own starts again, as where recordings were joined."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import av

from retinex_stream.media.packets import seconds

_RESTART = 0.5  # seconds backwards
_LEAP = 3600  # seconds forwards; shorter gaps are pauses in a recording, and are kept


class _Latest(NamedTuple):
    """A track's last packet, in seconds."""

    zero: Fraction
    time: Fraction
    step: Fraction


class JoinedClock:
    def __init__(self, zero: Fraction) -> None:
        self.zero = zero  # the time 0, on the clock of the newest recording
        self.has_jumped = False
        self._latest: dict[int, _Latest] = {}

    def follow(self, packet: av.Packet) -> Fraction:
        """The time 0 on the clock of this packet."""
        stated = seconds(packet.dts or 0, packet)
        first = _Latest(self.zero, stated - self.zero, Fraction(0))
        before = self._latest.get(packet.stream_index, first)
        due = before.time + before.step
        # A track's last packets may come after another track has begun the next recording.
        zero = min(self.zero, before.zero, key=lambda zero: abs(stated - zero - due))
        if not -_RESTART < stated - zero - before.time < _LEAP:
            zero = self.zero = stated - due
            self.has_jumped = True
        step = seconds(packet.duration or 0, packet) or stated - zero - before.time
        self._latest[packet.stream_index] = _Latest(zero, stated - zero, step)
        return zero
