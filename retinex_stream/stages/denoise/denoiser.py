"""Denoising in time and space, as a stage for any method. docs/denoiser.md explains it.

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
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.denoise.averaging import Estimate
from retinex_stream.stages.denoise.noise import Noise
from retinex_stream.stages.denoise.shot import ShotDenoiser, takes_no_short_cuts
from retinex_stream.stages.per_shot import PerShot
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.survey import Survey

Later = list[Estimate]  # what later frames say of each plane of a frame; empty at a shot's end


class Denoiser:
    def __init__(self, workers: Workers) -> None:
        self.noise = Noise()  # as it was measured for the last frame
        self._workers = workers
        self._amount = 0.0
        self._surveys: PerShot[Survey] = PerShot()
        self._shots: PerShot[ShotDenoiser] = PerShot()

    def apply(self, frame: Frame, amount: float, scene: Scene, later: Later | None = None) -> Frame:
        """The frame with less noise, as YUV in 15 bits, which keeps what averaging gained."""
        given = to_yuv(frame, self._workers)
        whole = padded(given)
        survey = self._surveys.of(scene, partial(Survey, whole, given))
        is_thorough = takes_no_short_cuts(scene, later)
        start = partial(ShotDenoiser, whole, survey.size, is_thorough, self._workers)
        shot = self._shots.of(scene, start)
        survey.look(whole, scene.interval, self._workers)
        if not survey.is_repeat or amount != self._amount:  # a paused picture must answer to that
            shot.look(whole, survey, scene, gains=None, moves_all=False)
            shot.clean(amount, later)
        self.noise, self._amount = shot.noise, amount
        result = whole.blank(depth=shot.frame.depth, alpha=None)
        for target, plane in zip(result.planes, shot.frame.planes, strict=True):
            target[:] = plane
        return unpadded(result, given)


class Foresight:
    """The running mean, run backwards over one window of frames after another."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._known: ShotDenoiser | None = None  # which has seen the camera in earlier windows
        self._format: object = None

    def of(self, frames: Sequence[Frame], count: int, amount: float) -> list[Later]:
        """What the later frames say of each of the first `count`."""
        workers, found = self._workers, []
        scene, surveys, shots = Scene(1, workers), PerShot[Survey](), PerShot[ShotDenoiser]()
        known = self._known if frames[-1].pixel_format == self._format else None
        for index, frame in reversed(list(enumerate(frames))):
            scene.observe(frame, None if frame.time is None else -frame.time)
            given = to_yuv(frame, workers)
            whole = padded(given)
            survey = surveys.of(scene, partial(Survey, whole, given))
            start = partial(ShotDenoiser, whole, survey.size, True, workers)
            if index == len(frames) - 1:
                last = shots.of(scene, (lambda: known) if known else start)
                last.forget()
            shot = shots.of(scene, start)
            survey.look(whole, scene.interval, workers)
            if not survey.is_repeat:  # which holds the same noise, and so has nothing to say
                shot.look(whole, survey, scene, gains=None, moves_all=True)
                shot.average(amount, is_thorough=True)
            if index < count:
                found.append(shot.expected())
        self._known, self._format = last if shot is last else None, frames[-1].pixel_format
        return found[::-1]
