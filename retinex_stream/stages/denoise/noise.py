"""Estimates how noisy a video is, at each level of brightness.

A single frame cannot tell fine texture from noise, so what it shows is only an upper limit. From
then on the noise is what differs between aligned frames.
"""

from __future__ import annotations

from math import floor, sqrt
from typing import Any, NamedTuple

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.runtime.workers import Workers
from retinex_stream.stages.denoise import spectrum
from retinex_stream.stages.denoise.noise_tiles import measure_differences, measure_tiles
from retinex_stream.stages.scene import Scene
from retinex_stream.stages.smoothing import Steady

KNOTS = np.array([2.0, 6, 14, 30, 60, 130])  # levels
_GRID = (14, 20)
_QUIET_SHARE = 0.3  # the quantile of tiles that stands for noise; those above it hold detail
_UNBIASED = 1.08  # the mean of the tiles' variances over that quantile, where all is noise
_FEW_TILES = 6  # at which a level's own estimate counts as much as the whole picture's
_READ_NOISE = 10.0  # levels at which light brings as much noise as the sensor has anyway
_BEYOND_ONE_FRAME = 3.0  # times the variance that one frame shows: coarse grain hides from that
# Levels of noise that a picture always has: from rounding, and where a codec has flattened the
# grain, from its blocks, which still jump from frame to frame.
_ROUNDING, _JUMPING_BLOCKS = 0.35, 0.8
_FINE, _COARSE = 0.35, 0.55  # correlations of neighbours
_CODED = 0.25  # variance that a codec repeats from frame to frame, over that which it renews
_UNEVEN = (1.2, 4.0)  # times the noise that light explains; a codec flattens some levels only
# These frames are measured, and then so many a second by the video's own clock, so that the parts
# of a split file pick the ones that a whole run does. Whole seconds are left to keyframes.
_FIRST_FRAMES, _THEN_EACH_SECOND = 10, 4
_BORDERS = np.sqrt(KNOTS[1:] * KNOTS[:-1])


class Noise(NamedTuple):
    """Pairs are of luma and of chroma."""

    grain: float = 0.0  # levels of noise or fine texture in luma, within one frame
    sigmas: tuple[float, ...] = (0.0, 0.0)  # levels, at the picture's typical brightness
    correlations: tuple[float, ...] = (0.0, 0.0)  # of neighbouring samples
    shape: Array = np.ones(len(KNOTS))  # the variance at KNOTS over the typical one

    @property
    def dither(self) -> float:
        """1 where noise lets an average resolve fractions of a level, 0 where rounding rules."""
        return min(max((self.grain - 0.08) / 0.24, 0.0), 1.0)

    def between(self, sensor: float, coded: float) -> float:
        """One value for a sensor's fine grain, another for the coarse one that a codec leaves."""
        share = min(max((self.correlations[0] - _FINE) / (_COARSE - _FINE), 0.0), 1.0)
        return sensor + share * (coded - sensor)

    @property
    def least(self) -> float:
        return _ROUNDING + _JUMPING_BLOCKS * (1 - self.dither)

    def floored(self, kind: int) -> float:
        return max(self.sigmas[kind], self.least)

    def curve(self, kind: int) -> Array:
        """The variance at KNOTS, in levels squared."""
        return np.maximum(self.shape * self.sigmas[kind] ** 2, self.least**2)

    def largest(self, kind: int) -> float:
        """The σ at the noisiest level."""
        return max(sqrt(max(self.shape.tolist())) * self.sigmas[kind], self.least)


