"""Finds cuts on the input, and knows a shot again when it comes back after a flash."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import log

from retinex_stream.core.frame import Array
from retinex_stream.stages.flicker import Flicker
from retinex_stream.stages.thumbnails import compare

_CUT_SHARE = 0.3  # of cells changed, over and above what recent motion explains
_CUT_GAIN = log(1.3)
_DARK = 4.0  # levels added to both means, so that the foot of a fade is no cut
_FLASH = 0.25  # seconds within which a shot that comes back is picked up where it was


@dataclass(eq=False)
class Shot:
    """The frames between two cuts."""

    cells: Array  # the thumbnail of its latest frame
    time: float  # of that frame
    frames: int = 0
    age: float = 0.0  # seconds
    flicker: Flicker = field(default_factory=Flicker)


class CutFinder:
    """For frames of one size and format."""

    def __init__(self) -> None:
        self._interrupted: Shot | None = None
        self._motion = 0.0  # the share of cells that has lately changed from frame to frame

    def continued(self, shot: Shot, cells: Array, interval: float) -> tuple[Shot | None, float]:
        """The shot that the frame after `shot` belongs to, if any, and its change of exposure."""
        earlier = self._interrupted
        if earlier is not None and shot.time + interval - earlier.time > _FLASH + interval:
            earlier = self._interrupted = None
        limit = _CUT_SHARE + 1.5 * self._motion
        step, changed, same = _relation(shot.cells[0], cells[0], limit)
        if not same and earlier is not None:
            step, changed, same = _relation(earlier.cells[0], cells[0], limit)
            shot = earlier
        self._motion += 0.25 * (min(changed, limit) - self._motion)
        if same:
            return shot, step
        self._interrupted = shot
        return None, 1.0


def _relation(before: Array, after: Array, limit: float) -> tuple[float, float, bool]:
    step, changed, level = compare(before, after)
    jump = abs(log((step * level + _DARK) / (level + _DARK)))
    return step, changed, changed <= limit and jump <= _CUT_GAIN
