"""Solves the Neumann Poisson equation: a DCT along rows, then a tridiagonal solve down columns.

That gives the two-dimensional DCT's solution for less, and only every fourth row takes part. The
DCT is Makhoul's (1980), on a complex FFT of two rows at once, which is quicker than FFTW's own.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import cycle, islice
from math import pi, sin
from typing import Any

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import fill_row
from retinex_stream.methods.poisson import odd_rows
from retinex_stream.methods.poisson.fftw_plans import row_plans
from retinex_stream.runtime.float_vectors import LANES, evens, odds, read, shuffler, write
from retinex_stream.runtime.jit import Kernel, helper, inline, kernel, kernel_with_scratch
from retinex_stream.runtime.simd import Pointer, advance, f32, row
from retinex_stream.runtime.workers import ONE_THREAD, Workers

_COLUMN_GROUP = 256  # threads split columns in runs long enough to stream from memory
_FOLDED_TWICE_FROM = 7  # rows
_paired_evens = shuffler(x + LANES * part for x in range(0, LANES, 2) for part in (0, 1))
_paired_odds_back = shuffler(x + LANES * part for x in range(LANES - 1, 0, -2) for part in (0, 1))
_evens_back, _odds_back = shuffler(range(30, -1, -2)), shuffler(range(31, 0, -2))


def solve_poisson(planes: Array, screening: float = 0.0, workers: Workers = ONE_THREAD) -> None:
    """Replace each float32 plane F by a u with (screening - Δ) u = F.

    Without screening u is defined up to a constant, and F must sum to 0.
    """
    height, width = planes.shape[1:]
    pivots = _pivots(height, width, screening)
    even, groups = planes[:, ::2], -(-width // _COLUMN_GROUP)
    workers.rows(odd_rows.fold, even.shape[1], planes, screening)
    kept, count = even, even.shape[1]
    if height >= _FOLDED_TWICE_FROM:
        kept = even[:, ~count & 1 :: 2]
        workers.rows(odd_rows.fold_again, kept.shape[1], even, screening)
    _transform_rows(kept, _forward, _twiddles(width, kept is not even), workers)
    workers.rows(_solve_columns, len(planes) * groups, kept, *pivots)
    _transform_rows(kept, _inverse, _twiddles(width, False), workers)
    if kept is not even:
        workers.rows(odd_rows.unfold_again, count // 2, even, screening)
    workers.rows(odd_rows.unfold, height // 2, planes, screening)


def _transform_rows(
    planes: Array, exchange: Kernel[..., None], twiddles: Array, workers: Workers
) -> None:
    plans = row_plans(planes.shape[2])
    rows = 2 * plans.rows
    tops = range(0, planes.shape[1], rows)
    waiting = deque(plane[top : top + rows] for top in tops for plane in planes)
    nothing = planes[0, :0]

    def transform(take: Callable[[], Array]) -> None:
        with plans.borrow(planes.size // workers.count) as plan:
            buffers = plan.output_array.view(np.float32), plan.input_array.view(np.float32)
            done = nothing
            while True:
                try:
                    block = take()
                except IndexError:
                    return exchange(done, nothing, twiddles, *buffers)
                exchange(done, block, twiddles, *buffers)
                plan.execute()
                done = block

    # From both ends, as for other kernels, so that a thread meets rows that are in its caches.
    ends = islice(cycle((waiting.popleft, waiting.pop)), min(workers.count, len(waiting)))
    workers.each([partial(transform, take) for take in ends])


@kernel
def _forward(done: Array, block: Array, twiddles: Array, spectrum: Array, signal: Array) -> None:
    """Finish the DCT of one block of rows from its FFT, and prepare the FFT of the next."""
    _to_cosines(spectrum, twiddles, done, row(signal, 0))
    _interleave(block, twiddles, signal)


@kernel
def _inverse(done: Array, block: Array, twiddles: Array, spectrum: Array, signal: Array) -> None:
    _deinterleave(spectrum, done, row(signal, 0))
    _from_cosines(block, twiddles, signal)


@lru_cache(maxsize=16)
def _twiddles(width: int, unblurs: bool) -> Array:
    """Cosines and sines of πk/2N, and a row of zeros to pair with an odd last row.

    With `unblurs`, they are divided by the gain of the blur in `fold_again`.
    """
    angles = np.pi * np.arange(width) / (2 * width)
    gains = (3 + 2 * np.cos(2 * angles)) ** 2 if unblurs else 1
    return np.array([np.cos(angles) / gains, np.sin(angles) / gains, 0 * angles], np.float32)


@helper
def _interleave(block: Array, twiddles: Array, signal: Array) -> None:
    """Two rows as one complex row: the even samples, then the odd ones backwards."""
    height, width = block.shape
    for y in range(0, height, 2):
        real, imag = row(block, y), row(block, y + 1) if y + 1 < height else row(twiddles, 2)
        front = row(signal, y >> 1)
        back = advance(front, 2 * width - 2)
        for x in range(0, width & -LANES, LANES):
            first, second = read(real, x), read(imag, x)
            write(front, x, _paired_evens(first, second))
            write(front, 2 * width - LANES - x, _paired_odds_back(first, second))
        for x in range((width & -LANES) >> 1, width >> 1):
            front[2 * x], front[2 * x + 1] = real[2 * x], imag[2 * x]
            back[-2 * x], back[1 - 2 * x] = real[2 * x + 1], imag[2 * x + 1]
        if width & 1:
            front[width - 1], front[width] = real[width - 1], imag[width - 1]


@helper
def _to_cosines(spectrum: Array, twiddles: Array, block: Array, spare: Pointer) -> None:
    """C[k] = (w[k] Z[k] + conj(w[k]) Z[N-k]) / 2, whose two parts are the two rows' DCTs."""
    height, width = block.shape
    cosines, sines = row(twiddles, 0), row(twiddles, 1)
    for y in range(0, height, 2):
        real, imag = row(block, y), row(block, y + 1) if y + 1 < height else spare
        front = row(spectrum, y >> 1)
        back = advance(front, 2 * width)
        real[0], imag[0] = cosines[0] * front[0], cosines[0] * front[1]
        head = min(width, LANES)
        for k in range(1, head):
            z = front[2 * k], front[2 * k + 1], back[-2 * k], back[1 - 2 * k]
            real[k], imag[k] = _untwisted(z, cosines[k], sines[k])
        for start in range(head, width, LANES):
            k = min(start, width - LANES)
            low, high = read(front, 2 * k), read(front, 2 * k + LANES)
            early, late = read(back, 2 - 2 * k - 2 * LANES), read(back, 2 - 2 * k - LANES)
            zs = (
                evens(low, high),
                odds(low, high),
                _evens_back(early, late),
                _odds_back(early, late),
            )
            first, second = _untwisted(zs, read(cosines, k), read(sines, k))
            write(real, k, first)
            write(imag, k, second)


