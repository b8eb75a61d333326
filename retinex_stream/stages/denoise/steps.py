"""Render: the denoiser's buffers for one shot, and the routines of kernels that work on them."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.buffers import lasting
from retinex_stream.core.frame import Array, Frame
from retinex_stream.runtime.int_vectors import ONE
from retinex_stream.runtime.routine import Routine
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.denoise import hot_pixels, noise_tiles
from retinex_stream.stages.denoise.averaging import Estimate, RunningMean
from retinex_stream.stages.denoise.half_size import HalfSize
from retinex_stream.stages.denoise.halves import add_halvings, half_of
from retinex_stream.stages.denoise.intake import Intake
from retinex_stream.stages.denoise.motion import Motion, with_halves
from retinex_stream.stages.denoise.noise_tiles import Tiles, measure_tiles
from retinex_stream.stages.denoise.plan import DenoisePlan
from retinex_stream.stages.denoise.pyramid import Pyramid
from retinex_stream.stages.denoise.temporal import BLOCK_SHIFT
from retinex_stream.stages.denoise.warp import CELL

_GRIDS = ((14, 20), (8, 12))  # the most tiles that measure noise, in luma and in chroma
_STEADY = 0.005  # a change of exposure that is not worth a pass over a still picture


class Steps:
    """For the frames of an intake, which were of `size` before they were padded."""

    def __init__(
        self, intake: Intake, size: tuple[int, int], is_halved: bool, workers: Workers
    ) -> None:
        self._intake, self._workers = intake, workers
        self._half_size = HalfSize(intake.frame) if is_halved else None
        self.is_halved, size = is_halved, (size[0] >> is_halved, size[1] >> is_halved)
        self.frame = wide = (self._half_size or intake).frame  # what the steps work on
        shifts = [(0, 0), *[wide.chroma_shift] * 2]
        zeros = [int(wide.black), *[int(wide.chroma_zero)] * 2]
        self.means = [RunningMean(*given) for given in zip(wide.planes, shifts, zeros, strict=True)]
        self._halves = with_halves(wide.planes[0], half_of(wide.planes[0]))
        self._quarter = self._halves[BLOCK_SHIFT]
        self.motion = Motion(self._halves, with_halves(*self.means[0].mean), zeros[0])
        self._pyramids = [Pyramid(plane) for plane in wide.planes[:2]]
        cells = [(size[0] >> down, size[1] >> across) for across, down in shifts[:2]]
        cells = [(height // CELL, width // CELL) for height, width in cells]
        grids = [(min(a, c), min(b, d)) for (a, b), (c, d) in zip(cells, _GRIDS, strict=True)]
        self.grid = grids[0]  # of luma's tiles
        self._tiles = [_tiles(*given) for given in zip(cells, grids, strict=True)]
        self.tracking = hot_pixels.Tracking()
        self._suspects = hot_pixels.no_suspects(wide.height)
        self._exposure = 1.0  # the frames' over the mean's
        self._is_quick = False
        self._routines: dict[tuple[str, bool], Routine] = {}

    def follow(self, plan: DenoisePlan) -> None:
        self._is_quick, self.tracking.height = plan.is_quick, plan.hot
        for how, fields in zip(self.motion.searches, plan.searches, strict=False):
            how.set(**fields)
        for index, mean in enumerate(self.means):
            mean.noise[:], mean.warping.alike = plan.noise[int(index > 0)], plan.alike
            mean.spread(plan.places)
            mean.weighing.set(**plan.weighing[index > 0])
            mean.joining.set(**plan.joining[index > 0])
        for pyramid, levels in zip(self._pyramids, plan.limits, strict=True):
            for limits, fields in zip(pyramid.limits, levels, strict=True):
                limits.set(**fields)
        if self._half_size:
            for limits, fields in zip(self._half_size.limits, plan.finest, strict=True):
                limits.set(**fields)

    def take(self, whole: Frame) -> None:
        planes = dict(zip(self._intake.slots, whole.planes, strict=True))
        self._workers.run(self._routine("take"), planes)

    def forget(self) -> None:
        """In place of `expect`, for a frame that has no mean before it."""
        self._exposure = 1.0
        for mean in self.means:
            mean.forget()

    def expect(self, exposure_step: float, moves_all: bool) -> None:
        """Move the mean to the frame. It follows the exposure, or flicker would pass for motion."""
        self._exposure *= exposure_step
        self.motion.prepare(self._exposure)
        growth = 0
        if moves_all or abs(self._exposure - 1) > _STEADY:
            growth, self._exposure = min(round((self._exposure - 1) * ONE), ONE - 1), 1.0
        for mean in self.means:
            mean.warping.growth, mean.warping.moves_all = growth, moves_all or growth != 0
        self._workers.run(self._routine("expect"))

    def measure(self) -> tuple[list[Array], list[Array]]:
        """What the tiles of luma and of chroma hold, and luma's codes at them."""
        self._workers.run(self._routine("measure"))
        codes = [self._tiles[0].findings[:, noise_tiles.CODE]]
        (rows, columns), (across, down) = self._tiles[1].places.T, self.frame.chroma_shift
        codes.append(self._quarter[4 * rows + 2 << down, 4 * columns + 2 << across])
        return [tiles.findings for tiles in self._tiles], codes

    def average(self) -> None:
        self._workers.run(self._routine("average"))

    def clean(self, later: list[Estimate] | None) -> None:
        """Average, join that with what later frames say, and smooth what is left into `frame`."""
        if not later:
            self._workers.run(self._routine("clean"))
            return
        self.average()
        for mean, estimate in zip(self.means, later, strict=True):
            mean.tell(estimate)
        self._workers.run(self._routine("join"))

    def _routine(self, name: str) -> Routine:
        """Each is recorded when it is first needed, so that no kernel is compiled in vain."""
        key = name, self._is_quick
        if key not in self._routines:
            routine = Routine()
            getattr(self, f"_add_{name}")(routine)
            self._routines[key] = routine
        return self._routines[key]

    def _add_take(self, routine: Routine) -> None:
        luma = self.frame.planes[0]
        if self._half_size:
            self._intake.add_steps(routine, self._half_size.halves)
            self._half_size.add_padding(routine)
            add_halvings(routine, self._halves)
            return
        self._intake.add_steps(routine, self._halves[1:2])
        routine.add(hot_pixels.track_suspects, len(luma), luma, self._suspects, self.tracking)
        routine.add(hot_pixels.mend_hot_pixels, len(luma), luma, self._suspects)
        add_halvings(routine, self._halves[1:])

    def _add_expect(self, routine: Routine) -> None:
        self.motion.add_steps(routine, self._is_quick)
        for mean in self.means:
            mean.add_warp(routine, self.motion.field)

    def _add_measure(self, routine: Routine) -> None:
        for mean, tiles in zip(self.means, self._tiles, strict=False):
            routine.add(measure_tiles, len(tiles.places), mean.new, mean.expected, tiles)

    def _add_average(self, routine: Routine) -> None:
        for index, mean in enumerate(self.means):
            mean.add_update(routine, self._quarter, self.means[0] if index else None)

    def _add_clean(self, routine: Routine, is_joined: bool = False) -> None:
        for index, mean in enumerate(self.means):
            guide, found = self.means[0] if index else None, mean.mean
            if is_joined:
                found = mean.add_joining(routine, self._quarter, guide)
            else:
                mean.add_update(routine, self._quarter, guide)
            pyramid, is_quick = self._pyramids[index > 0], self._is_quick or index > 0
            # A half is needed again as it came, and the moved plane no longer is.
            result = mean.expected.moved if self._half_size else mean.new
            pyramid.add_steps(routine, found, mean.weights.left, result, is_quick)
            if self._half_size:
                self._half_size.add_restoring(routine, index, result)

    def _add_join(self, routine: Routine) -> None:
        self._add_clean(routine, is_joined=True)


def _tiles(cells: tuple[int, int], grid: tuple[int, int]) -> Tiles:
    """Spread evenly over the whole cells of a plane."""
    count = grid[0] * grid[1]
    places = lasting((count, 2), np.int32)
    if count:
        places[:] = (np.indices(grid).reshape(2, -1).T + 0.5) * cells // grid
    return Tiles(
        places=places,
        findings=lasting((count, noise_tiles.FINDINGS)),
        echoes=lasting((count, noise_tiles.ECHOED)),
    )
