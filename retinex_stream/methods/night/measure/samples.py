"""The few thousand pixels that the judgements of light are made on."""

from __future__ import annotations

from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array

_MOST = 4000


class Samples(NamedTuple):
    """Planes of one size, in levels."""

    yuv: Array
    rgb: Array
    luma: Array
    lowest: Array  # of the three channels
    highest: Array


def thinned(small: Array) -> Array:
    """A copy of every so many of the reduced frame's pixels."""
    stride = ceil(sqrt(small[0].size / _MOST))
    first = (min(stride // 2, side - 1) for side in small.shape[1:])
    return np.array(small[:, next(first) :: stride, next(first) :: stride])


def samples_of(yuv: Array, to_rgb: Array) -> Samples:
    rgb = np.maximum(np.einsum("ij,jyx->iyx", to_rgb.astype(np.float32), yuv), 0)
    luma = np.maximum(yuv[0], 0)
    # Chroma in the blacks is an error, which no real colour could have.
    return Samples(
        yuv=yuv,
        rgb=rgb,
        luma=luma,
        lowest=rgb.min(axis=0),
        highest=np.minimum(rgb.max(axis=0), 5 * luma),
    )


def quantile(values: Array, share: float) -> float:
    rank = int(share * (values.size - 1) + 0.5)
    return float(np.partition(values, rank, axis=None)[rank])


def steps(planes: Array) -> Array:
    """How much each sample differs from the next across and the next down, together."""
    found = np.zeros_like(planes)
    found[..., :-1] = abs(planes[..., 1:] - planes[..., :-1])
    found[..., :-1, :] += abs(planes[..., 1:, :] - planes[..., :-1, :])
    return found
