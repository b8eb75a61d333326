"""What the tiles of one plane in one frame say of its noise. Variances are in levels squared.

A single frame cannot tell fine texture from noise, so what it shows is only an upper limit. From
then on the noise is what differs between a frame and the aligned mean of the earlier ones.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.stages.denoise.noise_tiles import ECHO, IN_FRAME, IN_TIME, MOVES, VARIANCE
from retinex_stream.stages.denoise.tuning import TUNING

KNOTS = np.array([2.0, 6, 14, 30, 60, 120, 210])  # levels
_BORDERS = np.sqrt(KNOTS[1:] * KNOTS[:-1])
_UNCLIPPED = (1.5, 245)  # levels
_FEW_TILES = 6  # at which a level's own estimate counts as much as the whole picture's
_READ_NOISE = 10.0  # levels at which light brings as much noise as the sensor has anyway
_FINE = np.array([0.3, 0.4, 0.1, 0.2, 0, 0, 0, 0])  # of the energies, which ranks the tiles
_COEFFICIENTS = np.array([64, 128, 16, 32, 4, 8, 1, 2]) / 255  # shares of a tile's
_PLACE_STOPS = (-1.0, 2.5)  # the least and the most excess that one tile counts for
_EVEN_SPREAD = 1.3  # the 80th percentile of flat tiles over their mean, where noise is Gaussian
_SPECKLED_TILES = 0.1  # the share of tiles that must be flat, to judge that by
_STILL_MISFIT = 0.1  # of a moving picture's, for motion too slight to be followed


class NoiseReading(NamedTuple):
    energies: Array = np.zeros(len(_FINE))  # see `spectrum.HAAR`
    shape: Array = np.ones(len(KNOTS))  # these three are those of `Noise`
    grain: float = 0.0
    certain: float = 0.0  # but this is a variance
    echo: float = 0.0  # the correlation of the change from the mean with the last frame's
    flat: Array | None = None  # of each tile: how flat it is, and that times its excess in stops


def reading(found: Array, levels: Array, unit: float, carried: float | None) -> NoiseReading:
    """From `measure_tiles`, in a plane of `unit` codes to a level, and luma's levels at the tiles.

    `carried` is that of `Noise` so far, or None for a frame that had no mean before it.
    """
    usable = (levels > _UNCLIPPED[0]) & (levels < _UNCLIPPED[1])
    if not usable.any():
        return NoiseReading()
    found, levels = found[usable].astype(float), levels[usable]
    found[:, ECHO:] /= unit**2
    diagonal = found[:, IN_FRAME:IN_TIME:2]  # which is blind to ramps, and to stripes along an axis
    grain = sqrt(sqrt(_quiet(diagonal[:, 0]) * _quiet(diagonal[:, 1])))
    result = _alone(diagonal, levels) if carried is None else _in_time(found, levels, carried)
    flat = np.zeros((2, len(usable)))
    flat[:, usable] = 0 if result.flat is None else result.flat
    return result._replace(grain=grain, flat=flat)


def _in_time(found: Array, levels: Array, carried: float) -> NoiseReading:
    old = np.minimum(found[:, VARIANCE], 1)
    expected = 1 + old - 2 * old * carried * (1 - TUNING.shaken_off * found[:, MOVES])
    in_frame, in_time = found[:, IN_FRAME:IN_TIME], found[:, IN_TIME:] / expected[:, None]
    held, changed = in_frame @ _FINE, in_time @ _FINE
    scores = np.minimum(changed, TUNING.beyond_frame * held)
    # A codec freezes the noise in some tiles, and hides a part of it in the rest.
    frozen = min(max(1 - 2 * _quiet(scores, 0.1) / (_quiet(scores, 0.4) + 1e-9), 0), 1)
    reach = TUNING.calm + TUNING.calm_frozen * frozen
    shape, calm, relative = _by_level(levels, scores, TUNING.unevenness, reach)
    energies, limits = (_typical(part[calm] / relative[calm, None]) for part in (in_time, in_frame))
    energies = np.minimum(energies, TUNING.beyond_frame * limits)

    # Where nearly all that a tile holds changes, it is flat, and no wrong vector is to blame.
    flatness = (4 * changed / (held + 1e-9) - 2).clip(0, 1)
    ratios = scores / (relative * (energies @ _FINE) + 1e-9)
    speckled = _speckled(ratios[flatness > 0.5], len(ratios))
    # Elsewhere a wrong vector leaves a part of the picture's own detail behind.
    detail = max((limits @ _FINE) / (energies @ _FINE + 1e-9) - 1, 0)
    misfit = TUNING.misfit * detail * max(float(found[calm, MOVES].mean()), _STILL_MISFIT)
    echoes = found[calm, ECHO] / (in_time[calm, 2:4] @ (1 / 3, 2 / 3) + 1e-3)
    return NoiseReading(
        energies=energies * (speckled + frozen * (1 + TUNING.frozen - speckled)),
        shape=shape,
        certain=energies @ _COEFFICIENTS * max(1 - misfit, 0),
        echo=float(echoes.clip(-1, 1).mean()),
        flat=flatness * [np.ones_like(ratios), np.log2(ratios + 1e-3).clip(*_PLACE_STOPS)],
    )


def _speckled(flat_ratios: Array, tiles: int) -> float:
    """A camera's own filters leave specks. This is the factor on the noise that covers them."""
    if len(flat_ratios) <= _SPECKLED_TILES * tiles:
        return 1
    return min(max(_quiet(flat_ratios, 0.8) / _EVEN_SPREAD, 1), TUNING.most_speckled)


def _alone(diagonal: Array, levels: Array) -> NoiseReading:
    """Coarse scales are mostly picture, so they follow from the finer ones."""
    scores = diagonal[:, :2] @ (0.6, 0.4)
    shape, calm, relative = _by_level(levels, scores, TUNING.unevenness_alone, TUNING.calm_alone)
    found = _typical(diagonal[calm] / relative[calm, None]) + 1e-9
    for level in (2, 3):
        rise = max(found[level - 1] / found[level - 2], 1) ** TUNING.coarsening
        found[level] = min(found[level], rise * found[level - 1])
    energies = np.stack([found, np.sqrt(found * np.append(found[1:], found[-1]))], axis=1).ravel()
    # Noise is a floor that many tiles share, where texture has quieter and quieter places.
    evenness = _quiet(scores, 0.05) / (_quiet(scores) + 1e-9)
    certain = energies @ _COEFFICIENTS * min(max(4 * evenness - 1.5, 0), 1)
    return NoiseReading(energies=energies, shape=shape, certain=certain)


def _by_level(
    levels: Array, scores: Array, leeway: float, reach: float
) -> tuple[Array, Array, Array]:
    """The shape, the tiles that hold little but noise, and the shape at each tile."""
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
    return shape, scores <= reach * _quiet(scores / relative) * relative + 1e-9, relative


def _typical(energies: Array) -> Array:
    """The mean of each column, with a limit on what one tile can add."""
    mean = energies.sum(axis=0) / len(energies)
    for _ in range(2):
        mean = np.minimum(energies, TUNING.tail * mean).sum(axis=0) / len(energies)
    return mean


def _quiet(values: Array, share: float | None = None) -> float:
    rank = int((share or TUNING.quiet_share) * len(values))
    return float(np.partition(values, rank)[rank])
