"""Weighted least-squares smoothing: solves (I + Σ Dᵀ diag(w) D) u = f, summed over two directions.

The directions take turns (Peaceman and Rachford 1955). Each turn solves a tridiagonal system for
every column exactly, held to the last result by a pull that weakens from turn to turn.

Planes are kept as strips of 16 columns, each one vector after another, and every turn transposes.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from retinex_stream.core.buffers import empty
from retinex_stream.core.frame import Array
from retinex_stream.runtime.float_vectors import (
    LANES,
    inverse,
    keep_compact,
    read,
    splat,
    transpose_tile,
    write,
)
from retinex_stream.runtime.jit import kernel_with_scratch
from retinex_stream.runtime.simd import advance, f32, row
from retinex_stream.runtime.workers import Workers


class _Turn(NamedTuple):
    diagonal: float
    of_rest: float
    of_solution: float


def smoothed(
    plane: Array, down: Array, across: Array, pulls: tuple[float, float, int], workers: Workers
) -> Array:
    """u for f = `plane`. `down` and `across` tie each sample to the next, and end in zeros.

    `pulls` is the first pull, the last, and the number of rounds of two turns. Stiffer weights
    need a stronger first pull, and more rounds.
    """
    given = _strips(plane), _strips(plane.T)
    weights = _strips(down), _strips(across.T)
    sides = empty(given[0].shape), empty(given[1].shape)
    np.multiply(given[0], 0.5 + pulls[0], out=sides[0])
    with workers.overlapped():
        for turn, factors in enumerate(_turns(*pulls)):
            own, other = turn & 1, ~turn & 1
            planes = (sides[own], given[own], weights[own])
            workers.rows(_solve_and_turn, len(sides[own]), planes, factors, sides[other])
    strips = sides[0].reshape(len(sides[0]), -1, LANES).swapaxes(0, 1)
    return strips.reshape(len(strips), -1)[: plane.shape[0], : plane.shape[1]]


def _strips(plane: Array) -> Array:
    """The plane, filled up with zeros to whole tiles, with a row for each strip."""
    height, width = plane.shape
    whole, rest = divmod(width, LANES)
    strips = empty((whole + (rest > 0), height + -height % LANES, LANES))
    strips[:, height:] = strips[whole:] = 0
    strips[:whole, :height] = plane[:, : width - rest].reshape(height, whole, LANES).swapaxes(0, 1)
    strips[whole:, :height, :rest] = plane[:, width - rest :]
    return strips.reshape(len(strips), -1)


@lru_cache(maxsize=8)
def _turns(first: float, last: float, rounds: int) -> list[_Turn]:
    """Each direction carries half of the identity."""
    pulls = np.geomspace(first, last, 2 * rounds).tolist()
    turns = [_Turn(diagonal=0.5 + a, of_rest=1, of_solution=a + b) for a, b in pairwise(pulls)]
    return [*turns, _Turn(diagonal=0.5 + last, of_rest=0, of_solution=1)]


@kernel_with_scratch
def _solve_and_turn(
    scratch: Array,
    planes: tuple[Array, Array, Array],
    turn: _Turn,
    turned: Array,
    start: int,
    stop: int,
) -> None:
    """Solve (diagonal + Dᵀ diag(weights) D) u = side down each column.

    turned = of_rest * (given - side) + of_solution * u, transposed: the next turn's right side.
    """
    keep_compact()
    (side, given, weights), (diagonal, of_rest, of_solution) = planes, turn
    size, column, shares = side.shape[1], row(scratch, 0), row(scratch, 1)
    for strip in range(start, stop):
        right, ties, wanted = row(side, strip), row(weights, strip), row(given, strip)
        # A pivot is kept less its tie to the row below, where float32 would lose the diagonal.
        excess, carried = splat(diagonal), splat(0)
        for y in range(0, size, LANES):
            tie = read(ties, y)
            pivot = excess + tie
            rough = inverse(pivot)
            exact = rough * (f32(2) - rough * pivot)
            value, share = (read(right, y) + carried) * exact, tie * exact
            excess, carried = diagonal + excess * share, tie * value
            write(column, y, value)
            write(shares, y, share)
        value = splat(0)
        for y in range(size - LANES, -1, -LANES):
            value = read(column, y) + read(shares, y) * value
            write(column, y, of_rest * (read(wanted, y) - read(right, y)) + of_solution * value)
        for tile in range(len(turned)):
            target = advance(row(turned, tile), strip * LANES * LANES)
            transpose_tile(advance(column, tile * LANES * LANES), target, LANES)
