"""PDE-Retinex (Limare, Petro, Sbert and Morel 2011)."""

from __future__ import annotations

from typing import Literal, TypeVar

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.core.options import Options, option
from retinex_stream.kernels.channels import channel_levels, from_levels
from retinex_stream.kernels.convert import to_rgb
from retinex_stream.methods.balance import balanced
from retinex_stream.methods.base import Method
from retinex_stream.methods.poisson.gradients import kept_divergence, row_moments
from retinex_stream.methods.poisson.solver import solve_poisson
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady

_NO_CONTRAST = 1e-3  # codes of standard deviation, under which no difference was left
_EVEN_SHADING = 128  # the level that shows a shading of 1


class PdeOptions(Options):
    threshold: float = option(
        4.0, "Differences between neighbours below this are shading.", unit="levels", ge=0, le=255
    )
    balance: bool = option(False, "Apply Simplest Color Balance first, which brightens.")
    clip: float = option(1.0, "Pixels that `balance` clips at each end.", unit="%", ge=0, le=49)
    output: Literal["reflectance", "shading"] = option(
        "reflectance", "Shading is input over reflectance, with 1 shown as level 128."
    )


OptionsT = TypeVar("OptionsT", bound=PdeOptions)


class PoissonRetinex(Method[OptionsT]):
    """The steps that the solves in two and in three dimensions share."""

    def __init__(self, options: OptionsT, workers: Workers) -> None:
        super().__init__(options, workers)
        self._limits = Steady()

    def prepared(self, frame: Frame, scene: Scene) -> Frame:
        frame = to_rgb(frame, self.workers)
        if self.options.balance:
            return balanced(frame, self.options.clip, self._limits, scene)
        return frame

    def threshold(self, frame: Frame) -> float:
        return self.options.threshold * frame.codes_per_level

    def divergence(self, frame: Frame, field: Array) -> Array:
        """Fill `field` with the right-hand side. Returns the moments of the frame's rows."""
        moments = np.empty((3, frame.height, 2))
        arguments = (frame.rows(), self.threshold(frame), field, moments)
        self.workers.rows(kept_divergence, frame.height, *arguments)
        return moments

    def moments(self, solution: Array) -> Array:
        moments = np.empty((*solution.shape[:2], 2))
        self.workers.rows(row_moments, solution.shape[1], solution, moments)
        return moments

    def rendered(self, frame: Frame, solution: Array, line: Array) -> Frame:
        """The result for `frame`, given that line[0] * solution + line[1] is in levels."""
        if self.options.output == "reflectance":
            return from_levels(solution, frame, self.workers, line)
        slope, offset = line.astype(np.float32)[..., None, None]
        reflectance = np.clip(slope * solution + offset, 0, 255)
        shading = channel_levels(frame, self.workers, offset=1) / (reflectance + 1)
        return from_levels(_EVEN_SHADING * shading, frame, self.workers)


class Pde(PoissonRetinex[PdeOptions]):
    """Flattens soft shading, as perception does. It does not brighten."""

    Options = PdeOptions

    def __init__(self, options: PdeOptions, workers: Workers) -> None:
        super().__init__(options, workers)
        self._field = np.empty(0, np.float32)

    def apply(self, frame: Frame, scene: Scene) -> Frame:
        frame = self.prepared(frame, scene)
        if self._field.shape != (3, frame.height, frame.width):
            self._field = np.empty((3, frame.height, frame.width), np.float32)
        wanted = self.divergence(frame, self._field)
        solve_poisson(self._field, workers=self.workers)
        found = self.moments(self._field)
        line = matching_line(wanted, found)
        return self.rendered(frame, self._field, line / frame.codes_per_level)


def matching_line(wanted: Array, found: Array) -> Array:
    """Slopes and offsets, 2x3, that give rows with the `found` moments the `wanted` ones."""
    (mean, deviation), (own_mean, own_deviation) = _pooled(wanted), _pooled(found)
    slope = np.where(own_deviation > _NO_CONTRAST, deviation / np.maximum(own_deviation, 1e-30), 0)
    return np.array([slope, mean - slope * own_mean])


def _pooled(moments: Array) -> tuple[Array, Array]:
    means, variances = moments[..., 0], moments[..., 1]
    return means.mean(axis=1), np.sqrt(variances.mean(axis=1) + means.var(axis=1))
