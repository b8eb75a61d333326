"""Finds where each part of a frame was in the running mean, on one level of a pyramid.

A field holds a vector (down, across) for every 16th pixel each way, borders included. Each comes
from the 16x16 pixels around it: the best of a few likely whole vectors, improved step by step,
and then one step of Lucas and Kanade's (1981) for the fraction.
"""

from __future__ import annotations

from typing import NamedTuple

from retinex_stream.core.buffers import Roomy
from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import window
from retinex_stream.runtime.float_vectors import prefetch, splat, total
from retinex_stream.runtime.int_vectors import (
    WORD_LANES,
    grown,
    paired_products,
    read_two_rows,
    read_words,
    write_words,
)
from retinex_stream.runtime.jit import helper, inline, kernel, kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.simd import Pointer, advance, as_words, clamp, f32, floor, fmax, row

SIDE = 16
_STEPS = 6  # of one pixel, on each level
_DETOUR, _FAR = 0.03, 4  # extra cost for each pixel from the expected vector, up to so many
# The same for each pixel of a vector's length, or it would wander off along a straight edge.
_PULL, _LONG = 0.01, 16
_SMOOTH = 1.5  # pixels within which a vector agrees with the expected one
_SLOPE = 0.6  # from a central difference to a slope; over 1/2, as fine texture looks too gentle


class Fields(NamedTuple):
    found: Array
    coarser: Array  # the next level's
    earlier: Array  # the last frame's, at full size


class Searching(Record):
    """Misfits are sums of squared differences over a block, in codes squared."""

    level: int  # halvings from full size
    black: int
    growth: int = 0  # see `grown`: from the frame's exposure to the mean's
    quiet: float = 0.0  # the misfit under which nothing moves
    good: float = 1.0  # the misfit that no other whole vector could do much about
    moving: float = 0.0  # the misfit that a fraction must explain, or the block stands still
    stiffness: float = 1.0  # the misfit that a pixel's distance from the expected vector is worth


class _Block(NamedTuple):
    """A node's pixels in the frame."""

    codes: Pointer
    top: int
    left: int
    spare: Pointer  # room for a window of the mean


