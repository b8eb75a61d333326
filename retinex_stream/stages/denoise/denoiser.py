"""Denoising in time and space, as a stage for any method.

Each plane is first averaged over time, along the motion. The noise that is left, known for each
block, then steers a spatial filter: what could be followed is hardly blurred, and what could not
is smoothed in space instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from retinex_stream.core.frame import Frame
from retinex_stream.kernels.convert import to_yuv
from retinex_stream.kernels.padding import padded, unpadded
from retinex_stream.runtime.int_vectors import DEPTH
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.denoise import pyramid
from retinex_stream.stages.denoise.averaging import Estimate, RunningMean
from retinex_stream.stages.denoise.noise import Noise, NoiseMeter
from retinex_stream.stages.per_shot import PerShot
from retinex_stream.stages.scene import Scene

_LARGE = 1_200_000  # pixels from which the finest level holds little, and is done the quick way
_FAINTEST = 0.002  # the amount under which nothing would change

Later = list[Estimate]  # what later frames say of each plane of a frame; empty at a shot's end


class Denoiser:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._meter: PerShot[NoiseMeter] = PerShot()
        self._mean: PerShot[RunningMean] = PerShot()
        self._pyramids: list[PerShot[pyramid.Pyramid]] = [PerShot(), PerShot()]

    def apply(self, frame: Frame, amount: float, scene: Scene, later: Later | None = None) -> Frame:
        workers = self._workers
        frame = to_yuv(frame, workers)
        whole = padded(frame)
        with workers.overlapped():
            result, _ = self.apply_padded(whole, frame, amount, scene, later)
        return unpadded(result, frame)

    def apply_padded(
        self, whole: Frame, given: Frame, amount: float, scene: Scene, later: Later | None
    ) -> tuple[Frame, Noise]:
        """A `padded` YUV frame with less noise, and the noise that it had.

        The result is in 15 bits, so that what averaging gained is not lost.
        """
        workers = self._workers
        if amount < _FAINTEST:
            return whole, self._meter.of(scene, NoiseMeter).read(given, scene)
        quick = whole.planes[0].size > _LARGE and later is None
        mean = self._mean.of(scene, partial(RunningMean, whole, quick=quick))
        expected = mean.expect(whole, scene, workers)
        noise = mean.meter.read(given, scene)
        mean.update(expected, noise, scene.interval, amount, workers)
        planes = mean.joined_with(later, noise, workers) if later else mean.planes
        result = whole.blank(depth=DEPTH, alpha=None)
        for kind, recipe in enumerate((pyramid.LUMA, pyramid.CHROMA)):
            build = partial(pyramid.Pyramid, whole.planes[kind].shape, recipe, quick or kind > 0)
            levels = self._pyramids[kind].of(scene, build)
            limits = levels.limits(noise, kind, amount, mean.black, mean.unit)
            for index in (1, 2) if kind else (0,):
                half = mean.halves[0] if quick and not index else None
                levels.clean(*planes[index], half, limits, result.planes[index], workers)
        return result, noise


def foresee(frames: Sequence[Frame], count: int, amount: float, workers: Workers) -> list[Later]:
    """What the later frames say of each of the first `count`: the running mean, run backwards."""
    scene, found = Scene(1, workers), []
    means: PerShot[RunningMean] = PerShot()
    for index in reversed(range(len(frames))):
        frame, time = frames[index], frames[index].time
        scene.observe(frame, None if time is None else -time)
        given = to_yuv(frame, workers)
        whole = padded(given)
        mean = means.of(scene, partial(RunningMean, whole))
        with workers.overlapped():
            expected = mean.expect(whole, scene, workers)
            if index < count:
                found.append([Estimate(workers.finished(c).copy(), v) for c, v in expected])
            mean.update(expected, mean.meter.read(given, scene), scene.interval, amount, workers)
    return found[::-1]
