"""Joins a plane with what was expected of it, as a Kalman filter that lets go where they differ.

Blocks of 4x4 samples are judged in two bands, each with its own gain: the detail within a block,
and its mean. So a change of light costs no detail, and a vector that is slightly wrong does not
bring blotches back. Planes are whole blocks high and whole vectors wide.
"""

from __future__ import annotations

from typing import NamedTuple

from retinex_stream.core.buffers import Roomy
from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import expand_words
from retinex_stream.runtime.float_vectors import (
    LANES,
    Vector,
    evens,
    inverse,
    keep_compact,
    least,
    most,
    odds,
    prefetch,
    read,
    splat,
    write,
)
from retinex_stream.runtime.int_vectors import (
    ONE,
    UNCHANGED,
    WORD_LANES,
    held_sum,
    magnitude,
    midway,
    paired_products,
    read_words,
    share_of,
    surplus,
    write_halved,
    write_words,
)
from retinex_stream.runtime.jit import inline, kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.simd import Pointer, as_words, row
from retinex_stream.stages.denoise.warp import COARSE, FINE, SPEED, Expected, Maps, expected_row

BLOCK_SHIFT, TABLE_SHIFT = 2, 7
MEAN, DETAIL = range(2)  # of a block's differences: their mean, and their variance about it
_LARGEST_SHIFT = UNCHANGED // 2


class Weighing(Record):
    """Variances are in codes squared. An excess is what a difference holds beyond the noise."""

    across: int  # log2 of luma's size over this plane's
    down: int
    in_fine: float = 0.0  # the shares of the noise in the two bands, and in the mean of 3x3 blocks
    in_coarse: float = 0.0
    in_area: float = 0.0
    fine_floor: float = 1.0  # variances that rounding and a codec's blocks add to the bands
    coarse_floor: float = 1.0
    area_floor: float = 1.0  # the least squared mean of an area that counts as change
    carried: float = 0.0  # the noise's correlation from frame to frame
    carried_when_moving: float = 0.0
    most_kept: float = 0.0  # of the old plane, which limits the memory
    fine_tolerance: float = 1.0  # times the expected difference, from which there is an excess
    coarse_tolerance: float = 1.0
    fine_caution: float = 1.0  # the variance that the old plane gains for each unit of excess
    coarse_caution: float = 1.0
    fine_of_coarse: float = 0.0  # the least that it gains in one band, over that in the other
    coarse_of_fine: float = 0.0
    of_luma: float = 0.0  # the same for chroma, over luma's
    learning: float = 0.0  # the step by which a still block's own noise is followed
    per_speed: float = 1.0  # 1 / the SPEED from which a block no longer counts as still
    still_leeway: float = 0.0  # what a still block adds to its tolerances: no vector can be wrong
    most_own: float = 0.0  # the most that it adds, over the noise of the block's level
    refreshed: float = 0.0  # up to this variance, all that changed in a still block is noise
    outlier: int = (
        1  # codes by which one sample differs, to count as changed whatever its block does
    )


class Evidence(NamedTuple):
    differences: Maps  # MEAN and DETAIL
    expected: Maps  # see `Expected`
    variances: Maps  # the new plane's FINE and COARSE; empty for a frame, where they are 1
    luma: Array  # its mean code in each of its own blocks
    noise: Array  # the variance for each code >> TABLE_SHIFT
    places: Maps  # a factor on that for each block, with fewer rows
    own_noise: Maps  # what each block has shown beyond that, kept from frame to frame
    luma_excess: Maps  # empty for luma itself


class Weights(NamedTuple):
    kept: Roomy  # the share of the old plane's detail
    shifts: Roomy  # UNCHANGED + the codes that give the block's mean its own share
    variances: Maps  # FINE and COARSE of the result
    left: Maps  # the same in codes squared, as if the bands were the whole noise
    excess: Maps


@kernel_with_scratch
def block_differences(
    scratch: Array, new: Roomy, old: Expected, differences: Maps, start: int, stop: int
) -> None:
    """Rows of blocks."""
    keep_compact()
    width, sums, squares = new.shape[1], row(scratch, 0), row(scratch, 1)
    step, old_step = new.strides[0] >> 1, old.still.strides[0] >> 1
    for y in range(start, stop):
        given = row(new, 4 * y)
        for x in range(0, width, WORD_LANES):
            known = expected_row(old, 4 * y, x)
            first = second = splat(0)
            for line in range(4):
                prefetch(known, x + (line + 4) * old_step)
                prefetch(given, x + (line + 4) * step)
                d = read_words(given, x + line * step) - read_words(known, x + line * old_step)
                first, second = first + paired_products(d, 1), second + paired_products(d, d)
            write(sums, x >> 1, first)
            write(squares, x >> 1, second)
        for x in range(0, width >> 2, LANES):
            mean = _pair_sums(sums, x) * (1 / 16)
            write(row(differences, MEAN, y), x, mean)
            write(row(differences, DETAIL, y), x, _pair_sums(squares, x) * (1 / 16) - mean * mean)


