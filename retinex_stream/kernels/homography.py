"""Fits target ≈ D · source · H by alternating least squares (Vazquez-Corral and Finlayson).

D is a sum of DCT basis images and H a colour matrix. The pixels are read once, into sums that
both least-squares steps are then built from, so an iteration costs the same at any size.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from retinex_stream.frame import Array

_TOLERANCE = 1e-8  # relative fall of the residual at which the fit has settled
_DAMPING = 1e-7  # holds what the picture does not determine, as in a grey one, where it was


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
    importance: Array | float = 1.0,
    start: Fit | None = None,
    iterations: int = 200,
) -> Fit:
    """Fit two 3xhxw pictures of levels with the first `terms` basis images.

    `importance` multiplies each pixel's error.
    """
    planes = np.concatenate([source, np.ones_like(source[:1])]) if offset else source
    planes, target = (np.multiply(part, importance, dtype=np.float64) for part in (planes, target))
    gram, moments = _sums(planes, target, terms)
    count = len(planes)
    weights, matrix = (np.eye(terms)[0], np.eye(count, 3)) if start is None else start[:2]
    energy = float(np.square(target).sum())

    def shading_equations(matrix: Array) -> tuple[Array, Array]:
        return (gram @ (matrix @ matrix.T).ravel()).reshape(terms, terms), moments @ matrix.ravel()

    normal, right = shading_equations(matrix)
    residuals = [energy + float(weights @ (normal @ weights - 2 * right))]
    for _ in range(iterations):
        colour_normal = (np.outer(weights, weights).ravel() @ gram).reshape(count, count)
        matrix = _damped_solve(colour_normal, (weights @ moments).reshape(count, 3), matrix)
        normal, right = shading_equations(matrix)
        weights = _damped_solve(normal, right, weights)
        residuals.append(energy + float(weights @ (normal @ weights - 2 * right)))
        scale = np.copysign(max(np.sqrt(weights @ weights), 1e-12), weights[0])
        weights, matrix = weights / scale, matrix * scale
        if residuals[-2] - residuals[-1] <= _TOLERANCE * residuals[-1] + 1e-13 * energy:
            break
    return Fit(weights, matrix, residuals)


def shading(weights: Array, height: int, width: int) -> Array:
    """D on a grid of any size."""
    down, across = _orders(len(weights))
    return (_cosines(height, len(weights))[down].T * weights) @ _cosines(width, len(weights))[
        across
    ]


def _damped_solve(normal: Array, right: Array, last: Array) -> Array:
    damping = _DAMPING * normal.trace() / len(normal) + 1e-12
    return np.linalg.solve(normal + damping * np.eye(len(normal)), right + damping * last)


def _sums(source: Array, target: Array, terms: int) -> tuple[Array, Array]:
    """Σ B_k·B_l·x_i·x_j as (kl, ij), and Σ B_k·x_i·y_c as (k, ic). The basis is separable."""
    down, across = _orders(terms)
    vertical, horizontal = _cosines(source.shape[1], terms), _cosines(source.shape[2], terms)
    size, count = len(vertical), len(source)
    vertical_pairs = (vertical[:, None] * vertical).reshape(size * size, -1)
    horizontal_pairs = (horizontal[:, None] * horizontal).reshape(size * size, -1)
    pairs = ((down[:, None] * size + down).ravel(), (across[:, None] * size + across).ravel())
    gram, moments = np.empty((terms * terms, count, count)), np.empty((terms, count, 3))
    for i, plane in enumerate(source):
        for j in range(i + 1):
            projected = vertical_pairs @ (plane * source[j]) @ horizontal_pairs.T
            gram[:, i, j] = gram[:, j, i] = projected[pairs]
        for channel in range(3):
            projected = vertical @ (plane * target[channel]) @ horizontal.T
            moments[:, i, channel] = projected[down, across]
    return gram.reshape(terms * terms, -1), moments.reshape(terms, -1)


@lru_cache(maxsize=8)
def _orders(terms: int) -> Array:
    """Half-waves down and across of the first basis images, lowest total frequency first."""
    return np.array([(p, total - p) for total in range(terms) for p in range(total + 1)][:terms]).T


@lru_cache(maxsize=32)
def _cosines(size: int, terms: int) -> Array:
    """DCT-II basis rows with a mean square of 1."""
    orders = np.arange(_orders(terms).max() + 1)[:, None]
    return np.cos(np.pi * orders * (np.arange(size) + 0.5) / size) * np.sqrt(1 + (orders > 0))
