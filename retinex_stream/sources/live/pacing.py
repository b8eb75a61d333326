"""Playing video at its own pace when it could be read faster."""

from __future__ import annotations

import math
from typing import NamedTuple

_LATE = 0.25  # seconds; a frame later than this moves the schedule instead of being hurried after


class Pace(NamedTuple):
    lead: float = 0.0  # seconds that frames may run ahead of the clock
    slack: float = math.inf  # seconds by which late frames may put the schedule back, in all


class Pacer:
    def __init__(self, pace: Pace | None = None) -> None:
        self._lead, self._slack = pace or Pace()
        self._origin: float | None = None  # the time at which position 0 was due

    def delay(self, position: float, now: float) -> float:
        """The seconds to wait before showing the frame at this position."""
        if self._origin is None:
            self._origin = now - position
        late = now - self._origin - position
        if late > _LATE:
            granted = min(late, self._slack)
            self._origin += granted
            self._slack -= granted
        return max(0.0, -late - self._lead)
