"""The alternating least squares of `homography`, on its sums over the picture, in float64."""

from __future__ import annotations

from math import copysign, sqrt

from retinex_stream.core.buffers import Dense
from retinex_stream.core.frame import Array
from retinex_stream.runtime.float_vectors import keep_compact
from retinex_stream.runtime.jit import helper, inline, kernel
from retinex_stream.runtime.simd import Pointer, row

_TOLERANCE = 1e-8  # relative fall of the residual at which the fit has settled
_DAMPING = 1e-7  # holds what the picture does not determine, as in a grey one, where it was


@kernel
def alternate(
    gram: Array, moments: Array, weights: Array, matrix: Dense, residuals: Array, work: Dense
) -> int:
    """Improve `matrix` and `weights` in turn, and return the number of steps taken.

    `gram` is Σ B_k·B_l·x_i·x_j as (kl, ij), and `moments` Σ B_k·x_i·y_c as (k, ic).
    residuals[0] comes in as Σ y².
    """
    keep_compact()
    terms, count, energy = len(weights), len(matrix), residuals[0]
    equations, elimination = work[0], work[1]
    _shading_equations(gram, moments, matrix, elimination, equations)
    residuals[0] = energy + _misfit(equations, weights)
    for step in range(1, len(residuals)):
        _colour_equations(gram, moments, weights, count, equations)
        _damped_solve(equations, count, 3, elimination, row(matrix, 0))
        _shading_equations(gram, moments, matrix, elimination, equations)
        _damped_solve(equations, terms, 1, elimination, row(weights, 0))
        residuals[step] = energy + _misfit(equations, weights)
        length = 0.0
        for k in range(terms):
            length += weights[k] * weights[k]
        scale = copysign(max(sqrt(length), 1e-12), weights[0])
        for k in range(terms):
            weights[k] /= scale
        for k in range(3 * count):
            row(matrix, 0)[k] *= scale
        if residuals[step - 1] - residuals[step] <= _TOLERANCE * residuals[step] + 1e-13 * energy:
            return step
    return len(residuals) - 1


@helper
def _colour_equations(
    gram: Array, moments: Array, weights: Array, count: int, equations: Array
) -> None:
    """The matrix's normal equations, with their three right sides beside them."""
    keep_compact()
    terms = len(weights)
    for i in range(count):
        line = row(equations, i)
        for j in range(count + 3):
            line[j] = 0
        for k in range(terms):
            for c in range(3):
                line[count + c] += weights[k] * row(moments, k)[3 * i + c]
        for j in range(count):
            total = 0.0
            for k in range(terms):
                for m in range(terms):
                    total += weights[k] * weights[m] * row(gram, k * terms + m)[i * count + j]
            line[j] = total


@helper
def _shading_equations(
    gram: Array, moments: Array, matrix: Array, spare: Array, equations: Array
) -> None:
    """The weights' normal equations, with their right side beside them."""
    keep_compact()
    terms, count, overlaps = len(moments), len(matrix), row(spare, 0)
    for i in range(count):
        for j in range(count):
            a, b = row(matrix, i), row(matrix, j)
            overlaps[i * count + j] = a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
    for k in range(terms):
        for m in range(terms):
            row(equations, k)[m] = _dot(row(gram, k * terms + m), overlaps, count * count)
        row(equations, k)[terms] = _dot(row(moments, k), row(matrix, 0), 3 * count)


@helper
def _misfit(equations: Array, weights: Array) -> float:
    """The residual, less Σ y²."""
    keep_compact()
    terms, total = len(weights), 0.0
    for k in range(terms):
        line = row(equations, k)
        total += weights[k] * (_dot(line, row(weights, 0), terms) - 2 * line[terms])
    return total


@inline
def _dot(first: Pointer, second: Pointer, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += first[i] * second[i]
    return total


@helper
def _damped_solve(equations: Array, size: int, sides: int, work: Array, solution: Pointer) -> None:
    """Solve normal equations, leaning to the last solution. They need no pivoting."""
    keep_compact()
    damping = 1e-12
    for i in range(size):
        damping += _DAMPING * row(equations, i)[i] / size
    for i in range(size):
        for j in range(size + sides):
            row(work, i)[j] = row(equations, i)[j]
        row(work, i)[i] += damping
        for side in range(sides):
            row(work, i)[size + side] += damping * solution[i * sides + side]
    for i in range(size):
        pivots = row(work, i)
        for other in range(size):
            line = row(work, other)
            factor = 0.0 if other == i else line[i] / pivots[i]
            for j in range(i, size + sides):
                line[j] -= factor * pivots[j]
    for i in range(size):
        for side in range(sides):
            solution[i * sides + side] = row(work, i)[size + side] / row(work, i)[i]
