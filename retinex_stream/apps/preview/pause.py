"""What the filter does while a file is paused."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from retinex_stream.media.geometry import rescale

if TYPE_CHECKING:
    import av

    from retinex_stream.core.frame import Frame
    from retinex_stream.engine.enhancer import Enhancer
    from retinex_stream.sources.playback import Playback


class PauseGate:
    """Shows a paused frame as it would look in playing.

    Filtered over and over, it would get its grain back, since the denoiser would have nothing
    else to average. So its result is kept. After a seek or a change of settings, the frames that
    lead up to it are filtered again first.
    """

    def __init__(self, playback: Playback, scale: float) -> None:
        self._playback, self._scale = playback, scale
        self._clock = 0.0  # seconds for the enhancer, which stand still in a pause
        self._given: Frame | None = None
        self._look: tuple[Enhancer, str] | None = None
        self._pair: tuple[Frame, Frame]

    def admits(self, item: Frame | av.Packet) -> bool:
        return True

    def enhance(self, enhancer: Enhancer, frame: Frame) -> tuple[Frame, Frame]:
        before, self._given = self._given, frame
        look = (enhancer, repr(enhancer))
        held = self._playback.held
        if (place := _place(frame, held)) is None:
            self._filter(enhancer, frame, (frame.time or 0) - ((before or frame).time or 0))
        else:
            done = _place(before, held[: place + 1]) if look == self._look else None
            if done is None and not place:  # one frame could not move the averages of others
                enhancer.reset()
            for earlier in held[0 if done is None else done + 1 : place]:
                self._filter(enhancer, earlier, self._playback.interval)
            if done != place:
                self._filter(enhancer, frame, self._playback.interval)
        self._look = look
        result, original = (
            replace(each, pts=frame.pts, received=frame.received) for each in self._pair
        )
        return result, original

    def _filter(self, enhancer: Enhancer, frame: Frame, elapsed: float) -> None:
        self._clock += elapsed
        original = rescale(frame, self._scale)
        self._pair = enhancer.process(original, self._clock), original


def _place(frame: Frame | None, held: tuple[Frame, ...]) -> int | None:
    """A frame keeps its planes on the way here, though not its timestamp."""
    places = (n for n, each in enumerate(held) if frame and each.planes is frame.planes)
    return next(places, None)