@inline
def _pair_sums(values: Pointer, x: int) -> Vector:
    first, second = read(values, 2 * x), read(values, 2 * x + LANES)
    return evens(first, second) + odds(first, second)


@kernel_with_scratch
def weigh(
    scratch: Array, seen: Evidence, how: Weighing, weights: Weights, start: int, stop: int
) -> None:
    """Rows of blocks. A row goes through two short loops: to find the excess, and to use it."""
    keep_compact()
    width, is_frame = seen.differences.shape[2], not seen.variances.shape[1]
    means, squares, details = row(scratch, 0), row(scratch, 1), row(scratch, 2)
    noises, guided, fine, coarse = (
        row(scratch, 3),
        row(scratch, 4),
        row(scratch, 5),
        row(scratch, 6),
    )
    carried, shaken = how.carried, how.carried_when_moving - how.carried
    for y in range(start, stop):
        _sum_down(seen.differences, y, means, squares, details)
        _look_up(seen, how, y, noises, guided)
        places = row(seen.places, y * len(seen.places) // len(seen.own_noise))
        own, speeds = row(seen.own_noise, y), row(seen.expected, SPEED, y)
        old_fine, old_coarse = row(seen.expected, FINE, y), row(seen.expected, COARSE, y)
        for x in range(0, width, LANES):
            usual, more, speed = read(noises, x) * read(places, x), read(own, x), read(speeds, x)
            echo, new_fine, new_coarse = speed * shaken + carried, splat(1), splat(1)
            if not is_frame:
                new_fine = read(row(seen.variances, FINE, y), x)
                new_coarse = read(row(seen.variances, COARSE, y), x)
            in_fine = _difference(new_fine, read(old_fine, x), echo)
            in_coarse = _difference(new_coarse, read(old_coarse, x), echo)
            detail, square = _around(details, x), _around(squares, x)
            still = most(1 - how.per_speed * speed, 0)
            shown = detail * inverse(in_fine * how.in_fine)
            if how.refreshed:
                changed = 2 * most(shown, square * inverse(in_coarse * how.in_coarse))
                more = most(more, still * least(changed, how.refreshed))
            noise = usual + more
            step = still * least(shown - noise, noise) - (1 - still) * more
            limit = most(how.most_own * usual, more)
            write(own, x, most(least(more + how.learning * step, limit), 0))
            write(noises, x, noise)
            leeway = still * how.still_leeway + 1
            a = detail * inverse(how.in_fine * noise + how.fine_floor)
            a = a - how.fine_tolerance * leeway * in_fine
            b = square * inverse(how.in_coarse * noise + how.coarse_floor)
            b = how.coarse_caution * (b - how.coarse_tolerance * leeway * in_coarse)
            # A faint figure hardly adds to the squares, but it moves the mean of its area.
            area, limit = _around(means, x), most(how.in_area * noise * in_coarse, how.area_floor)
            a = most(how.fine_caution * a, read(guided, x))
            b = most(most(b, area * area * inverse(limit) - 1), read(guided, x))
            write(fine, x, most(a, how.fine_of_coarse * b))
            write(coarse, x, most(b, how.coarse_of_fine * a))
        for x in range(0, width, LANES):
            noise, echo = read(noises, x), read(speeds, x) * shaken + carried
            new_fine = new_coarse = splat(1)
            if not is_frame:
                new_fine = read(row(seen.variances, FINE, y), x)
                new_coarse = read(row(seen.variances, COARSE, y), x)
            kept, left = _joined(new_fine, read(old_fine, x), echo, read(fine, x), how.most_kept)
            write(row(weights.variances, FINE, y), x, left)
            write(row(weights.left, FINE, y), x, left * noise)
            write(row(weights.kept, y), x, kept * (ONE - 1))
            excess = read(coarse, x)
            held, left = _joined(new_coarse, read(old_coarse, x), echo, excess, how.most_kept)
            write(row(weights.variances, COARSE, y), x, left)
            write(row(weights.left, COARSE, y), x, left * noise)
            write(row(weights.excess, y), x, excess)
            shift = (kept - held) * read(row(seen.differences, MEAN, y), x)
            shift = least(most(shift, -_LARGEST_SHIFT), _LARGEST_SHIFT)
            write(row(weights.shifts, y), x, shift + (UNCHANGED + 0.5))


@inline
def _sum_down(
    differences: Array, y: int, means: Pointer, squares: Pointer, details: Pointer
) -> None:
    """Three rows of blocks, with the weights 1, 2, 1."""
    height, width = differences.shape[1:]
    above, below = max(y - 1, 0), min(y + 1, height - 1)
    for x in range(0, width, LANES):
        a, b = read(row(differences, MEAN, above), x), read(row(differences, MEAN, below), x)
        c = read(row(differences, MEAN, y), x)
        write(means, x, 2 * c + a + b)
        write(squares, x, 2 * c * c + a * a + b * b)
        a, b = read(row(differences, DETAIL, above), x), read(row(differences, DETAIL, below), x)
        write(details, x, 2 * read(row(differences, DETAIL, y), x) + a + b)
    for line in (means, squares, details):
        line[-1], line[width] = line[0], line[width - 1]


@inline
def _around(sums: Pointer, x: int) -> Vector:
    return (2 * read(sums, x) + read(sums, x - 1) + read(sums, x + 1)) * (1 / 16)


@inline
def _look_up(seen: Evidence, how: Weighing, y: int, noises: Pointer, guided: Pointer) -> None:
    """The noise of each block's level, and the excess that it takes from luma."""
    width, across = seen.differences.shape[2], how.across
    codes, table = row(seen.luma, y << how.down), row(seen.noise, 0)
    for x in range(width):
        noises[x] = table[codes[x << across] >> TABLE_SHIFT]
    upper, lower = (
        row(seen.luma_excess, y << how.down),
        row(seen.luma_excess, (y + 1 << how.down) - 1),
    )
    for x in range(0, width, LANES):
        excess = splat(0)
        if len(seen.luma_excess):
            excess = read(upper, x << across) + read(lower, x << across)
            if across:
                at = min(2 * x + LANES, 2 * width - LANES)
                further = read(upper, at) + read(lower, at)
                excess = 0.5 * (evens(excess, further) + odds(excess, further))
        write(guided, x, excess * (how.of_luma / 2))


@inline
def _difference(new: Vector, old: Vector, echo: Vector) -> Vector:
    """The variance of the difference between two estimates whose errors are partly the same."""
    return new + old - 2 * echo * new * least(old, 1)


@inline
def _joined(
    new: Vector, old: Vector, echo: Vector, excess: Vector, most_kept: float
) -> tuple[Vector, Vector]:
    """The best share of the old estimate, and the variance that is then left."""
    unshared = new - echo * new * least(old, 1)
    difference = 2 * unshared - new + old + excess
    kept = least(unshared * inverse(difference), most_kept)
    return kept, new + kept * (kept * difference - 2 * unshared)


class Accumulated(NamedTuple):
    plane: Roomy  # may be either of the expected planes
    half: Roomy  # the means of its 2x2 blocks


@kernel_with_scratch
def accumulate(
    scratch: Array,
    new: Roomy,
    old: Expected,
    weights: Weights,
    how: Weighing,
    result: Accumulated,
    start: int,
    stop: int,
) -> None:
    """Pairs of rows. A sample that differs by twice the outlier's distance keeps nothing."""
    keep_compact()
    shares, shifts, spare = (
        as_words(row(scratch, 0)),
        as_words(row(scratch, 1)),
        as_words(row(scratch, 2)),
    )
    rise = (ONE - 1) // how.outlier
    ramp, step = (2 * how.outlier, (ONE - 1) // rise, rise), old.still.strides[0] >> 1
    for pair in range(start, stop):
        y = 2 * pair
        expand_words(weights.kept, y - 1, BLOCK_SHIFT, shares, spare)
        expand_words(weights.shifts, y - 1, BLOCK_SHIFT, shifts, spare)
        upper, lower = row(new, y), row(new, y + 1)
        first, second, half = row(result.plane, y), row(result.plane, y + 1), row(result.half, pair)
        for x in range(0, new.shape[1], WORD_LANES):
            known = expected_row(old, y, x)
            for line in (2, 3):
                prefetch(known, x + line * step)
                prefetch(row(new, y + line), x)
            share, shift = read_words(shares, x), read_words(shifts, x) - UNCHANGED
            a = _blended(read_words(upper, x), read_words(known, x), share, shift, ramp)
            b = _blended(read_words(lower, x), read_words(known, x + step), share, shift, ramp)
            write_words(first, x, a)
            write_words(second, x, b)
            write_halved(half, x >> 1, midway(a, b))


@inline
def _blended(
    new: Vector, old: Vector, share: Vector, shift: Vector, ramp: tuple[int, int, int]
) -> Vector:
    difference = old - new
    allowed = least(surplus(ramp[0], magnitude(difference)), ramp[1]) * ramp[2]
    return most(held_sum(new, share_of(held_sum(share_of(difference, share), shift), allowed)), 0)
