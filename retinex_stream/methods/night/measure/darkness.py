"""How dark the picture is, how much it holds, and how well the person in it is lit."""

from __future__ import annotations

from functools import lru_cache
from math import log2, sqrt
from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.methods.night.measure.samples import Samples, quantile, steps

_ROOT_OFFSET = 2.0  # levels; without it the key would hang on how black the blacks are
_LIT, _LIT_SHARE = 160.0, 0.6  # the level at which the mean square stops counting; its share
_BRIGHTEST = 0.997  # the quantile that stands for the brightest spots
_DEEP_SHADOW, _SHADOW_EDGE = 40.0, 24.0  # the level where it ends; the levels over which it does
_DETAIL = 0.08  # the step between samples, over their level, from which it counts; at twice, fully
_SEAT, _SEAT_SIZE = (0.6, 0.5), (0.25, 0.17)  # where people sit, down and across; σ of that
_STIRRING = 0.06  # change between looks, over the level, from which a place counts in full
_STILL = 0.3  # the weight of a place where nothing stirs
_ALIKE = np.ones(13)  # levels that count as one
_PATIENCE = 3.0  # seconds for which it is remembered


class Darkness(NamedTuple):
    """The first five are log2 of levels, so that they are averaged in stops."""

    mean: float
    key: float  # the typical level, which neither lamps nor black areas dominate
    brightest: float
    peak: float  # the same of the brightest channel
    subject: float  # the level of whoever sits in front of the camera
    shadows: float  # the share of the picture that lies in deep shadow
    detail: float  # the share that is not even


def darkness(samples: Samples, seat: Array | None) -> Darkness:
    """`seat` weighs the samples that show the subject."""
    luma, count = samples.luma, samples.luma.size
    levels = 0.7 * luma + 0.3 * samples.highest
    rooted = (float(np.sqrt(levels + _ROOT_OFFSET).sum()) / count) ** 2 - _ROOT_OFFSET
    # A floodlit building against a black sky is not dark.
    key = max(rooted, _LIT_SHARE * sqrt(float(np.square(np.minimum(levels, _LIT)).sum()) / count))
    calm = luma + np.roll(luma, 1, 0)  # which halves the noise
    calm += np.roll(calm, 1, 1)
    detail = (steps(calm) / (_DETAIL * (calm + 4)) - 1).clip(0, 1)
    return Darkness(
        mean=_stops(float(luma.sum()) / count),
        key=_stops(key),
        brightest=_stops(quantile(luma, _BRIGHTEST)),
        peak=_stops(quantile(samples.highest, _BRIGHTEST)),
        subject=_stops(key if seat is None else _middle(luma, seat)),
        shadows=float(((_DEEP_SHADOW - luma) / _SHADOW_EDGE + 0.5).clip(0, 1).sum()) / count,
        detail=float(detail.sum()) / count,
    )


class Seat:
    """Where the person is in one shot: where people sit, and where something lately stirred."""

    def __init__(self) -> None:
        self._before: Array | None = None
        self._stirred: Array | float = 0.0

    def weights(self, luma: Array, elapsed: float) -> Array:
        if self._before is not None:
            change = abs(luma - self._before) / (_STIRRING * (luma + self._before + 20) / 2)
            share = min(elapsed / _PATIENCE, 1)
            self._stirred = self._stirred + share * (np.minimum(change, 1) - self._stirred)
        self._before = luma
        return _usual_seat(luma.shape) * (_STILL + self._stirred)


@lru_cache(maxsize=8)
def _usual_seat(shape: tuple[int, ...]) -> Array:
    down, across = (
        np.exp(-0.5 * (((np.arange(side) + 0.5) / side - centre) / size) ** 2)
        for side, centre, size in zip(shape, _SEAT, _SEAT_SIZE, strict=True)
    )
    return np.outer(down, across).astype(np.float32)


def _middle(luma: Array, weights: Array) -> float:
    """The mean from the 20th to the 60th percentile: above the hair, and below a shine.

    A level that is as common round the seat as in it is a wall's or a window's, and counts little.
    """
    bins, weights = np.minimum(luma, 255).astype(np.intp).ravel(), weights.ravel()
    inside, outside = (
        np.bincount(bins, weights, 256),
        np.bincount(bins, weights.max() - weights, 256),
    )
    own, other = (
        np.convolve(part / (part.sum() + 1e-9), _ALIKE, "same") for part in (inside, outside)
    )
    sums = (inside * (own / (own + other + 1e-9)) ** 4).cumsum()
    return float(np.searchsorted(sums, sums[-1] * np.linspace(0.2, 0.6, 16)).mean()) + 0.5


def _stops(level: float) -> float:
    return log2(max(level, 1))
