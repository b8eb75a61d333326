"""Even timestamps for a live stream, since players work out its frame rate from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from statistics import fmean, median

# A slow or stalled camera's picture is repeated, since the muxer and players hold a frame back.
LOWEST_RATE = 8  # frames a second
_USUAL_RATE = Fraction(15)
_RATE_SLACK = 0.08  # the share by which a camera may miss the rate that it states
_DRIFT = 1.0  # seconds between the camera's clock and ours, beyond which it has jumped


def stream_rate(stated: Fraction | None, times: Sequence[float]) -> Fraction:
    """The rate that a camera really has, by its latest frames' `times`, or a multiple of it."""
    rate = stated or _USUAL_RATE
    steps = [late - early for early, late in pairwise(times) if late > early]
    if len(steps) >= 3:
        outage = 3 * median(steps)
        measured = 1 / fmean(step for step in steps if step < outage)
        if abs(measured / rate - 1) > _RATE_SLACK:
            rate = Fraction(max(1, round(2 * measured)), 2)
            rate = Fraction(round(measured)) if measured > LOWEST_RATE else rate
    return rate * math.ceil(LOWEST_RATE / rate)


class StreamClock:
    """Follows the camera's clock, which its sound is on, in whole steps of one frame."""

    def __init__(self, rate: Fraction) -> None:
        self.offset = 0.0  # the camera's clock minus the stream's, in seconds
        self._rate = rate
        self._step = -1  # the latest that was taken
        self._origin: float | None = None  # time.monotonic() at step 0
        self._newest = (0.0, 0.0)  # the camera's latest picture on the stream's clock, and on ours
        self._has_repeated = False

    def place(self, time: float | None, now: float) -> Fraction | None:
        """The seconds at which to show a new picture, or None if a repeat has taken its turn."""
        if self._origin is None:
            self._origin, self.offset = now, time or 0.0
        elapsed = now - self._origin
        if time is None:
            time = elapsed + self.offset
        elif abs(time - self.offset - elapsed) > _DRIFT:
            self.offset = time - elapsed
        self._newest = (due := time - self.offset, now)
        step = round(due * self._rate)
        if step <= self._step and self._has_repeated:
            return None
        if step < self._step and self._rate < 120:  # the camera has become faster
            self._rate, self._step, step = 2 * self._rate, 2 * self._step, 2 * step
        self._has_repeated = False
        return self._take(max(step, self._step + 1))

    def repeat(self, now: float) -> Fraction | None:
        """The seconds at which to show the last picture again, or None if it is too soon."""
        due, seen = self._newest
        step = math.floor((due + now - seen) * self._rate + 0.01)
        if step <= self._step:
            return None
        self._has_repeated = True
        return self._take(step)

    def _take(self, step: int) -> Fraction:
        self._step = step
        return step / self._rate
