"""The Python API: it checks what it is given, and leaves the picture to a `Chain`."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator
from numbers import Integral, Real
from threading import Lock
from typing import Any

import numpy as np

from retinex_stream.core.errors import NeedsLaterFrames, OptionError
from retinex_stream.core.frame import Frame
from retinex_stream.core.limits import MAX_THREADS, filter_threads
from retinex_stream.core.options import Options
from retinex_stream.engine.chain import Chain
from retinex_stream.engine.pictures import Picture, refuse_one_picture
from retinex_stream.engine.presets import refuse_preset_as_method, resolve
from retinex_stream.methods import DEFAULT_METHOD, METHODS, checked_options
from retinex_stream.runtime.workers import Workers


class _Unchosen(str):
    """The default method, told apart from the same name given on purpose, which beats a preset."""


_UNCHOSEN = _Unchosen(DEFAULT_METHOD)
_FIXED = ("method", "preset", "threads", "channels", "fps")
_RATES = (1e-6, 1e6)  # frames a second: a time lapse to a high-speed camera
_updating = Lock()  # one for all, so that an enhancer can be copied


class Enhancer:
    """Enhances the frames of one video, in order, and remembers enough to keep them steady.

    A frame is an array (HxW, HxWx3 or HxWx4; uint8, uint16 or floats from 0 to 1), a Pillow
    image, an `av.VideoFrame` or a `Frame`, and comes back as the same kind. The input is never
    changed, and a result is never overwritten. `preset` is a name or a TOML file, and `options`
    are those of the method; each is an attribute too. `fps` times frames that have no timestamps,
    and `channels="bgr"` suits OpenCV's arrays.
    Use one enhancer for each video, and give it frames from one thread at a time.
    """

    def __init__(
        self,
        method: str = _UNCHOSEN,
        *,
        preset: str | os.PathLike[str] | None = None,
        fps: float | None = None,
        threads: int | None = None,
        channels: str = "rgb",
        **options: Any,
    ) -> None:
        if preset is not None:
            method, options = resolve(None if method is _UNCHOSEN else method, preset, options)
        refuse_preset_as_method(method)
        self._options: Options = checked_options(method, options)
        if channels not in ("rgb", "bgr"):
            raise OptionError(f"channels is {channels!r}, but should be 'rgb' or 'bgr'")
        if threads is None:
            threads = filter_threads()
        if not isinstance(threads, Integral) or not 1 <= threads <= MAX_THREADS:
            raise OptionError(f"threads is {threads!r}, but should be from 1 to {MAX_THREADS}")
        if fps is not None and not (isinstance(fps, Real) and _RATES[0] <= fps <= _RATES[1]):
            raise OptionError(f"fps is {fps!r}, but should be a number of frames a second above 0")
        self._name: str = str(method)
        self._channels: str = channels
        self._threads: int = int(threads)
        self._fps: float | None = None if fps is None else float(fps)
        self._chain: Chain = Chain(
            self._name, self._options, Workers(self._threads), channels, self._fps
        )

    @classmethod
    def from_preset(
        cls,
        preset: str | os.PathLike[str],
        *,
        method: str | None = None,
        threads: int | None = None,
        channels: str = "rgb",
        fps: float | None = None,
        **options: Any,
    ) -> Enhancer:
        """The same as `Enhancer(preset=preset)`. Arguments beat the preset."""
        method, options = resolve(method, preset, options)
        timing = {} if fps is None else {"fps": fps}  # a subclass may not take it
        return cls(method, threads=threads, channels=channels, **{**options, **timing})

    @property
    def method(self) -> str:
        return self._name

    @property
    def looks_ahead(self) -> bool:
        """True if it needs later frames, and so works only through `stream`."""
        return METHODS[self._name].looks_ahead or self._options.lookahead > 0

    @property
    def strength(self) -> float:
        """The share of the effect, from 0 to 1."""
        return self._options.strength

    @strength.setter
    def strength(self, value: float) -> None:
        self.update(strength=value)

    def update(self, **options: Any) -> None:
        """Change options from any thread, all at once and between two frames. History is kept.

        If one is wrong, none changes.
        """
        if fixed := [name for name in _FIXED if name in options]:
            raise OptionError(f"an enhancer's {fixed[0]} cannot change; make a new Enhancer")
        with _updating:
            self._options = checked_options(self._name, {**dict(self._options), **options})

    def reset(self) -> None:
        """Forget all earlier frames."""
        self._chain.reset()

    def process(self, frame: Picture, time: float | None = None) -> Picture:
        """Enhance the next frame.

        `time` is in seconds. Without it the frame's own timestamp counts, or else `fps` frames,
        by default 30, make a second.
        """
        options = self._options
        if options.lookahead or METHODS[self._name].looks_ahead:
            cause = "lookahead" if options.lookahead else self._name
            raise NeedsLaterFrames(f"{cause} needs later frames; use stream(), not process()")
        if time is not None and not (isinstance(time, Real) and math.isfinite(time)):
            raise OptionError(f"time is {time!r}, but should be a number of seconds")
        return self._chain.process(frame, None if time is None else float(time), options)

    def __call__(self, frame: Picture, time: float | None = None) -> Picture:
        """The same as `process`."""
        return self.process(frame, time)

    def stream(self, frames: Iterable[Picture]) -> Iterator[Picture]:
        """Enhance frames lazily: one result for each, in order. Serves every method."""
        refuse_one_picture(frames)
        return self._stream(iter(frames))

    def warm_up(self) -> None:
        """Load or compile the kernels for 8-bit 4:2:0 video now, and not at its first frame."""
        options = {**dict(self._options), "strength": 0.5}
        for spread in (1, 10):  # video without grain and with it takes different kernels
            luma = np.random.default_rng(0).integers(20, 20 + spread, (160, 192), np.uint8)
            chroma = luma[:80, :96] + 103
            frame = Frame((luma, chroma, chroma), "yuv", chroma_shift=(1, 1), full_range=False)
            spare = Enhancer(self._name, threads=self._threads, **options)
            deque(spare.stream([frame, frame]), maxlen=0)

    def _stream(self, frames: Iterator[Picture]) -> Iterator[Picture]:
        for frame in frames:
            try:  # asking first would leave a moment in which another thread could update
                results: Iterable[Picture] = [self.process(frame)]
            except NeedsLaterFrames:
                results = self._chain.look_ahead(frame, frames, lambda: self._options)
            yield from results

    def __getattr__(self, name: str) -> Any:
        if name not in self._option_names():
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._options, name)

    def __setattr__(self, name: str, value: Any) -> None:
        """An option acts, and a slip is refused. A subclass's other attributes are its own."""
        is_own = name.startswith("_") or type(self) is not Enhancer or hasattr(Enhancer, name)
        if name in self._option_names() or not is_own:
            self.update(**{name: value})
        else:
            super().__setattr__(name, value)

    def _option_names(self) -> Iterable[str]:
        options = vars(self).get("_options")  # absent while an enhancer is being made or copied
        return () if options is None else type(options).model_fields

    def __repr__(self) -> str:
        """The call that makes one like it, with the options that are not the method's defaults."""
        usual = dict(checked_options(self._name, {}))
        chosen = {key: value for key, value in self._options if value != usual[key]}
        chosen |= {"fps": self._fps} if self._fps else {}
        chosen |= {"channels": self._channels} if self._channels != "rgb" else {}
        chosen |= {"threads": self._threads}
        arguments = "".join(f", {key}={value!r}" for key, value in chosen.items())
        return f"{type(self).__name__}({self._name!r}{arguments})"


def enhance(image: Picture, method: str = _UNCHOSEN, **options: Any) -> Picture:
    """Enhance one still. Takes the arguments of `Enhancer`."""
    return next(Enhancer(method, **{"smoothing": 0, "lookahead": 0, **options}).stream([image]))
