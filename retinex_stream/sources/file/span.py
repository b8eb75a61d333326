"""Cuts frames to the span that `--start` and `--duration` choose."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, pairwise

from retinex_stream.core.errors import OptionError
from retinex_stream.core.frame import Frame
from retinex_stream.media.packets import seconds

_HELD = Fraction(3, 2)  # intervals of the nominal rate, beyond which a frame counts as held
_NOTICEABLE = Fraction(1, 10)  # seconds with no picture, or of one too many


@dataclass(frozen=True)
class Span:
    """Exact seconds: 0.1 is a tenth, not the float nearest it. Time 0 is at `start`."""

    start: Fraction = Fraction(0)
    length: Fraction | None = None
    run_in: Fraction = Fraction(0)  # frames from this long before are given too, at times below 0

    @classmethod
    def of(
        cls, start: float | Fraction, length: float | Fraction | None, run_in: float = 0
    ) -> Span:
        if not 0 <= start < 1e9:
            raise OptionError(f"the start must be 0 seconds or more, not {start}")
        if length is not None and not 0 < length < math.inf:
            raise OptionError(f"the duration must be above 0 seconds, not {length}")
        begin = Fraction(str(start))
        exact_length = None if length is None else Fraction(str(length))
        return cls(begin, exact_length, min(begin, Fraction(str(run_in))))

    def cut(self, frames: Iterable[Frame], rate: Fraction) -> Iterator[Frame]:
        """Whole frames, but one that is held across an edge is shown up to that edge."""
        if not self.start and self.length is None:
            yield from frames
            return
        stop = math.inf if self.length is None else self.length
        # Only the next frame tells for how long one is shown; many files state no duration.
        for frame, following in pairwise(chain(frames, [None])):
            assert frame is not None
            begin, stated = seconds(frame.pts or 0, frame), seconds(frame.duration, frame)
            end = begin + stated if following is None else seconds(following.pts or 0, following)
            is_held = end - begin > _HELD / rate
            if begin >= stop:
                return
            if begin < 0 and self.start:
                if begin >= -self.run_in:
                    yield frame
                is_only = following is None or end >= stop
                if end <= 0 or not (is_held or is_only or end >= _NOTICEABLE):
                    continue
                begin, is_held = Fraction(0), True
            is_last = end >= stop
            if is_held or end - stop >= _NOTICEABLE:
                end = min(end, self.length or end)
            else:
                end = min(end, begin + stated)
            tick = seconds(1, frame)
            yield replace(frame, pts=round(begin / tick), duration=math.ceil((end - begin) / tick))
            if is_last:
                return


WHOLE = Span()
