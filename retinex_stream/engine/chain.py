"""A method with the stages around it: letterbox, scene, denoiser, coupling and strength."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import chain, groupby, islice
from typing import TYPE_CHECKING, Any, NamedTuple

from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import check_window
from retinex_stream.core.options import Options
from retinex_stream.engine.pictures import unwrap
from retinex_stream.kernels.convert import convert, mixed
from retinex_stream.methods import METHODS, method_class
from retinex_stream.methods.base import DenoisingMethod, Method
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.denoise.denoiser import Denoiser, Foresight, Later
from retinex_stream.stages.letterbox import Bars, Letterbox, crop, uncrop
from retinex_stream.stages.scene import Scene

if TYPE_CHECKING:
    from retinex_stream.stages.coupling.coupled import Coupled


class _Passage(NamedTuple):
    """A frame on its way through, and what is needed to give it back as it came."""

    frame: Frame
    picture: Frame  # the part between the bars
    bars: Bars
    restore: Callable[[Frame], Any]
    later: Later | None = None  # what later frames say of it, if they are looked at


class Chain:
    """One thread gives it frames, and tells it between two of them which options are in force."""

    def __init__(
        self, name: str, options: Options, workers: Workers, channels: str, fps: float | None
    ) -> None:
        self._name = name
        self._options = options
        self._workers = workers
        self._channels = channels
        self._tick = None if fps is None else 1 / Fraction(fps)
        self._count = 0  # frames
        self._method = self._new_method()
        self._denoiser = Denoiser(workers)
        self.reset()

    def reset(self) -> None:
        self._scene = Scene(self._options.smoothing, self._workers)
        self._letterbox = Letterbox()

    def process(self, given: Any, time: float | None, options: Options) -> Any:
        self._adopt(options)
        passage = self._admit(given)
        self._scene.observe(passage.picture, passage.picture.time if time is None else time)
        if not options.strength:
            self.reset()  # what the method remembers would be stale when it next runs
            return self._finish(passage, passage.picture)
        return self._finish(passage, self._method.apply(self._denoised(passage), self._scene))

    def look_ahead(
        self, first: Any, rest: Iterator[Any], wanted: Callable[[], Options]
    ) -> Iterator[Any]:
        """Results until the frames end, or until the `wanted` options need other frames held.

        Those that are held then come out as they would have, and the rest stay unread.
        """
        self._adopt(wanted())
        holding = self._holding(self._options)

        def admitted() -> Iterator[_Passage]:
            for given in chain([first], rest):
                yield self._admit(given, hold=True)
                if self._holding(wanted()) != holding:
                    return

        def observed() -> Iterator[_Passage]:
            for passage in self._foreseen(admitted()):
                if self._holding(options := wanted()) == holding:
                    self._adopt(options)
                self._scene.observe(passage.picture, passage.picture.time)
                yield passage

        if METHODS[self._name].looks_ahead:
            yield from self._by_shot(observed())
            return
        for passage in observed():
            if isinstance(self._method, DenoisingMethod):
                result = self._method.apply(passage.picture, self._scene, passage.later)
            else:
                result = self._method.apply(self._denoised(passage), self._scene)
            yield self._finish(passage, result)

    def _holding(self, options: Options) -> object:
        """What must not change under the frames that are held: all, if they are solved together."""
        if METHODS[self._name].looks_ahead:
            return {**dict(options), "strength": None}
        return options.lookahead, _coupling(options)

    def _adopt(self, options: Options) -> None:
        """Methods read their options on each frame. Only state that no longer fits is dropped."""
        before, self._options = self._options, options
        if options is before:
            return
        self._method.options = options
        self._scene.seconds = Scene(options.smoothing).seconds
        is_mean_unfit = _averaging(options) != _averaging(before)
        if is_mean_unfit:
            self._denoiser = Denoiser(self._workers)
        if _coupling(options) != _coupling(before) or (
            is_mean_unfit and options.denoise and isinstance(self._method, DenoisingMethod)
        ):
            self._method = self._new_method()

    def _new_method(self) -> Method[Any] | Coupled:
        method = method_class(self._name)(self._options, self._workers)
        if self._options.couple == "off":
            return method
        from retinex_stream.stages.coupling.coupled import Coupled

        return Coupled(method)

    def _admit(self, given: Any, *, hold: bool = False) -> _Passage:
        self._workers.alert()
        frame, restore = unwrap(given, self._channels)
        if hold:  # camera libraries refill one array for each frame
            frame = frame.copy()
        if not self._options.smoothing:
            self._letterbox = Letterbox()
        bars = self._letterbox.find(frame) if self._options.letterbox else Bars()
        picture = crop(frame, bars)
        if self._tick is not None and frame.time is None:
            picture = picture._with(pts=self._count, time_base=self._tick)
        self._count += 1
        return _Passage(frame, picture, bars, restore)

    def _foreseen(self, passages: Iterator[_Passage]) -> Iterator[_Passage]:
        """The frames, each with what the later ones say of it."""
        reach = self._options.lookahead
        if not reach:
            yield from passages
            return
        window: list[_Passage] = []
        foresight = Foresight(self._workers)
        while True:
            for passage in islice(passages, reach + 1 - len(window)):
                if window:  # a still may be of any size
                    check_window("lookahead", reach, passage.frame.width, passage.frame.height)
                window.append(passage)
            if not window:
                return
            pictures = [passage.picture for passage in window]
            # Running backwards once for half of the window costs two steps a frame.
            count = len(window) if len(window) <= reach else (reach + 1) // 2
            later = deque(foresight.of(pictures, count, self._options.denoise))
            for _ in range(count):
                yield window.pop(0)._replace(later=later.popleft())

    def _by_shot(self, passages: Iterator[_Passage]) -> Iterator[Any]:
        """For a method that takes all the frames between two cuts."""
        waiting: deque[_Passage] = deque()
        cuts = 0

        def numbered() -> Iterator[tuple[int, Frame]]:
            nonlocal cuts
            for passage in passages:
                waiting.append(passage)
                cuts += self._scene.cut
                yield cuts, self._denoised(passage)

        for _, shot in groupby(numbered(), key=lambda pair: pair[0]):
            for result in self._method.apply_all((frame, self._scene) for _, frame in shot):
                yield self._finish(waiting.popleft(), result)

    def _denoised(self, passage: _Passage) -> Frame:
        amount = self._options.denoise
        if isinstance(self._method, DenoisingMethod) or not amount:
            return passage.picture
        return self._denoiser.apply(passage.picture, amount, self._scene, passage.later)

    def _finish(self, passage: _Passage, result: Frame) -> Any:
        frame, picture, strength = passage.frame, passage.picture, self._options.strength
        if strength < 1 or result.planes[0] is picture.planes[0]:
            result = mixed(picture, result, strength, self._workers)
        else:
            result = convert(result, picture, self._workers)
        return passage.restore(frame._with(planes=uncrop(result, frame, passage.bars).planes))


def _coupling(options: Options) -> tuple[str, int] | None:
    """The shape of the coupled fit."""
    return None if options.couple == "off" else (options.couple, options.couple_terms)


def _averaging(options: Options) -> tuple[bool, bool]:
    """The denoiser's mean goes stale while it is off, and is laid out anew for later frames."""
    return options.denoise > 0, options.lookahead > 0
