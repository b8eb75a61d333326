"""Fits target ≈ D · source · H by alternating least squares (Vazquez-Corral and Finlayson).

D is a sum of DCT basis images and H a colour matrix. The pixels are read once, into sums that
both least-squares steps are then built from, so an iteration costs the same at any size.
"""

from __future__ import annotations

from functools import lru_cache
from math import isqrt
from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.runtime.jit import helper, kernel_with_scratch
from retinex_stream.runtime.simd import Pointer, as_doubles, fmax, row
from retinex_stream.runtime.workers import ONE_THREAD, Workers
from retinex_stream.stages.coupling.alternation import alternate


class Fit(NamedTuple):
    weights: Array  # of the basis images; of length 1, which fixes the scale that D and H share
    matrix: Array  # 3x3, or 4x3 with an offset
    residuals: list[float]  # sums of squares, before the first step and after each


def fit_coupling(
    source: Array,
    target: Array,
    terms: int,
    *,
    offset: bool = False,
    light: float | None = None,
    start: Fit | None = None,
    iterations: int = 200,
    workers: Workers = ONE_THREAD,
) -> Fit:
    """Fit two 3xhxw float32 pictures of levels with the first `terms` basis images.

    A pixel whose largest channel is above `light` counts less: its error is multiplied by the
    square of their ratio.
    """
    count = 3 + offset
    table = _products_table(terms)
    orders = isqrt(table.shape[2])
    height, width = source.shape[1:]
    spectra = np.empty((height, count * (count + 3) + 1, orders))
    pictures = ((source, target), count, light or 1e6)
    workers.rows(_row_spectra, height, *pictures, _waves(width, orders), spectra)
    weights, matrix = (np.eye(terms)[0], np.eye(count, 3)) if start is None else start[:2]
    weights, matrix, residuals = weights.copy(), matrix.copy(), np.empty(iterations + 1)
    work = np.empty((2, max(terms, count), max(terms, count) + 3))
    # For each product of two channels, its sums with every wave down times every wave across.
    sums = _waves(height, orders) @ workers.finished(spectra).reshape(height, -1)
    sums = sums.reshape(orders, -1, orders).swapaxes(1, 2).reshape(orders**2, -1)
    gram = table.reshape(terms * terms, -1) @ sums[:, : count * count]
    moments = table[0] @ sums[:, count * count : -1]  # the first basis image is 1
    residuals[0] = sums[0, -1]
    steps = alternate(gram, moments, weights, matrix, residuals, work)
    return Fit(weights, matrix, residuals[: steps + 1].tolist())


def shading(weights: Array, height: int, width: int) -> Array:
    """D on a grid of any size."""
    down = _cosines(height, len(weights), 0).T * np.asarray(weights, np.float32)
    return down @ _cosines(width, len(weights), 1)


@kernel_with_scratch
def _row_spectra(
    scratch: Array,
    pictures: tuple[Array, Array],
    count: int,
    light: float,
    waves: Array,
    spectra: Array,
    start: int,
    stop: int,
) -> None:
    """Sums along each row, times each wave, of x_i·x_j, of x_i·y_c and lastly of all y_c².

    x is the source, and a 1 if `count` is 4, and y the target. Both carry the pixel's weight.
    """
    source, target = pictures
    width = source.shape[2]
    products = as_doubles(row(scratch, 8))  # and the row after it
    for y in range(start, stop):
        first, second, third = row(source, 0, y), row(source, 1, y), row(source, 2, y)
        importance = row(scratch, 3)
        for x in range(width):
            share = light / fmax(fmax(first[x], second[x]), fmax(third[x], light))
            importance[x] = share * share
        for c in range(6):
            given = row(source, c, y) if c < 3 else row(target, c - 3, y)
            weighed = row(scratch, c if c < 3 else c + 1)
            for x in range(width):
                weighed[x] = importance[x] * given[x]
        for i in range(count):
            for j in range(i + 1):
                own = row(spectra, y, i * count + j)
                _project(row(scratch, i), row(scratch, j), width, waves, len(waves), products, own)
                for order in range(len(waves)):
                    row(spectra, y, j * count + i)[order] = own[order]
            for c in range(3):
                own, needed = row(spectra, y, count * count + 3 * i + c), (len(waves) + 1) // 2
                _project(row(scratch, i), row(scratch, 4 + c), width, waves, needed, products, own)
        energy, own = 0.0, row(spectra, y, spectra.shape[1] - 1)
        for c in range(4, 7):
            _project(row(scratch, c), row(scratch, c), width, waves, 1, products, own)
            energy += own[0]
        own[0] = energy


@helper
def _project(
    first: Pointer,
    second: Pointer,
    width: int,
    waves: Array,
    needed: int,
    products: Pointer,
    sums: Pointer,
) -> None:
    for x in range(width):
        products[x] = np.float64(first[x]) * np.float64(second[x])
    for order in range(len(waves)):
        wave, total = row(waves, order), 0.0
        for x in range(width if order < needed else 0):
            total += products[x] * wave[x]
        sums[order] = total


@lru_cache(maxsize=8)
def _products_table(terms: int) -> Array:
    """Each product of two basis images, as weights of the waves down times the waves across.

    That holds because 2·cos(a)·cos(b) = cos(a + b) + cos(a - b).
    """
    waves = np.eye(2 * _orders(terms).max() + 1)

    def along_one_axis(orders: Array) -> Array:
        norms = np.sqrt(1 + (orders > 0))
        pairs = waves[orders[:, None] + orders] + waves[np.abs(orders[:, None] - orders)]
        return pairs * (norms[:, None] * norms / 2)[..., None]

    down, across = map(along_one_axis, _orders(terms))
    return (down[..., None] * across[..., None, :]).reshape(terms, terms, -1)


@lru_cache(maxsize=8)
def _orders(terms: int) -> Array:
    """Half-waves down and across of the first basis images, lowest total frequency first."""
    return np.array([(p, total - p) for total in range(terms) for p in range(total + 1)][:terms]).T


@lru_cache(maxsize=32)
def _waves(size: int, count: int) -> Array:
    return np.cos(np.pi * np.arange(count)[:, None] * (np.arange(size) + 0.5) / size)


@lru_cache(maxsize=32)
def _cosines(size: int, terms: int, axis: int) -> Array:
    """One axis of each basis image: DCT-II rows with a mean square of 1."""
    orders = _orders(terms)[axis]
    return (_waves(size, orders.max() + 1)[orders] * np.sqrt(1 + (orders > 0))[:, None]).astype(
        np.float32
    )
