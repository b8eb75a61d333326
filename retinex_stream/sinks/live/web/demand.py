"""How large a picture a camera's viewers want, if they want any."""

from __future__ import annotations

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

# Viewers share these few widths, and the camera's own, so that they share the encoding too.
REDUCED_WIDTHS = (320, 480, 640, 1280)
NOTHING, FULL_SIZE = 0, sys.maxsize  # as widths
_LINGER = 2.0  # seconds for which a viewer counts after it has left, as a page that reloads does


@dataclass(frozen=True)
class View:
    """What a viewer wants of each frame."""

    width: int | None = None  # pixels at most; None is the camera's own size
    before: bool = False  # the original too
    sound: bool = False  # for video

    @classmethod
    def covering(cls, width: int, before: bool) -> View:
        """The smallest shared view that is at least `width` pixels wide."""
        return cls(next((each for each in REDUCED_WIDTHS if each >= width), None), before)

    @property
    def widest(self) -> int:
        return self.width or FULL_SIZE


class Demand:
    """Viewers come and go on the event loop, and any thread may read the widths."""

    def __init__(self) -> None:
        self.present = NOTHING  # the widest view of those who watch now
        self.on_arrival: Callable[[View], None] = lambda view: None
        self._viewers: Counter[int] = Counter()
        self._left = dict.fromkeys((*REDUCED_WIDTHS, FULL_SIZE), -_LINGER)  # time.monotonic()

    @property
    def widest(self) -> int:
        """The same, with those who have only just left."""
        present, since = self.present, time.monotonic() - _LINGER
        return max([present, *(width for width, left in self._left.items() if left > since)])

    @contextmanager
    def of(self, view: View) -> Iterator[None]:
        self._count(view, 1)
        try:
            self.on_arrival(view)
            yield
        finally:
            self._left[view.widest] = time.monotonic()
            self._count(view, -1)

    def _count(self, view: View, change: int) -> None:
        self._viewers[view.widest] += change
        self.present = max(+self._viewers, default=NOTHING)
