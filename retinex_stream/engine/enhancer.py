"""The Python API: a method with the stages around it."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from retinex_stream.core.errors import OptionError
from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import MAX_THREADS, check_window, filter_threads
from retinex_stream.engine.pictures import Picture, unwrap
from retinex_stream.engine.presets import resolve
from retinex_stream.kernels.convert import convert, mixed
from retinex_stream.methods import DEFAULT_METHOD, METHODS, checked_options, method_class
from retinex_stream.methods.base import DenoisingMethod, Method
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.denoise.denoiser import Denoiser, Later, foresee
from retinex_stream.stages.letterbox import Bars, Letterbox, crop, uncrop
from retinex_stream.stages.scene import Scene

if TYPE_CHECKING:
    from retinex_stream.stages.coupling.coupled import Coupled


class _Job(NamedTuple):
    """A frame on its way through, and what is needed to give it back as it came."""

    frame: Frame
    picture: Frame  # the part between the bars
    bars: Bars
    restore: Callable[[Frame], Any]
    later: Later | None = None  # what later frames say of it, if they are looked at


class Enhancer:
    """Enhances the frames of one video, in order, and remembers enough to keep them steady.

    A frame is an array (HxW, HxWx3 or HxWx4; uint8, uint16 or floats from 0 to 1), a Pillow
    image, an `av.VideoFrame` or a `Frame`, and comes back as the same kind. The input is never
    changed, and a result is never overwritten. `options` are those of the method;
    `channels="bgr"` suits OpenCV's arrays.
    Use one enhancer for each video, from one thread at a time.
    """

    def __init__(
        self,
        method: str = DEFAULT_METHOD,
        *,
        threads: int | None = None,
        channels: str = "rgb",
        **options: Any,
    ) -> None:
        self._options = checked_options(method, options)
        if channels not in ("rgb", "bgr"):
            raise OptionError(f"channels is {channels!r}, but should be 'rgb' or 'bgr'")
        if threads is None:
            threads = filter_threads()
        if not isinstance(threads, Integral) or not 1 <= threads <= MAX_THREADS:
            raise OptionError(f"threads is {threads!r}, but should be from 1 to {MAX_THREADS}")
        self._name: str = method
        self._channels: str = channels
        self._workers: Workers = Workers(int(threads))
        self._method: Method[Any] | Coupled = method_class(method)(self._options, self._workers)
        self._denoiser: Denoiser = Denoiser(self._workers)
        if self._options.couple != "off":
            from retinex_stream.stages.coupling import coupled

            self._method = coupled.Coupled(self._method)
        self.reset()

    @classmethod
    def from_preset(
        cls,
        preset: str | os.PathLike[str],
        *,
        method: str | None = None,
        threads: int | None = None,
        channels: str = "rgb",
        **options: Any,
    ) -> Enhancer:
        """An enhancer from a preset's name or a TOML file. Arguments beat the preset."""
        method, options = resolve(method, preset, options)
        return cls(method, threads=threads, channels=channels, **options)

    @property
    def method(self) -> str:
        return self._name

    @property
    def looks_ahead(self) -> bool:
        """True if it needs later frames, and so works only through `stream`."""
        return METHODS[self._name].looks_ahead or self._options.lookahead > 0

    @property
    def strength(self) -> float:
        """The share of the effect, from 0 to 1. Any thread may set it between frames."""
        return self._options.strength

    @strength.setter
    def strength(self, value: float) -> None:
        self._options = checked_options(self._name, {**dict(self._options), "strength": value})

    def reset(self) -> None:
        """Forget all earlier frames."""
        self._scene = Scene(self._options.smoothing, self._workers)
        self._letterbox = Letterbox()

    def process(self, frame: Picture, time: float | None = None) -> Picture:
        """Enhance the next frame.

        `time` is in seconds. Without it the frame's own timestamp counts, or else 30 frames
        make a second.
        """
        if self.looks_ahead:
            cause = "lookahead" if self._options.lookahead else self._name
            raise OptionError(f"{cause} needs later frames; use stream(), not process()")
        if time is not None and not (isinstance(time, Real) and math.isfinite(time)):
            raise OptionError(f"time is {time!r}, but should be a number of seconds")
        job = self._job(frame)
        self._scene.observe(job.picture, job.frame.time if time is None else float(time))
        if not self.strength:
            self.reset()  # what the method remembers would be stale when it next runs
            return self._finish(job, job.picture)
        return self._finish(job, self._method.apply(self._denoised(job), self._scene))

    def stream(self, frames: Iterable[Picture]) -> Iterator[Picture]:
        """Enhance frames lazily: one result for each, in order. Serves every method."""
        if not self.looks_ahead:
            yield from map(self.process, frames)
            return
        jobs = self._foreseen(map(self._job, frames))
        if isinstance(self._method, DenoisingMethod):
            for job in jobs:
                self._scene.observe(job.picture, job.frame.time)
                yield self._finish(job, self._method.apply(job.picture, self._scene, job.later))
            return
        waiting: deque[_Job] = deque()
        cuts = 0

        def numbered_by_shot() -> Iterator[tuple[int, Frame]]:
            nonlocal cuts
            for job in jobs:
                waiting.append(job)
                self._scene.observe(job.picture, job.frame.time)
                cuts += self._scene.cut
                yield cuts, self._denoised(job)

        for _, shot in groupby(numbered_by_shot(), key=lambda pair: pair[0]):
            for result in self._method.apply_all((frame, self._scene) for _, frame in shot):
                yield self._finish(waiting.popleft(), result)

    def warm_up(self) -> None:
        """Load or compile the kernels for 8-bit 4:2:0 video now, and not at its first frame."""
        options = {**dict(self._options), "strength": 0.5}
        for spread in (1, 10):  # video without grain and with it takes different kernels
            luma = np.random.default_rng(0).integers(20, 20 + spread, (160, 192), np.uint8)
            chroma = luma[:80, :96] + 103
            frame = Frame((luma, chroma, chroma), "yuv", chroma_shift=(1, 1), full_range=False)
            spare = Enhancer(self._name, threads=self._workers.count, **options)
            deque(spare.stream([frame, frame]), maxlen=0)

    def _job(self, given: Any) -> _Job:
        self._workers.alert()
        frame, restore = unwrap(given, self._channels)
        if not self._options.smoothing:
            self._letterbox = Letterbox()
        bars = self._letterbox.find(frame) if self._options.letterbox else Bars()
        return _Job(frame, crop(frame, bars), bars, restore)

    def _foreseen(self, jobs: Iterator[_Job]) -> Iterator[_Job]:
        """The jobs, each with what the later frames say of it."""
        reach = self._options.lookahead
        if not reach:
            yield from jobs
            return
        window: list[_Job] = []
        while True:
            for job in islice(jobs, reach + 1 - len(window)):
                if window:  # a still may be of any size
                    check_window("lookahead", reach, job.frame.width, job.frame.height)
                window.append(job)
            if not window:
                return
            pictures = [job.picture for job in window]
            # Running backwards once for half of the window costs two steps a frame.
            count = len(window) if len(window) <= reach else (reach + 1) // 2
            later = deque(foresee(pictures, count, self._options.denoise, self._workers))
            for _ in range(count):
                yield window.pop(0)._replace(later=later.popleft())

    def _denoised(self, job: _Job) -> Frame:
        if isinstance(self._method, DenoisingMethod) or not self._options.denoise:
            return job.picture
        return self._denoiser.apply(job.picture, self._options.denoise, self._scene, job.later)

    def _finish(self, job: _Job, result: Frame) -> Any:
        strength = self.strength
        if strength < 1 or result.planes[0] is job.picture.planes[0]:
            result = mixed(job.picture, result, strength, self._workers)
        else:
            result = convert(result, job.picture, self._workers)
        return job.restore(job.frame._with(planes=uncrop(result, job.frame, job.bars).planes))


def enhance(image: Picture, method: str = DEFAULT_METHOD, **options: Any) -> Picture:
    """Enhance one still. Takes the arguments of `Enhancer`."""
    return next(Enhancer(method, **{"smoothing": 0, **options}).stream([image]))
