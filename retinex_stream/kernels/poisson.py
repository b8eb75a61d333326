"""Solves the Neumann Poisson equation: a DCT along rows, then a tridiagonal solve down columns.

That gives the two-dimensional DCT's solution for less. The DCT is Makhoul's (1980), on a complex
FFT of two rows at once, which is quicker than FFTW's own.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from math import pi, sin

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import kernel, kernel_with_scratch
from retinex_stream.kernels.plans import row_plans
from retinex_stream.kernels.rows import fill_row
from retinex_stream.kernels.simd import advance, f32, row
from retinex_stream.workers import ONE_THREAD, Workers

_COLUMN_GROUP = 16  # threads split columns between whole vectors


def solve_poisson(planes: Array, screening: float = 0.0, workers: Workers = ONE_THREAD) -> None:
    """Replace each float32 plane F by a u with (screening - Δ) u = F.

    Without screening u is defined up to a constant, and F must sum to 0.
    """
    height, width = planes.shape[1:]
    pivots = _pivots(height, width, screening)
    blocks = -(-height // (2 * row_plans(width).rows))
    for plane in planes:
        workers.split(partial(_transform, plane, _interleave, _to_cosines), blocks)
        groups = -(-width // _COLUMN_GROUP)
        workers.split(partial(_solve_columns, plane, *pivots), groups)
        workers.split(partial(_transform, plane, _from_cosines, _deinterleave), blocks)


def _transform(
    plane: Array, before: Callable[..., None], after: Callable[..., None], start: int, stop: int
) -> None:
    plans = row_plans(plane.shape[1])
    twiddles, rows = _twiddles(plans.width), 2 * plans.rows
    with plans.borrow((stop - start) * rows * plans.width) as plan:
        signal, spectrum = plan.input_array.view(np.float32), plan.output_array.view(np.float32)
        for top in range(start * rows, stop * rows, rows):
            block = plane[top : top + rows]
            before(block, twiddles, signal)
            plan.execute()
            after(spectrum, twiddles, block)


@lru_cache(maxsize=16)
def _twiddles(width: int) -> Array:
    """Cosines and sines of πk/2N, and a row of zeros to pair with an odd last row."""
    angles = np.pi * np.arange(width) / (2 * width)
    return np.array([np.cos(angles), np.sin(angles), 0 * angles], np.float32)


@kernel
def _interleave(block: Array, twiddles: Array, signal: Array) -> None:
    """Two rows as one complex row: the even samples, then the odd ones backwards."""
    height, width = block.shape
    for y in range(0, height, 2):
        real, imag = row(block, y), row(block, y + 1) if y + 1 < height else row(twiddles, 2)
        front = row(signal, y >> 1)
        back = advance(front, 2 * width - 2)
        for x in range(width >> 1):
            front[2 * x], front[2 * x + 1] = real[2 * x], imag[2 * x]
            back[-2 * x], back[1 - 2 * x] = real[2 * x + 1], imag[2 * x + 1]
        if width & 1:
            front[width - 1], front[width] = real[width - 1], imag[width - 1]


@kernel_with_scratch
def _to_cosines(scratch: Array, spectrum: Array, twiddles: Array, block: Array) -> None:
    """C[k] = (w[k] Z[k] + conj(w[k]) Z[N-k]) / 2, whose two parts are the two rows' DCTs."""
    height, width = block.shape
    cosines, sines = row(twiddles, 0), row(twiddles, 1)
    for y in range(0, height, 2):
        real, imag = row(block, y), row(block, y + 1) if y + 1 < height else row(scratch, 0)
        front = row(spectrum, y >> 1)
        back = advance(front, 2 * width)
        real[0], imag[0] = front[0], front[1]
        for k in range(1, width):
            a, b, c, d = front[2 * k], front[2 * k + 1], back[-2 * k], back[1 - 2 * k]
            cosine, sine = f32(0.5) * cosines[k], f32(0.5) * sines[k]
            real[k], imag[k] = cosine * (a + c) + sine * (b - d), cosine * (b + d) - sine * (a - c)


