"""What the centre/surround methods share: their options, the surround and the display stretch."""

from __future__ import annotations

from math import sqrt
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Array, Frame
from retinex_stream.core.limits import MAX_SIGMA
from retinex_stream.core.options import CommaSeparated, Options, option
from retinex_stream.kernels.gaussian import WHOLE, enlarged, reduced_gaussian
from retinex_stream.kernels.rows import load_row
from retinex_stream.runtime.jit import inline, kernel_with_scratch
from retinex_stream.runtime.simd import as_words, clamp, f32, fmax, log2, row
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady

Sigmas = Annotated[tuple[Annotated[float, Field(ge=0.5, le=MAX_SIGMA)], ...], CommaSeparated]
Weights = Annotated[tuple[Annotated[float, Field(ge=0, le=1e6)], ...], CommaSeparated]

FLAT_RESPONSE = 0.004  # of ln I; one level in 255
FINEST_SIGMA = 2.5  # pixels on the reduced image, below which interpolation shows
_WIDE_LAG = 0.04  # stops by which the wide surrounds may lag; more would trail a moving light


def sigmas_option(*constants: float) -> Sigmas:
    """Defaults from a paper's constants c, whose surround exp(-r²/c²) has σ = c/√2."""
    return option(
        tuple(round(constant / sqrt(2), 4) for constant in constants),
        "Standard deviation of each Gaussian surround.",
        unit="px",
        min_length=1,
        max_length=8,
    )


class SurroundOptions(Options):
    sigmas: Sigmas = sigmas_option(15, 80, 250)
    weights: Weights = option((), "One weight for each scale; empty means equal.", max_length=8)
    clip: float = option(1.0, "Pixels that clip at each end of the stretch.", unit="%", ge=0, le=49)
    display: Literal["stretch", "fixed"] = option(
        "stretch", "Stretch each channel by `clip`, or use the fixed `gain` and `offset`."
    )
    gain: float = option(85.0, "Levels for each unit of response, when fixed.", gt=0, le=1e4)
    offset: float = option(128.0, "The level of no response, when fixed.", ge=-1e5, le=1e5)

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.weights and (len(self.weights) != len(self.sigmas) or not sum(self.weights)):
            raise ValueError(
                f"weights is {self.weights}, but should hold one number for each of the "
                f"{len(self.sigmas)} sigmas, not all 0"
            )
        return self

    def reduced(self, factor: int) -> Self:
        sigmas = tuple(max(sigma / factor, 0.5) for sigma in self.sigmas)
        return self.model_copy(update={"sigmas": sigmas})

    @property
    def scales(self) -> list[tuple[float, float]]:
        """(σ, weight) from narrow to wide, with weights that sum to 1."""
        weights = self.weights or (1.0,) * len(self.sigmas)
        return sorted((s, w / sum(weights)) for s, w in zip(self.sigmas, weights, strict=True))

    @property
    def shift(self) -> int:
        """log2 of the reduction that the narrowest surround allows."""
        return sum(min(self.sigmas) >= FINEST_SIGMA * factor for factor in (2, 4))


def blur_left(sigma: float, factor: int) -> float:
    """The σ for a plane of block means, which have already blurred a little."""
    return sqrt(sigma**2 - (factor**2 - 1) / 12) / factor


class LogSurround:
    """The weighted sum over scales of log2(G * I), with its wide scales steady over time."""

    def __init__(self) -> None:
        self._wide, self._all = Steady(max_lag=_WIDE_LAG), Steady(max_lag=_WIDE_LAG)

    def of(self, small: Array, frame: Frame, options: SurroundOptions, scene: Scene) -> Array:
        """For a stack of reduced planes."""
        factor, workers = 1 << options.shift, scene.workers
        scene.hide_text(small)
        extents = (
            frame.height / (factor * small.shape[1]),
            frame.width / (factor * small.shape[2]),
        )

        def blurred(sigma: float) -> Array:
            return reduced_gaussian(small, blur_left(sigma, factor), workers, extents)

        def added(planes: Array, weight: float, total: Array | None) -> Array:
            if total is None:
                total = np.zeros((len(planes), 1, 1), np.float32)
            down, across = extents if planes.shape == small.shape != total.shape else WHOLE
            steps = (
                total.shape[1] / (planes.shape[1] * down),
                total.shape[2] / (planes.shape[2] * across),
            )
            result = empty(planes.shape)
            workers.rows(_add_log, planes.shape[1], planes, weight, total, steps, result)
            return result

        narrowest, *others = options.scales
        total = None
        for sigma, weight in reversed(others):  # from small planes to large
            total = added(blurred(sigma), weight, total)
        finest = blurred(narrowest[0])
        if total is not None and total.shape != small.shape:
            total = self._wide.follow(total, scene)
        total = added(finest, narrowest[1], total)
        if total.shape == small.shape:
            return total
        return enlarged(self._all.follow(total, scene), small.shape, workers, extents)


@kernel_with_scratch
def _add_log(
    scratch: Array,
    planes: Array,
    weight: float,
    addend: Array,
    steps: tuple[float, float],
    result: Array,
    start: int,
    stop: int,
) -> None:
    """result = weight * log2(max(planes, 1)) + addend, which is read in steps of that size."""
    down, across = steps
    width, last = planes.shape[2], addend.shape[1] - 1
    shares, cells = row(scratch, 2), as_words(row(scratch, 3))
    for x in range(width):
        cells[x], shares[x] = _place(x, across, addend.shape[2] - 1)
    for c in range(planes.shape[0]):
        loaded = -1  # the last row of the addend that is enlarged, in a ring of two
        for y in range(start, stop):
            cell, share = _place(y, down, last)
            for line in range(max(cell, loaded + 1), cell + 2):
                narrow, wide = row(scratch, 4), row(scratch, line & 1)
                load_row(row(addend, c, min(line, last)), addend.shape[2], f32(1), f32(0), narrow)
                narrow[addend.shape[2]], loaded = 0, line
                for x in range(width):
                    left = narrow[cells[x]]
                    wide[x] = left + shares[x] * (narrow[cells[x] + 1] - left)
            above, below = row(scratch, cell & 1), row(scratch, ~cell & 1)
            values, target = row(planes, c, y), row(result, c, y)
            for x in range(width):
                between = above[x] + share * (below[x] - above[x])
                target[x] = between + weight * log2(fmax(values[x], f32(1)))


@inline
def _place(index: int, step: float, last: int) -> tuple[int, float]:
    """The cell before a sample's centre, and how far that lies towards the next."""
    place = clamp((f32(index) + f32(0.5)) * step - f32(0.5), f32(0), f32(last))
    return int(place), place - f32(int(place))
