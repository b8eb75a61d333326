"""What the centre/surround methods share: their options, the surround and the display stretch."""

from __future__ import annotations

from math import sqrt
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from retinex_stream.buffers import empty
from retinex_stream.filters.smoothing import Smoother
from retinex_stream.frame import Array, Frame
from retinex_stream.kernels.gaussian import enlarged, reduced_gaussian
from retinex_stream.kernels.surround import weighted_log
from retinex_stream.limits import MAX_SIGMA
from retinex_stream.options import CommaSeparated, Options, option

Sigmas = Annotated[tuple[Annotated[float, Field(ge=0.5, le=MAX_SIGMA)], ...], CommaSeparated]
Weights = Annotated[tuple[Annotated[float, Field(ge=0, le=1e6)], ...], CommaSeparated]

FLAT_RESPONSE = 0.004  # of ln I; one level in 255
_FINEST_SIGMA = 2.5  # pixels on the reduced image, below which interpolation shows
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
        return sum(min(self.sigmas) >= _FINEST_SIGMA * factor for factor in (2, 4))


def log_surround(
    small: Array,
    frame: Frame,
    options: SurroundOptions,
    smoother: Smoother,
    key: str,
    result: Array,
) -> None:
    """Fill `result` with the weighted sum over scales of log2(G * I), at the size of `small`."""
    factor = 1 << options.shift
    extents = (frame.height / (factor * small.shape[0]), frame.width / (factor * small.shape[1]))
    blurred = []
    for sigma, weight in options.scales:
        # The block means have already blurred a little.
        rest = sqrt(sigma**2 - (factor**2 - 1) / 12) / factor
        blurred.append((reduced_gaussian(small, rest, extents), weight))
    total = None
    for index, (plane, weight) in reversed(list(enumerate(blurred))):  # from small to large
        full_size = plane.shape == small.shape
        if total is None:
            total = np.zeros((1, plane.shape[1]), np.float32)
        else:
            if index == 0 and total.shape != small.shape:
                total = smoother.smooth(key, total, _WIDE_LAG)
            total = enlarged(total, plane.shape, extents if full_size else (1.0, 1.0))
        target = result if full_size and index == 0 else empty(plane.shape)
        weighted_log(plane, weight, 1, total, target)
        total = target
    if total is not result:
        result[:] = enlarged(smoother.smooth(f"{key} all", total, _WIDE_LAG), small.shape, extents)
