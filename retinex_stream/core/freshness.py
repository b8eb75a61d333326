"""When a picture stops counting as live, and when an input or an output has stalled."""

from __future__ import annotations

import math
import time
from collections import deque
from itertools import pairwise
from statistics import median_low

NO_PICTURE = "No picture yet"
STALL = 5.0  # seconds without progress; a shorter pause is ridden out
_STALE_AFTER = 1.0  # seconds
_MISSED_FRAMES = 2.5  # a camera too slow for that limit is stale after this many intervals
_RATE_SPAN = 3.0  # seconds over which the rate is measured


class StallTimer:
    """Tells when something has been awaited for `limit` seconds. Any thread may ask."""

    def __init__(self, limit: float = STALL) -> None:
        self.limit = limit
        self._since = math.inf

    def start(self) -> StallTimer:
        """Begin to wait, or begin again after some progress."""
        self._since = time.monotonic()
        return self

    def stop(self) -> None:
        self._since = math.inf

    @property
    def is_stalled(self) -> bool:
        return time.monotonic() - self._since >= self.limit


class Freshness:
    """Follows the arrival times of pictures. One thread notes them, and any may ask."""

    def __init__(self) -> None:
        self.interval = 0.0  # seconds between pictures that the camera states, until some are seen
        self._times: deque[float] = deque(maxlen=128)

    def note(self, received: float) -> None:
        self._times.append(received)

    @property
    def age(self) -> float | None:
        """Seconds since the newest picture arrived; None before the first."""
        return time.monotonic() - self._times[-1] if self._times else None

    @property
    def is_stale(self) -> bool:
        return bool(self.notice(self.age))

    @property
    def stale_after(self) -> float:
        """The age in seconds beyond which a picture is not live."""
        gaps = [late - early for early, late in pairwise(list(self._times)[-10:])]
        # A single gap may be an outage, which says nothing of the camera's rate.
        return max(_STALE_AFTER, _MISSED_FRAMES * (median_low(gaps) if gaps[1:] else self.interval))

    def fps(self) -> float:
        times, now = list(self._times), time.monotonic()
        if len(times) < 2 or self.is_stale:
            return 0.0
        recent = [moment for moment in times[:-2] if now - moment < _RATE_SPAN] + times[-2:]
        return (len(recent) - 1) / max(recent[-1] - recent[0], 1e-3)

    def notice(self, age: float | None) -> str:
        """What to print over a picture of this age: nothing while it is live."""
        if age is None:
            return NO_PICTURE
        return f"Not live - picture is {_describe(age)} old" if age > self.stale_after else ""


def _describe(age: float) -> str:
    if age < 120:
        return f"{int(age)} s"
    return f"{int(age // 60)} min" if age < 7200 else f"{int(age // 3600)} h"
