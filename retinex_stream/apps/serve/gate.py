"""Filters a camera only while someone sees the result, and no larger than they see it."""

from __future__ import annotations

import time
from collections import deque
from threading import Lock
from typing import TYPE_CHECKING, Any

from retinex_stream.apps.serve.handover import Handover
from retinex_stream.apps.serve.shrinking import shrink
from retinex_stream.core.frame import Frame
from retinex_stream.media.geometry import rescale
from retinex_stream.methods import checked_options
from retinex_stream.sinks.live.screen import screen_size
from retinex_stream.sinks.live.web.demand import FULL_SIZE, REDUCED_WIDTHS, View

if TYPE_CHECKING:
    import av

    from retinex_stream.engine.enhancer import Enhancer
    from retinex_stream.engine.pipeline import Pipeline
    from retinex_stream.engine.settings import Settings
    from retinex_stream.engine.tuner import Tuner
    from retinex_stream.sinks.live.web.latest_picture import LatestPicture

_HELD = 5  # frames; after so many, a fresh denoiser has done nearly all that it can
_RUN_UP = 0.2  # seconds that the filter may spend on them while a viewer waits
_LONGEST_START = 3.0  # seconds; a start that takes longer is compiling, and viewers are told so


class OpenGate:
    """For a camera that is recorded or published, and so needs every frame at full size."""

    def __init__(self, latest: LatestPicture, scale: float) -> None:
        self._latest = latest
        self._scale = scale

    def admits(self, item: Frame | av.Packet) -> bool:
        if isinstance(item, Frame):
            self._latest.note_time(item)
        return True

    def enhance(self, enhancer: Enhancer, frame: Frame) -> tuple[Frame, Frame]:
        original = rescale(frame, self._scale)
        return enhancer.process(original), original

    def finish(self) -> None:
        """Leave a picture for later viewers, once the pipeline has ended."""


