"""Separable recursive Gaussians with mirrored borders, at a cost that does not grow with σ.

The filter is Deriche's (1993) sum of two damped waves, run as two complex one-pole filters in
each direction. Unlike the usual direct forms, that keeps its DC gain in float32. Wide Gaussians
run on a smaller plane, where σ is a few pixels.
"""

from __future__ import annotations

from functools import lru_cache
from math import ceil, sqrt
from typing import Any

import numpy as np

from retinex_stream.buffers import empty
from retinex_stream.frame import Array
from retinex_stream.kernels.jit import inline, kernel
from retinex_stream.kernels.resample import resize_down_columns, transposed
from retinex_stream.kernels.simd import mirror, row
from retinex_stream.kernels.vectors import LANES, read, splat, write

_RATES = np.array([-1.783 + 0.6318j, -1.723 + 1.997j])  # per σ
_AMPLITUDES = np.array([1.68 - 3.735j, -0.6803 + 0.2598j])
_RUN_IN = 4.5  # σ of mirrored samples before a border; the rest weighs under 5e-4
_BAND_RUN_INS = 12  # rows are swept in bands of this many run-ins, which stay in the cache
_REDUCED_SIGMA = 4.0  # pixels; below it, interpolating the result shows
_SMALLEST_SIGMA = 0.2  # pixels; narrower is the identity


def gaussian(plane: Array, sigma: float) -> Array:
    """A float32 plane blurred by a Gaussian whose standard deviation is `sigma` pixels."""
    return enlarged(reduced_gaussian(plane, sigma), plane.shape)


def reduced_gaussian(
    plane: Array, sigma: float, extents: tuple[float, float] = (1.0, 1.0)
) -> Array:
    """The blurred plane at the smallest size that holds it. `enlarged` brings it back."""
    for extent in extents:
        length = plane.shape[0]
        size = min(length, max(2, ceil(length * _REDUCED_SIGMA / max(sigma, 1e-6))))
        if size > 0.6 * length:
            size, step = length, 1.0
        else:
            step = length * extent / size
        # Averaging on the way down has already blurred a little.
        variance = (sigma**2 - (step**2 - 1) / 12) / step**2
        small = resize_down_columns(plane, size, extent)
        plane = transposed(blur_down_columns(small, sqrt(max(variance, 0))))
    return plane


def enlarged(
    plane: Array, shape: tuple[int, ...], extents: tuple[float, float] = (1.0, 1.0)
) -> Array:
    if plane.shape[1] != shape[1]:
        plane = transposed(resize_down_columns(transposed(plane), shape[1], extents[1]))
    return resize_down_columns(plane, shape[0], extents[0])


def blur_down_columns(plane: Array, sigma: float) -> Array:
    if sigma < _SMALLEST_SIGMA:
        return plane
    if plane.shape[1] < LANES:
        return blur_down_columns(np.tile(plane, (1, LANES)), sigma)[:, : plane.shape[1]].copy()
    result = empty(plane.shape)
    _blur_down_columns(plane, _coefficients(sigma), ceil(_RUN_IN * sigma), result)
    return result


@lru_cache(maxsize=256)
def _coefficients(sigma: float) -> Array:
    """Rows of four: poles, output weights, the state that a constant 1 leaves, the centre tap."""
    poles = np.exp(_RATES / sigma)
    settled = 1 / (1 - poles)
    centre = _AMPLITUDES.sum().real
    total = 2 * (_AMPLITUDES * settled).sum().real - centre
    table = np.array([poles, _AMPLITUDES.conj() / total, settled, [centre / total, 0]])
    return table.view(np.float64).astype(np.float32)


@kernel
def _blur_down_columns(plane: Array, table: Array, run_in: int, result: Array) -> None:
    """Sweeps strips of columns down and up, with the filter's state in registers."""
    height, width = plane.shape
    pole_a, pole_b, pole_c, pole_d = _splat_row(table, 0)
    weight_a, weight_b, weight_c, weight_d = _splat_row(table, 1)
    settled, centre = _splat_row(table, 2), splat(table[3, 0])
    band, strips = max(_BAND_RUN_INS * run_in, 64), (width + LANES - 1) // LANES
    for tile in range((height + band - 1) // band * strips):
        top, x = tile // strips * band, min(tile % strips * LANES, width - LANES)  # last overlaps
        rows = min(band, height - top)
        for upwards in range(2):
            origin, direction = (top + rows - 1, -1) if upwards else (top, 1)
            first = read(row(plane, mirror(origin - direction * run_in, height)), x)
            a, b = first * settled[0], first * settled[1]
            c, d = first * settled[2], first * settled[3]
            for step in range(-run_in, rows):
                y = mirror(origin + direction * step, height)
                value = read(row(plane, y), x)
                a, b = value - pole_b * b + pole_a * a, pole_b * a + pole_a * b
                c, d = value - pole_d * d + pole_c * c, pole_d * c + pole_c * d
                if step >= 0:
                    total = weight_a * a + weight_b * b + weight_c * c + weight_d * d
                    # Both directions count the centre tap.
                    total = total + read(row(result, y), x) if upwards else total - centre * value
                    write(row(result, y), x, total)


@inline
def _splat_row(table: Array, y: int) -> tuple[Any, ...]:
    values = row(table, y)
    return splat(values[0]), splat(values[1]), splat(values[2]), splat(values[3])