@kernel_with_scratch
def search(
    scratch: Array, new: Array, mean: Roomy, fields: Fields, how: Searching, start: int, stop: int
) -> None:
    """Rows of nodes."""
    height, width = new.shape
    codes, spare = as_words(row(scratch, 0)), as_words(row(scratch, 4))
    step, growth, black, quiet = new.strides[0] >> 1, how.growth, how.black, how.quiet
    for node_y in range(start, stop):
        top = min(max(SIDE * node_y - SIDE // 2, 0), height - SIDE)
        for node_x in range(fields.found.shape[1]):
            left = min(max(SIDE * node_x - SIDE // 2, 0), width - SIDE)
            for pair in range(SIDE // 2):
                given = read_two_rows(row(new, top + 2 * pair), left, step)
                write_words(codes, pair * WORD_LANES, grown(given, growth, black))
                prefetch(row(mean, top + SIDE + 2 * pair + (node_x & 1)), left)
                prefetch(row(new, top + SIDE + 2 * pair + (node_x & 1)), left)
            block, found = _Block(codes, top, left, spare), row(fields.found, node_y, node_x)
            down, across = _expected(fields.coarser, node_y, node_x)
            y, x = _whole(down), _whole(across)
            misfit = _misfit(block, mean, y, x)
            if misfit <= quiet and (not (y or x) or _misfit(block, mean, 0, 0) <= quiet):
                found[0] = found[1] = 0
                continue
            if misfit > how.good:
                y, x, misfit = _best(
                    block, mean, fields, (node_y, node_x, how.level), (y, x), misfit
                )
            if abs(y - down) + abs(x - across) > _SMOOTH:
                down, across = f32(y), f32(x)
            old, old_step = window(mean, top + y - 1, left + x - 1, SIDE + 2, spare)
            inner, leaning = advance(old, old_step + 1), (down - f32(y), across - f32(x))
            more_y, more_x, worth = _fraction(codes, inner, old_step, leaning, how.stiffness)
            # A block that is noisier than the rest must show more, before it counts as moving.
            moves = (
                y != 0 or x != 0 or worth > how.moving * fmax((misfit - worth) / how.good, f32(1))
            )
            found[0], found[1] = moves * (y + more_y), moves * (x + more_x)


@kernel
def carry_over(coarser: Array, field: Array, start: int, stop: int) -> None:
    """A level's field without a search: what the coarser one expects.

    Between vectors that differ much, such as two fits of a repeating pattern, the mean fits
    nothing, so one of them is taken.
    """
    for y in range(start, stop):
        for x in range(field.shape[1]):
            found = row(field, y, x)
            mean, own = _expected(coarser, y, x), _at(coarser, y >> 1, x >> 1, f32(2))
            is_smooth = abs(mean[0] - own[0]) + abs(mean[1] - own[1]) <= _SMOOTH
            found[0], found[1] = mean if is_smooth else own


@inline
def _whole(value: float) -> int:
    return floor(value + f32(0.5))


@inline
def _at(field: Array, y: int, x: int, scale: float) -> tuple[float, float]:
    vector = row(field, min(max(y, 0), field.shape[0] - 1), min(max(x, 0), field.shape[1] - 1))
    return scale * vector[0], scale * vector[1]


@inline
def _expected(coarser: Array, y: int, x: int) -> tuple[float, float]:
    """The coarser field, interpolated."""
    down = across = f32(0)
    for corner in range(4):
        vector = _at(coarser, y + (corner >> 1) >> 1, x + (corner & 1) >> 1, f32(0.5))
        down, across = down + vector[0], across + vector[1]
    return down, across


@helper
def _best(
    block: _Block,
    mean: Array,
    fields: Fields,
    node: tuple[int, int, int],
    first: tuple[int, int],
    least: float,
) -> tuple[int, int, float]:
    """Tries no motion, the last frame's and four coarser vectors, then walks downhill."""
    (node_y, node_x, level), (first_y, first_x), coarser = node, first, fields.coarser
    before = _at(fields.earlier, node_y << level, node_x << level, f32(1) / f32(1 << level))
    best_y, best_x, from_y, from_x = first_y, first_x, first_y, first_x
    least *= f32(1) + _pull(first_y, first_x)
    for turn in range(-6, 4 * _STEPS):
        if turn < 0:
            down, across = before if turn == -5 else (f32(0), f32(0))
            if turn > -5:
                down, across = _at(
                    coarser,
                    node_y - 1 + 3 * (turn & 1) >> 1,
                    node_x - 1 + 3 * (turn >> 1 & 1) >> 1,
                    f32(2),
                )
            y, x = _whole(down), _whole(across)
        else:
            if turn & 3 == 0:
                if turn and (from_y, from_x) == (best_y, best_x):
                    break
                from_y, from_x = best_y, best_x
            way = 1 - (turn & 2)
            y, x = from_y + way * (turn & 1), from_x + way * (~turn & 1)
        if (y, x) != (best_y, best_x) and (y, x) != (first_y, first_x):
            detour = f32(_DETOUR) * f32(min(abs(y - first_y) + abs(x - first_x), _FAR))
            cost = _misfit(block, mean, y, x) * (f32(1) + detour + _pull(y, x))
            if cost < least:
                least, best_y, best_x = cost, y, x
    return best_y, best_x, least


@inline
def _pull(y: int, x: int) -> float:
    return f32(_PULL) * f32(min(abs(y) + abs(x), _LONG))


@inline
def _misfit(block: _Block, mean: Array, y: int, x: int) -> float:
    old, step = window(mean, block.top + y, block.left + x, SIDE, block.spare)
    squares = splat(0)
    for pair in range(SIDE // 2):
        known = read_two_rows(old, 2 * pair * step, step)
        difference = read_words(block.codes, pair * WORD_LANES) - known
        squares = squares + paired_products(difference, difference)
    return total(squares)


@helper
def _fraction(
    block: Pointer, old: Pointer, step: int, leaning: tuple[float, float], prior: float
) -> tuple[float, float, float]:
    """The shift that fits best, leaning to a vector, and the misfit that it explains."""
    yy = xx = xy = yd = xd = splat(0)
    for pair in range(SIDE // 2):
        at = 2 * pair * step
        y = read_two_rows(old, at + step, step) - read_two_rows(old, at - step, step)
        x = read_two_rows(old, at + 1, step) - read_two_rows(old, at - 1, step)
        difference = read_words(block, pair * WORD_LANES) - read_two_rows(old, at, step)
        yy, xx, xy = (
            yy + paired_products(y, y),
            xx + paired_products(x, x),
            xy + paired_products(x, y),
        )
        yd, xd = yd + paired_products(y, difference), xd + paired_products(x, difference)
    slope, (down, across) = f32(_SLOPE), leaning
    a, b, c = slope * slope * total(yy), slope * slope * total(xy), slope * slope * total(xx)
    s, t = slope * total(yd) + prior * down, slope * total(xd) + prior * across
    prior += f32(1e-4) * (a + c)  # keeps the determinant of a straight edge above its rounding
    a, c = a + prior, c + prior
    scale = f32(1) / (a * c - b * b)
    down, across = (c * s - b * t) * scale, (a * t - b * s) * scale
    limit = f32(0.9)
    return clamp(down, -limit, limit), clamp(across, -limit, limit), down * s + across * t
