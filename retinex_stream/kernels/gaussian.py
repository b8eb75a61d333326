"""Separable recursive Gaussians with mirrored borders, at a cost that does not grow with σ.

The filter is Deriche's (1993) sum of two damped waves, run as two complex one-pole filters in
each direction. Unlike the usual direct forms, that keeps its DC gain in float32. Wide Gaussians
run on a smaller plane, where σ is a few pixels, and narrow ones are summed directly.

Functions here take a stack of float32 planes. `extents` is the share of the larger planes' height
and width that the smaller ones cover, which keeps borders in place when whole blocks overhang.
"""

from __future__ import annotations

from functools import lru_cache
from math import ceil, sqrt
from typing import Any, NamedTuple

import numpy as np

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Array
from retinex_stream.kernels import narrow_gaussian as narrow
from retinex_stream.runtime.float_vectors import (
    LANES,
    Vector,
    keep_compact,
    prefetch,
    read,
    splat,
    transpose_tile,
    write,
)
from retinex_stream.runtime.jit import helper, inline, kernel_with_scratch
from retinex_stream.runtime.simd import Pointer, advance, f32, mirror, row
from retinex_stream.runtime.workers import ONE_THREAD, Workers

Extents = tuple[float, float]

WHOLE: Extents = (1.0, 1.0)
_RATES = np.array([-1.783 + 0.6318j, -1.723 + 1.997j])  # per σ
_AMPLITUDES = np.array([1.68 - 3.735j, -0.6803 + 0.2598j])
_RUN_IN = 4.5  # σ of mirrored samples before a border; the rest weighs under 5e-4
_REDUCED_SIGMA = 4.0  # pixels; below it, interpolating the result shows
_SMALLEST_SIGMA = 0.2  # pixels; narrower is the identity


class _ColumnFilter(NamedTuple):
    """Resizes columns, and then blurs them."""

    indices: Array  # for each new row, the old rows that make it
    weights: Array  # of those
    table: Array  # see `_coefficients`
    run_in: int  # mirrored samples before each border; 0 for no blur


def gaussian(planes: Array, sigma: float, workers: Workers = ONE_THREAD) -> Array:
    """The planes blurred by a Gaussian whose standard deviation is `sigma` pixels."""
    return enlarged(reduced_gaussian(planes, sigma, workers), planes.shape, workers)


def reduced_gaussian(
    planes: Array, sigma: float, workers: Workers = ONE_THREAD, extents: Extents = WHOLE
) -> Array:
    """The blurred planes at the smallest size that holds them. `enlarged` brings them back."""
    if _SMALLEST_SIGMA <= sigma <= narrow.WIDEST_SIGMA and planes.shape[2] >= narrow.BLOCK:
        result = empty(planes.shape)
        workers.rows(narrow.blur, planes.shape[1], planes, narrow.taps(sigma), result)
        return result
    for extent in extents:
        planes = _turned(planes, _blurring(planes.shape[1], sigma, extent), workers)
    return planes


def enlarged(
    planes: Array, shape: tuple[int, ...], workers: Workers = ONE_THREAD, extents: Extents = WHOLE
) -> Array:
    """The planes, interpolated linearly to the last two sizes in `shape`."""
    if planes.shape[1:] != shape[-2:]:
        for size, extent in zip(shape[-2:], extents, strict=True):
            planes = _turned(planes, _column_filter(planes.shape[1], size, extent, 0), workers)
    return planes