class NoiseMeter:
    """For the frames between two cuts."""

    def __init__(self) -> None:
        self.noise = Noise()
        self.is_measuring = True  # on this frame
        self._frames = self._turn = 0
        self._tiles: dict[int, Array] = {}
        self._alone: list[float] = []
        self._in_time: list[float] = []
        self._steady_alone, self._steady_in_time = Steady(hold=False), Steady(hold=False)

    def watch(self, kind: int, *differences: Any, workers: Workers) -> None:
        """Take the arguments of `measure_differences`, for the next frame's estimate."""
        self._tiles[kind] = tiles = np.empty((3, *_GRID), np.float32)
        workers.rows(measure_differences, _GRID[0], *differences, tiles)

    def read(self, frame: Frame, scene: Scene) -> Noise:
        """The noise of a YUV frame, steady over time. Planes too small to tell count as clean."""
        turn = floor(scene.time * _THEN_EACH_SECOND + 0.49)
        self.is_measuring = self._frames < _FIRST_FRAMES or turn != self._turn
        self._frames, self._turn = self._frames + 1, turn
        if self.is_measuring:
            self._alone = _in_frame(frame)
        if self._tiles:
            self._in_time, self._tiles = _in_time(self._tiles, self.noise.between(*_UNEVEN)), {}
        grain, *alone = self._steady_alone.follow(self._alone, scene).tolist()
        found = alone
        if self._in_time:
            found = self._steady_in_time.follow(self._in_time, scene).tolist()
        variances = (min(found[kind], _BEYOND_ONE_FRAME * alone[kind]) for kind in (0, 1))
        noise = Noise(grain, correlations=tuple(found[2:4]), shape=np.array(found[4:]))
        sigmas = (sqrt(variance * noise.between(1, 1 + _CODED)) for variance in variances)
        self.noise = noise._replace(sigmas=tuple(sigmas))
        return self.noise


def _in_frame(frame: Frame) -> list[float]:
    """The grain, two variances, two correlations and the shape."""
    (codes, far), near = _tiles(frame.planes[0], 2), _tiles(frame.planes[0], 1)[1]
    levels = (codes - frame.black) / frame.codes_per_level
    usable = _unclipped(levels)
    if not usable.any():
        return [0.0] * 5 + [1.0] * len(KNOTS)
    grain = _quiet(far[usable])
    correlation, luma = spectrum.correlation_of_masks(_quiet(near[usable]), grain)
    near_chroma, far_chroma = (
        _quiet(_tiles(frame.planes[1], reach)[1][usable]) for reach in (1, 2)
    )
    chroma_correlation, chroma = spectrum.correlation_of_masks(near_chroma, far_chroma)
    unit = frame.codes_per_level
    variances = (
        _UNBIASED * (luma / unit) ** 2,
        _UNBIASED * (chroma / frame.chroma_codes_per_level) ** 2,
    )
    shape = _shape(levels[usable], far[usable] ** 2, _UNEVEN[0])
    return [grain / unit, *variances, correlation, chroma_correlation, *shape]


def _in_time(tiles: dict[int, Array], leeway: float) -> list[float]:
    """Two variances, two correlations and the shape."""
    variances, correlations, shape = [0.0, 0.0], [0.0, 0.0], np.ones(len(KNOTS))
    for kind, (levels, squares, means) in tiles.items():
        usable = _unclipped(levels)
        if usable.any():
            squares, means = squares[usable], means[usable]
            typical = _quiet(squares.copy())
            calm = squares <= 1.3 * typical
            share = means[calm].sum() / (squares[calm].sum() + 1e-9)
            variances[kind] = _UNBIASED * typical
            correlations[kind] = spectrum.correlation_of_blocks(share)
            shape = shape if kind else _shape(levels[usable], squares, leeway)
    return [*variances, *correlations, *shape]


def _shape(levels: Array, variances: Array, leeway: float) -> Array:
    """The quiet variance around each knot, over that of all tiles."""
    bins = np.searchsorted(_BORDERS, levels)
    counts = np.bincount(bins, minlength=len(KNOTS))
    ranks = counts.cumsum() - counts + (_QUIET_SHARE * counts).astype(int)
    quiet = variances[np.lexsort((variances, bins))].take(ranks, mode="clip")
    typical = _quiet(variances.copy()) + 1e-9
    level = levels[variances <= 1.3 * typical].mean()
    # Where a level holds nothing but texture, it must not pass for more noise than light can bring.
    expected = (KNOTS + _READ_NOISE) / (level + _READ_NOISE)
    own = np.clip(quiet / typical, 0.25, leeway * np.maximum(expected, 1))
    return (counts * own + _FEW_TILES * np.sqrt(expected)) / (counts + _FEW_TILES)


def _unclipped(levels: Array) -> Array:
    return (levels > 1.5) & (levels < 240)


def _tiles(plane: Array, reach: int) -> Array:
    tiles = np.zeros((2, *_GRID), np.float32)
    if min(plane.shape) > 2 * reach:
        measure_tiles(plane, reach, tiles)
    return tiles


def _quiet(values: Array) -> float:
    rank = int(_QUIET_SHARE * len(values))
    values.partition(rank)
    return float(values[rank])
