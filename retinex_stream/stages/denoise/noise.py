"""Measure: how much noise there is at each scale and each brightness, and how much carries over.

A single frame cannot tell fine texture from noise, so what it shows is only an upper limit. From
then on the noise is what differs between a frame and the aligned mean of the earlier ones.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.stages.denoise import spectrum
from retinex_stream.stages.denoise.noise_tiles import (
    ECHO,
    IN_FRAME,
    IN_TIME,
    MOVES,
    VARIANCE,
)
from retinex_stream.stages.denoise.tuning import TUNING

KNOTS = np.array([2.0, 6, 14, 30, 60, 120, 210])  # levels
_BORDERS = np.sqrt(KNOTS[1:] * KNOTS[:-1])
_UNCLIPPED = (1.5, 245)  # levels
_FEW_TILES = 6  # at which a level's own estimate counts as much as the whole picture's
_READ_NOISE = 10.0  # levels at which light brings as much noise as the sensor has anyway
_FINE = np.array([0.3, 0.4, 0.1, 0.2, 0, 0, 0, 0])  # of the energies, which ranks the tiles
_COEFFICIENTS = np.array([64, 128, 16, 32, 4, 8, 1, 2]) / 255  # shares of a tile's
_PLACE, _FEW_FLAT = 0.08, 1.0  # σ of a place, over the picture's side; tiles
_PLACE_STOPS = (-1.0, 2.5)
_MOST_CARRIED = 0.75
_MEMORY = 1.0  # seconds


class Noise(NamedTuple):
    """Variances are in levels squared."""

    grain: float = 0.0  # levels of noise or fine texture in luma, within one frame
    # At the picture's typical brightness, for luma and for chroma: see `spectrum`.
    mixtures: Array = np.zeros((2, len(spectrum.SIZES)))
    shape: Array = np.ones(len(KNOTS))  # the variance at KNOTS over the typical one
    places: Array = np.ones((1, 1))  # the same on the grid of tiles, as a lens darkens its corners
    carried: float = 0.0  # correlation from one frame to the next
    is_alone: bool = True  # all this comes from one frame
    certain: float = 0.0  # levels of it that neither texture nor a wrong vector could explain

    @property
    def sigmas(self) -> tuple[float, float]:
        luma, chroma = self.mixtures.sum(axis=1).tolist()
        return sqrt(luma), sqrt(chroma)

    @property
    def dither(self) -> float:
        """1 where noise lets an average resolve fractions of a level, 0 where rounding rules."""
        return min(max((self.grain - 0.08) / 0.2, 0.0), 1.0)


class _Reading(NamedTuple):
    """Of one plane in one frame."""

    energies: Array = np.zeros(len(_FINE))
    shape: Array = np.ones(len(KNOTS))
    grain: float = 0.0
    echo: float = 0.0
    certain: float = 0.0  # a variance
    flat: Array | None = None  # of each tile: how flat it is, and that times its excess in stops


class _Places:
    """How much noisier each part of the picture is than its level explains."""

    def __init__(self, grid: tuple[int, int]) -> None:
        self.factors = np.ones((1, 1))
        self._sums = np.zeros((2, *grid))
        distances = (np.subtract.outer(range(side), range(side)) / max(side, 1) for side in grid)
        self._down, self._across = (np.exp(-0.5 * (d / _PLACE) ** 2) for d in distances)

    def add(self, flat: Array, share: float) -> None:
        self._sums += share * (flat.reshape(self._sums.shape) - self._sums)
        weights, stops = self._down @ self._sums @ self._across
        self.factors = np.exp2(stops / (weights + _FEW_FLAT))


class NoiseMeter:
    """For the frames of one shot, in 15-bit codes like those of `wide`."""

    def __init__(self, wide: Frame, grid: tuple[int, int]) -> None:
        self._places = _Places(grid)
        self.noise = Noise()
        self._black, self._units = wide.black, (wide.codes_per_level, wide.chroma_codes_per_level)
        self._mean = np.zeros(0)
        self._readings = self._echoes = 0
        self._echo = 0.0

    def read(self, findings: list[Array], levels: list[Array], frames: int, elapsed: float) -> None:
        """Take what `measure_tiles` found in luma and in chroma, with luma's codes at those tiles.

        `frames` says how many in a row it has seen, of which the first had no mean: 1, 2 or more.
        """
        luma, chroma = (
            _reading(
                found, (codes - self._black) / self._units[0], unit, frames, self.noise.carried
            )
            for found, codes, unit in zip(findings, levels, self._units, strict=True)
        )
        certain = min(luma.certain, 9 * chroma.certain) if frames == 1 else luma.certain
        new = np.concatenate(
            [luma.energies, chroma.energies, luma.shape, (luma.grain, certain + chroma.certain)]
        )
        self._readings += frames > 1  # what a first frame showed gives way at once
        share = max(1 / max(self._readings, 1) ** TUNING.settling, min(elapsed / _MEMORY, 1))
        self._mean = new if share == 1 else self._mean + share * (new - self._mean)
        if frames > 2:
            self._echoes += 1
            self._echo += max(share, 1 / self._echoes) * (luma.echo - self._echo)
        grain, certain = self._mean[-2:].tolist()
        if luma.flat is not None:
            self._places.add(luma.flat, share)
        self.noise = Noise(
            grain=grain,
            mixtures=spectrum.mixtures(self._mean[:16].reshape(2, -1)),
            shape=self._mean[16:-2],
            places=self._places.factors,
            carried=min(max(TUNING.of_echo * self._echo, 0), _MOST_CARRIED),
            is_alone=frames == 1,
            certain=sqrt(certain),
        )


def _reading(found: Array, levels: Array, unit: float, frames: int, carried: float) -> _Reading:
    usable = (levels > _UNCLIPPED[0]) & (levels < _UNCLIPPED[1])
    if not usable.any():
        return _Reading()
    found, levels = found[usable].astype(float), levels[usable]
    in_frame = found[:, IN_FRAME:IN_TIME] / unit**2
    diagonal = in_frame[:, ::2]  # which is blind to ramps, and to stripes along either axis
    grain = sqrt(sqrt(_quiet(diagonal[:, 0]) * _quiet(diagonal[:, 1])))
    if frames == 1:
        return _alone(diagonal, levels)._replace(grain=grain)
    old = np.minimum(found[:, VARIANCE], 1)
    expected = 1 + old - 2 * old * carried * (1 - TUNING.shaken_off * found[:, MOVES])
    in_time = found[:, IN_TIME:] / (unit**2 * expected[:, None])
    scores = np.minimum(in_time @ _FINE, TUNING.beyond_frame * in_frame @ _FINE)
    # A codec freezes the noise in some tiles, and hides a part of it in the rest.
    frozen = min(max(1 - 2 * _quiet(scores, 0.1) / (_quiet(scores, 0.4) + 1e-9), 0), 1)
    reach = TUNING.calm + TUNING.calm_frozen * frozen
    shape, calm, relative = _by_level(levels, scores, TUNING.unevenness, reach)
    energies, limits = (_typical(part[calm] / relative) for part in (in_time, in_frame))
    energies = np.minimum(energies, TUNING.beyond_frame * limits)
    echoes = found[calm, ECHO] / unit**2 / ((in_time[calm, 2:4] @ (1 / 3, 2 / 3)) + 1e-3)
    # A wrong vector leaves a part of the picture's own detail behind.
    detail = max((limits @ _FINE) / (energies @ _FINE + 1e-9) - 1, 0)
    certain = energies @ _COEFFICIENTS * max(1 - TUNING.misfit * detail, 0)
    # Where nearly all that a tile shows changes, it is flat, and no wrong vector is to blame.
    flat = np.zeros((2, len(usable)))
    flatness = (4 * (in_time @ _FINE) / (in_frame @ _FINE + 1e-9) - 2).clip(0, 1)
    ratios = scores / (np.interp(levels, KNOTS, shape) * (energies @ _FINE) + 1e-9)
    flat[:, usable] = flatness, flatness * np.log2(ratios + 1e-3).clip(*_PLACE_STOPS)
    return _Reading(
        flat=flat,
        energies=energies * (1 + TUNING.frozen * frozen),
        shape=shape,
        grain=grain,
        echo=float(echoes.clip(-1, 1).mean()),
        certain=certain,
    )


def _alone(diagonal: Array, levels: Array) -> _Reading:
    """From one frame. Coarse scales are mostly picture, so they follow from the finer ones."""
    scores = diagonal[:, :2] @ (0.6, 0.4)
    shape, calm, relative = _by_level(levels, scores, 1.2, TUNING.calm_alone)
    found = _typical((diagonal[calm] / relative).repeat(2, axis=1))[::2] + 1e-9
    for level in (2, 3):
        rise = max(found[level - 1] / found[level - 2], 1) ** TUNING.coarsening
        found[level] = min(found[level], rise * found[level - 1])
    energies = np.stack([found, np.sqrt(found * np.append(found[1:], found[-1]))], axis=1).ravel()
    # Noise is a floor that many tiles share, where texture has quieter and quieter places.
    evenness = _quiet(scores, 0.05) / (_quiet(scores) + 1e-9)
    certain = energies @ _COEFFICIENTS * min(max(4 * evenness - 1.5, 0), 1)
    return _Reading(energies=energies, shape=shape, certain=certain)


def _by_level(
    levels: Array, scores: Array, leeway: float, reach: float
) -> tuple[Array, Array, Array]:
    """The shape, the tiles that hold little but noise, and the shape at those, as a column."""
    bins = np.searchsorted(_BORDERS, levels)
    counts = np.bincount(bins, minlength=len(KNOTS))
    ranks = counts.cumsum() - counts + (TUNING.quiet_share * counts).astype(int)
    quiet = scores[np.lexsort((scores, bins))].take(ranks, mode="clip")
    typical = _quiet(scores) + 1e-9
    level = levels[scores <= 1.3 * typical].mean()
    # Where a level holds nothing but texture, it must not pass for more noise than light can bring.
    expected = (KNOTS + _READ_NOISE) / (level + _READ_NOISE)
    own = np.clip(quiet / typical, 0.25, leeway * np.maximum(expected, 1))
    shape = (counts * own + _FEW_TILES * np.sqrt(expected)) / (counts + _FEW_TILES)
    relative = np.interp(levels, KNOTS, shape)
    calm = scores <= reach * _quiet(scores / relative) * relative + 1e-9
    return shape, calm, relative[calm, None]


def _typical(energies: Array) -> Array:
    """The mean of each column, with a limit on what one tile can add."""
    mean = energies.sum(axis=0) / len(energies)
    for _ in range(2):
        mean = np.minimum(energies, TUNING.tail * mean).sum(axis=0) / len(energies)
    return mean


def _quiet(values: Array, share: float | None = None) -> float:
    rank = int((share or TUNING.quiet_share) * len(values))
    return float(np.partition(values, rank)[rank])