@kernel
def _from_cosines(block: Array, twiddles: Array, signal: Array) -> None:
    """conj(Z[k]), with Z[k] = conj(w[k]) (C[k] - i C[N-k]), so that a forward FFT inverts it."""
    height, width = block.shape
    cosines, sines = row(twiddles, 0), row(twiddles, 1)
    for y in range(0, height, 2):
        real, imag = row(block, y), row(block, y + 1) if y + 1 < height else row(twiddles, 2)
        target = row(signal, y >> 1)
        target[0], target[1] = real[0], -imag[0]
        for k in range(1, width):
            a, b = real[k] + imag[width - k], imag[k] - real[width - k]
            cosine, sine = cosines[k], sines[k]
            target[2 * k], target[2 * k + 1] = cosine * a - sine * b, -cosine * b - sine * a


@kernel_with_scratch
def _deinterleave(scratch: Array, spectrum: Array, twiddles: Array, block: Array) -> None:
    height, width = block.shape
    scale = f32(1) / f32(width)
    for y in range(0, height, 2):
        real, imag = row(block, y), row(block, y + 1) if y + 1 < height else row(scratch, 0)
        front = row(spectrum, y >> 1)
        back = advance(front, 2 * width - 2)
        for x in range(width >> 1):
            a, b, c, d = front[2 * x], front[2 * x + 1], back[-2 * x], back[1 - 2 * x]
            real[2 * x], real[2 * x + 1] = scale * a, scale * c
            imag[2 * x], imag[2 * x + 1] = -scale * b, -scale * d
        if width & 1:
            real[width - 1], imag[width - 1] = scale * front[width - 1], -scale * front[width]


@lru_cache(maxsize=128)
def _pivots(height: int, width: int, screening: float) -> tuple[Array, Array]:
    """Reciprocal pivots of each column's elimination, and where each row's start in the table.

    They are worked out in float64, where 2 + λ keeps the smallest λ. A column's pivots soon
    settle, so a row holds only the low frequencies that have not; the settled values come first.
    """
    extra = screening + np.array([4 * sin(pi * k / (2 * width)) ** 2 for k in range(width)])
    settled = extra / 2 + np.sqrt(extra + extra**2 / 4)  # a pivot less 1
    table, excess = [1 / (1 + settled)], extra
    for _ in range(height - 1):
        open_columns = np.flatnonzero(np.abs(excess - settled) > 1e-8 * settled)
        table.append(1 / (1 + excess[: open_columns[-1] + 1 if len(open_columns) else 0]))
        excess = extra + excess / (1 + excess)
    # The last row has no neighbour below. Its pivot is 0 for the free constant, which is set to 0.
    table.append(np.divide(1, excess, out=np.zeros(width), where=excess > 0))
    return np.concatenate(table).astype(np.float32), np.cumsum([len(part) for part in table])


@kernel_with_scratch
def _solve_columns(
    scratch: Array, plane: Array, pivots: Array, starts: Array, first: int, last: int
) -> None:
    height = plane.shape[0]
    left, right = first * _COLUMN_GROUP, min(last * _COLUMN_GROUP, plane.shape[1])
    settled = row(pivots, 0)
    fill_row(row(scratch, 0), right, f32(0))
    for y in range(height):
        here, above = row(plane, y), row(plane, y - 1) if y else row(scratch, 0)
        own, split = advance(settled, starts[y]), min(max(starts[y + 1] - starts[y], left), right)
        for x in range(left, split):
            here[x] = (here[x] + above[x]) * own[x]
        for x in range(split, right):
            here[x] = (here[x] + above[x]) * settled[x]
    for y in range(height - 2, -1, -1):
        here, below = row(plane, y), row(plane, y + 1)
        own, split = advance(settled, starts[y]), min(max(starts[y + 1] - starts[y], left), right)
        for x in range(left, split):
            here[x] += own[x] * below[x]
        for x in range(split, right):
            here[x] += settled[x] * below[x]
