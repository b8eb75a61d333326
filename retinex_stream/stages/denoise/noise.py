"""Measure: how much noise there is at each scale, level and place, and how much carries over."""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.stages.denoise import spectrum
from retinex_stream.stages.denoise.readings import KNOTS, reading
from retinex_stream.stages.denoise.tuning import TUNING

_MEMORY, _MOST_NEW = 1.0, 0.25  # seconds; the most that one reading counts, however late it is
_MOST_CARRIED = 0.75
_HALVED_GRAIN = 0.9  # a frame's grain over that of its half, where the noise is coarse
_PLACE, _FEW_FLAT = 0.08, 1.0  # σ of a place, over the picture's side; tiles that it needs


class Noise(NamedTuple):
    """Variances are in levels squared."""

    grain: float = 0.0  # levels of noise or fine texture in luma, within one frame
    # At the picture's typical brightness, for luma and for chroma: see `spectrum`.
    mixtures: Array = np.zeros((2, len(spectrum.SIZES)))
    shape: Array = np.ones(len(KNOTS))  # the variance at KNOTS over the typical one
    places: Array = np.ones((1, 1))  # the same on the grid of tiles, as a lens darkens its corners
    carried: float = 0.0  # correlation from one frame to the next
    certain: float = 0.0  # levels of it that neither texture nor a wrong vector could explain

    @property
    def sigmas(self) -> tuple[float, float]:
        luma, chroma = self.mixtures.sum(axis=1).tolist()
        return sqrt(luma), sqrt(chroma)

    @property
    def dither(self) -> float:
        """1 where noise lets an average resolve fractions of a level, 0 where rounding rules."""
        return min(max((self.grain - 0.08) / 0.2, 0.0), 1.0)


class NoiseMeter:
    """Averages the readings of one shot, on frames in 15 bits like `wide`, or on their halves."""

    def __init__(self, wide: Frame, grid: tuple[int, int], is_halved: bool) -> None:
        self.noise = Noise()
        self._black, self._units = wide.black, (wide.codes_per_level, wide.chroma_codes_per_level)
        self._of_grain = _HALVED_GRAIN if is_halved else 1
        self._readings = self._echoes = 0
        self._energies = np.zeros((2, len(spectrum.HAAR)))
        self._shape, self._flat = np.ones(len(KNOTS)), np.zeros((2, *grid))
        self._grain = self._certain = self._echo = 0.0
        distances = (np.subtract.outer(range(side), range(side)) / max(side, 1) for side in grid)
        self._down, self._across = (np.exp(-0.5 * (d / _PLACE) ** 2) for d in distances)

    def read(self, findings: list[Array], codes: list[Array], frames: int, elapsed: float) -> None:
        """Take what `measure_tiles` found in luma and in chroma, with luma's codes at those tiles.

        `frames` says how many in a row it has seen, of which the first had no mean: 1, 2 or more.
        """
        carried = None if frames == 1 else self.noise.carried
        luma, chroma = (
            reading(found, (at - self._black) / self._units[0], unit, carried)
            for found, at, unit in zip(findings, codes, self._units, strict=True)
        )
        # Even texture looks like noise in one frame, but a sensor's has colour too.
        certain = min(luma.certain, 9 * chroma.certain) if frames == 1 else luma.certain
        self._readings += frames > 1  # what a first frame showed gives way at once
        share = max(
            1 / max(self._readings, 1) ** TUNING.settling, min(elapsed / _MEMORY, _MOST_NEW)
        )
        self._energies += share * ([luma.energies, chroma.energies] - self._energies)
        self._shape = self._shape + share * (luma.shape - self._shape)
        self._grain += share * (luma.grain - self._grain)
        self._certain += share * (certain + chroma.certain - self._certain)
        if luma.flat is not None:
            self._flat += share * (luma.flat.reshape(self._flat.shape) - self._flat)
        if frames > 2:
            self._echoes += 1
            self._echo += max(share, 1 / self._echoes) * (luma.echo - self._echo)
        weights, stops = self._down @ self._flat @ self._across
        self.noise = Noise(
            grain=self._of_grain * self._grain,
            mixtures=spectrum.mixtures(self._energies),
            shape=self._shape,
            places=np.exp2(stops / (weights + _FEW_FLAT)) if stops.size else np.ones((1, 1)),
            carried=min(max(TUNING.of_echo * self._echo, 0), _MOST_CARRIED),
            certain=sqrt(max(self._certain, 0)),
        )
