"""What lies over the picture: a lifted black, a sensor's tint in it, and fog."""

from __future__ import annotations

from math import hypot
from typing import NamedTuple

import numpy as np

from retinex_stream.methods.night.measure.samples import Samples, quantile

_DARKEST = 0.005  # the quantile that stands for the darkest spots
_NEAR_BLACK = 5.0  # levels above them
_FEW_BLACKS = 0.002  # share of the picture at which half of the measured tint is believed
_BRIGHTER, _SAME = 1.5, 0.33  # times the blacks' level; of their chroma, by which it may differ
_FEW_SAME = 0.03  # as `_FEW_BLACKS`
_CELL = 4  # samples each way
_DISTANCE = 0.55  # the upper share of the picture, where what is far away is seen
_EVEN = 4.0  # levels within a cell that holds nothing to judge by
_FEW_CELLS = 0.1  # the share of cells that must hold something


class Veil(NamedTuple):
    """In levels."""

    darkest: float  # luma of the darkest spots
    black: float  # the same of the darkest channel
    blue: float  # their chroma
    red: float
    # The share of somewhat brighter spots with that same chroma. A colour grows with the level.
    sameness: float
    # In the distance, a cell's darkest channel over its brightest. In clear air most cells hold
    # a shadow or a colour (He, Sun and Tang 2009), and in fog this nears 1.
    paleness: float
    fog: float  # the level of what is darkest there


def veil(samples: Samples) -> Veil:
    darkest = quantile(samples.luma, _DARKEST)
    weights = np.square(np.maximum(1 - (samples.luma - darkest) / _NEAR_BLACK, 0))
    total = float(weights.sum()) + _FEW_BLACKS * weights.size
    blue, red = ((samples.yuv[1:] * weights).sum(axis=(1, 2)) / total).tolist()
    paleness, fog = _distance(samples)
    return Veil(
        darkest=darkest,
        black=quantile(samples.lowest, _DARKEST),
        blue=blue,
        red=red,
        sameness=_sameness(samples, darkest, blue, red),
        paleness=paleness,
        fog=fog,
    )


def _sameness(samples: Samples, darkest: float, blue: float, red: float) -> float:
    above = samples.luma - _BRIGHTER * (darkest + 1)
    blues, reds = samples.yuv[1:, (above > 0) & (above < 2 * _NEAR_BLACK)]
    same = np.hypot(blues - blue, reds - red) < _SAME * hypot(blue, red)
    return np.count_nonzero(same) / (len(same) + _FEW_SAME * above.size)


def _distance(samples: Samples) -> tuple[float, float]:
    rows, columns = int(_DISTANCE * len(samples.luma)) // _CELL, samples.luma.shape[1] // _CELL
    planes = np.stack([samples.lowest, samples.luma, -samples.luma, -samples.highest])
    cells = planes[:, : rows * _CELL, : columns * _CELL].reshape(4, rows, _CELL, columns * _CELL)
    cells = cells.min(axis=2)
    lowest, dark, light, highest = abs(np.min([cells[..., x::_CELL] for x in range(_CELL)], axis=0))
    held = light - dark > _EVEN
    if not held.any():
        return 0.0, 0.0
    paleness = quantile(lowest[held] / (highest[held] + _EVEN), 0.3)
    return paleness * min(float(held.mean()) / _FEW_CELLS, 1), quantile(lowest[held], 0.1)