def _turned(planes: Array, how: _ColumnFilter, workers: Workers) -> Array:
    count, _, width = planes.shape
    result = empty((count, width, len(how.indices)))
    workers.rows(_filter_and_turn, count * -(-width // LANES), result, planes, how)
    return result


@lru_cache(maxsize=256)
def _blurring(length: int, sigma: float, extent: float) -> _ColumnFilter:
    size = min(length, max(2, ceil(length * _REDUCED_SIGMA / max(sigma, 1e-6))))
    if size > 0.6 * length:
        return _column_filter(length, length, extent, sigma)
    step = length * extent / size
    # Averaging on the way down has already blurred a little.
    return _column_filter(length, size, extent, sqrt(max(sigma**2 - (step**2 - 1) / 12, 0)) / step)


@lru_cache(maxsize=256)
def _column_filter(old: int, new: int, extent: float, sigma: float) -> _ColumnFilter:
    run_in = 0 if sigma < _SMALLEST_SIGMA else ceil(_RUN_IN * sigma)
    (indices, weights), table = _taps(old, new, extent), _coefficients(max(sigma, _SMALLEST_SIGMA))
    return _ColumnFilter(indices=indices, weights=weights, table=table, run_in=run_in)


def _taps(old: int, new: int, extent: float) -> tuple[Array, Array]:
    """For each new row, the old rows that make it and their weights: means or interpolation."""
    places = np.arange(new)[:, None]
    if new == old:
        indices, weights = places.astype(float), np.ones((new, 1))
    elif new < old:
        step = old * extent / new
        indices = np.floor(places * step) + np.arange(int(np.ceil(step)) + (step % 1 > 0))
        overlap = np.minimum(indices + 1, (places + 1) * step) - np.maximum(indices, places * step)
        weights = np.maximum(overlap, 0) / step
    else:
        centres = (places + 0.5) * old / (new * extent) - 0.5
        indices = np.floor(centres) + np.arange(2)
        weights = 1 - np.abs(indices - centres)
    return np.clip(indices, 0, old - 1).astype(np.int64), weights.astype(np.float32)


def _coefficients(sigma: float) -> Array:
    """Rows of four: poles, output weights, the state that a constant 1 leaves, the centre tap."""
    poles = np.exp(_RATES / sigma)
    settled = 1 / (1 - poles)
    centre = _AMPLITUDES.sum().real
    total = 2 * (_AMPLITUDES * settled).sum().real - centre
    table = np.array([poles, _AMPLITUDES.conj() / total, settled, [centre / total, 0]])
    return table.view(np.float64).astype(np.float32)


@kernel_with_scratch
def _filter_and_turn(
    scratch: Array, result: Array, planes: Array, how: _ColumnFilter, start: int, stop: int
) -> None:
    """Resize and blur strips of 16 columns, and write them as rows. Strips count through planes.

    A strip is held as one vector after another, in 16 scratch rows' worth of memory.
    """
    keep_compact()
    (width, height), (indices, weights, table, run_in) = result.shape[1:], how
    strips, lanes = (width + LANES - 1) // LANES, min(width, LANES)
    for strip in range(start, stop):
        index, left = strip // strips, strip % strips * LANES
        x = max(min(left, width - LANES), 0)  # the last strip overlaps
        column = row(scratch, 0)
        source, step = advance(row(planes, index), x), planes.strides[1] // 4
        if lanes < LANES:
            _resize_narrow(source, step, lanes, indices, weights, column)
        else:
            _resize_strip(source, step, indices, weights, column)
        if run_in:
            _blur_strip(column, height, table, run_in, row(scratch, LANES))
            column = row(scratch, LANES)
        if min(width, height) < LANES:
            for lane in range(left - x, lanes):
                for y in range(height):
                    row(result, index, x + lane)[y] = column[y * LANES + lane]
        else:
            for top in range(0, height, LANES):
                y = min(top, height - LANES)
                place = advance(row(result, index, x), y)
                transpose_tile(advance(column, y * LANES), place, result.strides[1] // 4)


@helper
def _resize_strip(
    source: Pointer, step: int, indices: Array, weights: Array, column: Pointer
) -> None:
    keep_compact()
    for y in range(indices.shape[0]):
        total, rows, shares = splat(0), row(indices, y), row(weights, y)
        for tap in range(indices.shape[1]):
            total = total + shares[tap] * read(source, rows[tap] * step)
            prefetch(source, rows[tap] * step + 2 * LANES)  # the processor expects no such stride
        write(column, y * LANES, total)


@helper
def _resize_narrow(
    source: Pointer, step: int, lanes: int, indices: Array, weights: Array, column: Pointer
) -> None:
    keep_compact()
    for y in range(indices.shape[0]):
        write(column, y * LANES, splat(0))
        for tap in range(indices.shape[1]):
            line, weight = advance(source, row(indices, y)[tap] * step), row(weights, y)[tap]
            for lane in range(lanes):
                column[y * LANES + lane] += weight * line[lane]


@helper
def _blur_strip(column: Pointer, height: int, table: Array, run_in: int, result: Pointer) -> None:
    """Sweeps down and up at once, so that neither waits for its own last step."""
    keep_compact()
    poles, weights, settled = _splat_row(table, 0), _splat_row(table, 1), _splat_row(table, 2)
    twice_counted = f32(-1) * row(table, 3)[0]
    for y in range(0, height * LANES, LANES):
        write(result, y, twice_counted * read(column, y))
    last = (height - 1) * LANES
    y = mirror(-run_in, height) * LANES
    down, up = _scaled(settled, read(column, y)), _scaled(settled, read(column, last - y))
    for step in range(-run_in, 0):
        y = mirror(step, height) * LANES
        down, up = _step(down, poles, read(column, y)), _step(up, poles, read(column, last - y))
    for y in range(0, height * LANES, LANES):
        down, up = _step(down, poles, read(column, y)), _step(up, poles, read(column, last - y))
        write(result, y, _weighed(down, weights, read(result, y)))
        write(result, last - y, _weighed(up, weights, read(result, last - y)))


@inline
def _splat_row(table: Array, y: int) -> Any:
    values = row(table, y)
    return splat(values[0]), splat(values[1]), splat(values[2]), splat(values[3])


@inline
def _scaled(state: Any, value: Vector) -> Any:
    return state[0] * value, state[1] * value, state[2] * value, state[3] * value


@inline
def _step(state: Any, poles: Any, value: Vector) -> Any:
    """Two complex states, each times its pole, plus the sample."""
    a, b, c, d = state
    return (
        value - poles[1] * b + poles[0] * a,
        poles[1] * a + poles[0] * b,
        value - poles[3] * d + poles[2] * c,
        poles[3] * c + poles[2] * d,
    )


@inline
def _weighed(state: Any, weights: Any, total: Vector) -> Vector:
    total = total + weights[0] * state[0] + weights[1] * state[1]
    return total + weights[2] * state[2] + weights[3] * state[3]
