"""Separable recursive Gaussians with mirrored borders, at a cost that does not grow with σ.

The filter is Deriche's (1993) sum of two damped waves, run as two complex one-pole filters in
each direction. Unlike the usual direct forms, that keeps its DC gain in float32. Wide Gaussians
run on a smaller plane, where σ is a few pixels.
"""

from __future__ import annotations

from functools import lru_cache
from math import ceil, sqrt

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, kernel
from retinex_stream.kernels.resample import resize_down_columns, transposed
from retinex_stream.kernels.rows import load_row
from retinex_stream.kernels.simd import Pointer, f32, mirror, row

_RATES = np.array([-1.783 + 0.6318j, -1.723 + 1.997j])  # per σ
_AMPLITUDES = np.array([1.68 - 3.735j, -0.6803 + 0.2598j])
_RUN_IN = 4.5  # σ of mirrored samples before a border; the rest weighs under 5e-4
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
    result = np.empty(plane.shape, np.float32)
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
    height, width = plane.shape
    state = np.zeros((5, width), np.float32)  # the last row takes the run-in
    for y in range(height):  # both directions count the centre tap
        load_row(row(plane, y), width, -row(table, 3)[0], f32(0), row(result, y))
    for direction in range(2):
        for step in range(-run_in, height):
            y = mirror(height - 1 - step if direction else step, height)
            if step == -run_in:
                for part in range(4):
                    load_row(row(plane, y), width, row(table, 2)[part], f32(0), row(state, part))
            _advance(row(plane, y), table, state, row(result, y) if step >= 0 else row(state, 4))


@helper
def _advance(source: Pointer, table: Array, state: Array, target: Pointer) -> None:
    poles, weights = row(table, 0), row(table, 1)
    pole_a, pole_b, pole_c, pole_d = poles[0], poles[1], poles[2], poles[3]
    weight_a, weight_b, weight_c, weight_d = weights[0], weights[1], weights[2], weights[3]
    slow_real, slow_imag = row(state, 0), row(state, 1)
    fast_real, fast_imag = row(state, 2), row(state, 3)
    for x in range(state.shape[1]):
        a = source[x] + pole_a * slow_real[x] - pole_b * slow_imag[x]
        b = pole_b * slow_real[x] + pole_a * slow_imag[x]
        c = source[x] + pole_c * fast_real[x] - pole_d * fast_imag[x]
        d = pole_d * fast_real[x] + pole_c * fast_imag[x]
        slow_real[x], slow_imag[x], fast_real[x], fast_imag[x] = a, b, c, d
        target[x] += weight_a * a + weight_b * b + weight_c * c + weight_d * d
