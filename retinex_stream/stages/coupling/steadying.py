"""Smooths a coupled fit over time, without leaving it behind a moving light."""

from __future__ import annotations

from math import sqrt

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.stages.coupling.homography import Fit
from retinex_stream.stages.scene import Scene

_NOISE = 1.0  # levels of change in a cell that count as none


class SteadyFit:
    """A fit belongs to where things stand, so it is forgotten as fast as they move.

    Shading and matrix make up for each other, so neither may lag behind the other.
    """

    def __init__(self) -> None:
        self._levels: Array | None = None  # of the frame before
        self._shown: tuple[Array, Array] | None = None

    def follow(self, fit: Fit, scene: Scene) -> tuple[Array, Array]:
        """The weights and the matrix to show."""
        levels = scene.levels * scene.gain
        kept = 0.0 if self._levels is None else 1 - _moved(self._levels, levels)
        self._levels = levels
        weights, matrix = self._shown or (fit.weights, fit.matrix)
        kept *= 1 - scene.share
        self._shown = (
            fit.weights + kept * (weights - fit.weights),
            fit.matrix + kept * (matrix - fit.matrix),
        )
        return self._shown


def _moved(before: Array, after: Array) -> float:
    """The share of the picture's contrast that has changed places, from 0 to 1.

    What moves is lost in one place and gained in another. A lamp that blinks is only one of these.
    """
    gained, lost = (np.maximum(step - _NOISE, 0) for step in (after - before, before - after))
    contrast = min(before.var(), after.var()) + _NOISE
    return min(2 * sqrt(min(np.mean(gained**2), np.mean(lost**2)) / contrast), 1)