@inline
def _untwisted(parts: Any, cosine: Any, sine: Any) -> tuple[Any, Any]:
    a, b, c, d = parts
    cosine, sine = f32(0.5) * cosine, f32(0.5) * sine
    return cosine * (a + c) + sine * (b - d), cosine * (b + d) - sine * (a - c)


@helper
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


@helper
def _deinterleave(spectrum: Array, block: Array, spare: Pointer) -> None:
    height, width = block.shape
    scale = f32(1) / f32(width)
    for y in range(0, height, 2):
        real, imag = row(block, y), row(block, y + 1) if y + 1 < height else spare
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
    """Reciprocal pivots of each column's elimination, and where each kept row's start.

    They are worked out in float64, where 2 + λ keeps the smallest λ. A column's pivots soon
    settle, so a row holds only the low frequencies that have not; the settled values come first.
    """
    own = screening + np.array([4 * sin(pi * k / (2 * width)) ** 2 for k in range(width)])
    count = (height + 1) // 2
    # By how much a folded row's diagonal exceeds its neighbours, and how the ends differ from that.
    extra, first, last = own * (own + 4), -own, -own if height % 2 else own / (1 + own)
    if height >= _FOLDED_TWICE_FROM:
        top, diagonal, inner = extra + first, 2 + extra, extra * (extra + 4)
        first = extra + diagonal * top - inner if count % 2 else (2 * top - extra) / (1 + top)
        last = extra + diagonal * (extra + last) - inner
        count, extra = (count + 1) // 2, inner
    settled = extra / 2 + np.sqrt(extra + extra**2 / 4)  # a pivot less 1
    table, excess = [1 / (1 + settled)], extra + first
    for _ in range(count - 1):
        open_columns = np.flatnonzero(np.abs(excess - settled) > 1e-8 * settled)
        table.append(1 / (1 + excess[: open_columns[-1] + 1 if len(open_columns) else 0]))
        excess = extra + excess / (1 + excess)
    excess = excess + last
    # The last row has no neighbour below. Its pivot is 0 for the free constant, which is set to 0.
    table.append(np.divide(1, excess, out=np.zeros(width), where=excess > 0))
    return np.concatenate(table).astype(np.float32), np.cumsum([len(part) for part in table])


@kernel_with_scratch
def _solve_columns(
    scratch: Array, planes: Array, pivots: Array, starts: Array, first: int, last: int
) -> None:
    """Groups of columns `first` to `last`, counted through the planes."""
    width = planes.shape[2]
    groups = (width + _COLUMN_GROUP - 1) // _COLUMN_GROUP
    fill_row(row(scratch, 0), width, f32(0))
    for index in range(first // groups, (last - 1) // groups + 1):
        left = max(first - index * groups, 0) * _COLUMN_GROUP
        right = min((last - index * groups) * _COLUMN_GROUP, width)
        _eliminate(planes[index], pivots, starts, left, right, row(scratch, 0))


@helper
def _eliminate(
    plane: Array, pivots: Array, starts: Array, left: int, right: int, zeros: Pointer
) -> None:
    height, settled = plane.shape[0], row(pivots, 0)
    for y in range(height):
        here, above = row(plane, y), row(plane, y - 1) if y else zeros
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
