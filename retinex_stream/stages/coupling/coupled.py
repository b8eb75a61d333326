"""Coupled Retinex, a stage over any method (Vazquez-Corral and Finlayson).

The method and the fit run on a reduced frame. Only a smooth shading and one colour matrix reach
the full frame, which weakens halos and local colour errors, and a slow method becomes quick.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.kernels.channels import channel_levels, from_levels
from retinex_stream.kernels.convert import to_rgb
from retinex_stream.kernels.resample import reduced_size, shift_to_fit
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.coupling.homography import Fit, fit_coupling, shading
from retinex_stream.stages.coupling.rendering import Lights, rendered
from retinex_stream.stages.coupling.steadying import SteadyFit
from retinex_stream.stages.per_shot import PerShot
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady

_FIRST_ITERATIONS, _LATER_ITERATIONS = 200, 12  # later frames start from the last fit
# Times the mean of the largest channel, above which a pixel is a light and counts less. In plain
# least squares one lamp outweighs a whole night scene, and bends the shading.
_LIGHT = 4.0


class _Method(Protocol):
    options: Any
    workers: Workers

    def apply(self, frame: Frame, scene: Scene) -> Frame: ...

    def apply_all(self, shot: Iterable[tuple[Frame, Scene]]) -> Iterator[Frame]: ...


class Coupled:
    """Wraps a method, and stands in for it."""

    def __init__(self, method: _Method) -> None:
        self.options, self.workers, self._method = method.options, method.workers, method
        self._last_fit: PerShot[deque[Fit]] = PerShot()
        self._shown_fit: PerShot[SteadyFit] = PerShot()
        self._means = Steady(hold=False)

    def apply(self, frame: Frame, scene: Scene) -> Frame:
        frame = to_rgb(frame, self.workers)
        # The fit is smoothed, not the method under it. A new scene spends nothing on cuts.
        forgetful = Scene(0, self.workers)
        levels, small = self._reduce(frame, scene, forgetful)
        return self._couple(frame, levels, self._method.apply(small, forgetful), scene)

    def apply_all(self, shot: Iterable[tuple[Frame, Scene]]) -> Iterator[Frame]:
        waiting: deque[tuple[Frame, Array]] = deque()
        forgetful = Scene(0, self.workers)  # one for the shot, since pde3d reads its `cut`

        def reduced() -> Iterator[tuple[Frame, Scene]]:
            for given, _ in shot:
                frame = to_rgb(given, self.workers)
                levels, small = self._reduce(frame, forgetful, forgetful)
                waiting.append((frame, levels))
                yield small, forgetful

        # A method that looks ahead is steady in itself, and the scene is ahead of its results.
        for result in self._method.apply_all(reduced()):
            yield self._couple(*waiting.popleft(), result, Scene(0))

    def _shift(self, frame: Frame) -> int:
        return shift_to_fit(max(frame.width, frame.height), self.options.couple_size)

    def _reduce(self, frame: Frame, scene: Scene, forgetful: Scene) -> tuple[Array, Frame]:
        """The reduced frame as levels and as a frame, with the method made ready for it."""
        shift = self._shift(frame)
        with self.workers.overlapped():
            levels = channel_levels(frame, self.workers, scene.gain, 0, shift)
            options = self.options.reduced(1 << shift)
            self._method.options = options.model_copy(update={"denoise": 0})
            like = replace(frame, planes=(levels[0],), depth=16, alpha=None)
            small = from_levels(scene.hide_text(levels), like, self.workers)
        forgetful.observe(small, None)
        return levels, small

    def _couple(self, frame: Frame, levels: Array, result: Frame, scene: Scene) -> Frame:
        literal = self.options.couple_literal
        with self.workers.overlapped():
            target = channel_levels(to_rgb(result, self.workers), self.workers, 1, 0, 0)
            before = _brightness(levels)
            if result.blue_first != frame.blue_first:
                target = self.workers.finished(target)[::-1].copy()
            fit = self._fit(levels, target, None if literal else _LIGHT * before, scene)
        weights, colours = self._shown_fit.of(scene, SteadyFit).follow(fit, scene)
        matrix = np.zeros((4, 3))
        matrix[: len(colours)] = colours
        matrix[:3] *= scene.gain
        means = self._means.follow([before, _brightness(target)], scene)
        before, after = means[0] / scene.gain, means[1]
        lights = None if literal else Lights(_LIGHT * before, max(after / before, 1))
        shift = min(self._shift(frame), 3)
        shape = (reduced_size(frame.height, shift), reduced_size(frame.width, shift))
        field = shading(weights, *shape)
        return rendered(frame, matrix, field, shift, lights, self.workers)

    def _fit(self, levels: Array, target: Array, light: float | None, scene: Scene) -> Fit:
        last = self._last_fit.of(scene, lambda: deque(maxlen=1))
        fit = fit_coupling(
            levels,
            target,
            self.options.couple_terms,
            offset=self.options.couple == "4x3",
            light=light,
            start=last[0] if last else None,
            iterations=_LATER_ITERATIONS if last else _FIRST_ITERATIONS,
            workers=self.workers,
        )
        last.append(fit)
        return fit


def _brightness(levels: Array) -> float:
    """The mean of the largest channel, and a level more, so that black has a ratio."""
    return float(levels.max(axis=0).mean()) + 1