class ViewerGate(OpenGate):
    """For a camera that is only watched. It serves one pipeline.

    It holds the camera's last few frames. When the filter starts, or changes size, it runs over
    those first, so that the first picture that anyone sees is already denoised.
    """

    def __init__(
        self, latest: LatestPicture, scale: float, pipeline: Pipeline, tuner: Tuner
    ) -> None:
        super().__init__(latest, scale)
        self._pipeline = pipeline
        self._tuner = tuner
        self._held: deque[Frame] = deque(maxlen=_HELD)
        self._holding, self._filtering = Lock(), Lock()
        self._opened = time.monotonic()
        self._is_proven = False  # the filter has given a picture, so its kernels are loaded
        self._starting_until = 0.0  # time.monotonic(), while the filter starts at a new size
        self._sizes: tuple[tuple[int, int], tuple[int, int]] | None = None  # camera's, filter's
        self._full_width = FULL_SIZE  # the narrowest view that is known to need every pixel
        self._last: Frame | None = None  # the latest result
        self._handover: Handover | None = None
        self._fitted: tuple[Settings | None, int] = (None, 1)
        self._in_pixels: dict[str, Any] = {}  # the options for those settings and that factor
        latest.demand.on_arrival = self._wake

    def admits(self, item: Frame | av.Packet) -> bool:
        latest = self._latest
        if not isinstance(item, Frame):
            return bool(latest.listeners)
        latest.note_time(item)
        shown = latest.shown
        self._is_proven |= shown.is_enhanced and shown.received >= self._opened
        with self._holding:
            if shown.suits(View()) and latest.demand.present >= self._full_width:
                self._held.clear()  # no change of size is near
            self._held.append(item)
            if self._is_proven and time.monotonic() < self._starting_until:
                return False  # or a slow start would flash the camera's own picture
            if latest.demand.widest or not (self._is_proven and shown.is_enhanced):
                return True
            latest.rest(item)
        if self._sizes is not None and self._filtering.acquire(blocking=False):
            self._pipeline.enhancer.reset()  # frees its history
            self._sizes = self._last = None
            self._filtering.release()
        return False

    def enhance(self, enhancer: Enhancer, frame: Frame) -> tuple[Frame, Frame]:
        return self._enhance(enhancer, frame, self._latest.demand.widest or REDUCED_WIDTHS[0])

    def finish(self) -> None:
        latest = self._latest
        if self._held and not latest.shown.suits(View()):
            try:
                latest.write(*self._enhance(self._pipeline.enhancer, self._held[-1], FULL_SIZE))
            except Exception:  # the pipeline has reported the filter's fault
                latest.write_unenhanced(rescale(self._held[-1], self._scale))

    def _wake(self, view: View) -> None:
        """The camera's next frame may be long in coming, so a viewer gets its last."""
        with self._holding:
            if self._held and not self._latest.shown.suits(view):
                self._pipeline.offer(self._held[-1])

    def _enhance(self, enhancer: Enhancer, frame: Frame, widest: int) -> tuple[Frame, Frame]:
        with self._filtering:
            with self._holding:
                held = list(self._held)
            if self._last is not None and (frame.received or 0) < (self._last.received or 0):
                frame = held[-1]  # a frame that was offered has been overtaken
            size = self._plan(enhancer, frame, widest)
            sizes, earlier = ((frame.width, frame.height), size), self._sizes
            if sizes != earlier:
                self._starting_until = time.monotonic() + _LONGEST_START
                self._run_up(enhancer, held, frame, size)
            original = shrink(frame, *size)
            result = enhancer.process(original)
            if sizes != earlier:
                last = self._last if earlier and earlier[0] == sizes[0] else None
                self._sizes, self._handover = sizes, Handover(last, result) if last else None
                self._end_start(frame)
            self._last = result = self._handover.ease(result) if self._handover else result
            return result, original

    def _end_start(self, first: Frame) -> None:
        with self._holding:
            self._starting_until = 0.0
            if self._is_proven and self._held[-1] is not first:
                self._pipeline.offer(self._held[-1])

    def _plan(self, enhancer: Enhancer, frame: Frame, widest: int) -> tuple[int, int]:
        """The size to filter at. The options and the viewers are made ready for it."""
        latest, aspect = self._latest, self._latest.camera().sample_aspect
        width, height = size = frame.width, frame.height
        if self._scale != 1:
            width, height = (max(2, 2 * round(side * self._scale / 2)) for side in size)
        self._full_width = round(screen_size(frame, aspect)[0] * width / frame.width)
        factor = max(1, self._full_width / widest)
        if factor > 1:
            width, height = (max(2, 2 * round(side / factor / 2)) for side in (width, height))
        latest.made_for[width, height] = widest if factor > 1 else FULL_SIZE
        self._fit_options(enhancer, round(factor))
        return width, height

    def _fit_options(self, enhancer: Enhancer, factor: int) -> None:
        """Options that count pixels shrink with the picture."""
        settings = self._tuner.settings
        if (settings, factor) != self._fitted:
            self._fitted = (settings, factor)
            own = checked_options(settings.method, settings.options)
            halved, fitting = dict(own.reduced(2)), dict(own.reduced(factor) if factor > 1 else own)
            self._in_pixels = {key: fitting[key] for key, value in own if halved[key] != value}
        if settings.method == enhancer.method and any(
            getattr(enhancer, key) != value for key, value in self._in_pixels.items()
        ):
            enhancer.update(**self._in_pixels)

    @staticmethod
    def _run_up(enhancer: Enhancer, held: list[Frame], to: Frame, size: tuple[int, int]) -> None:
        enhancer.reset()
        deadline = time.monotonic() + _RUN_UP
        for frame in held:
            if (frame.received or 0) >= (to.received or 0) or time.monotonic() > deadline:
                return
            if frame.pixel_format == to.pixel_format:
                enhancer.process(shrink(frame, *size))
