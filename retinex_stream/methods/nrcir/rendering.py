"""The steps of NRCIR for one row of packed RGB. Levels run from 0 to 255.

The paper's luminance is luma. Ours is the largest channel, and `literal` chooses between them.
"""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import (
    SampleGrid,
    expand_row,
    fill_row,
    keep_samples,
    load_row,
    shrink_row,
)
from retinex_stream.runtime.jit import helper, inline, kernel, kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.simd import Pointer, f32, fmax, fmin, log2, mirror, row, store

LOG_LUMA, RETINEX_LUMINANCE, ENHANCED_LUMINANCE, RESULT = range(4)
_TINY = 1e-3  # levels; keeps the ratio of two blacks defined


class NrcirSetup(Record):
    literal: bool
    scale: float  # from codes to levels
    weight_a: float  # of the channels in luma
    weight_b: float
    weight_c: float
    straight: float = 1  # the arc; see `_mapped`
    centre_y: float = 0
    side: float = 0
    centre_x: float = 0
    radius_squared: float = 0
    first_white: float = 1  # the factors of the two white-point corrections
    second_white: float = 1


class MaskedPicture(NamedTuple):
    codes: Array
    setup: NrcirSetup
    per_log_mask: Array
    shift: int  # log2 of the mask's reduction


@inline
def _arc(setup: NrcirSetup) -> tuple[float, ...]:
    return setup.straight, setup.centre_y, setup.side, setup.centre_x, setup.radius_squared


@inline
def _mapped(level: float, curve: tuple[float, ...]) -> float:
    """The arc, mixed with the identity."""
    straight, centre_y, side, centre_x, radius_squared = curve
    reach = fmin(level, f32(255)) - centre_x
    return straight * level + centre_y + side * sqrt(radius_squared - reach * reach)


@helper
def _luminance(codes: Array, y: int, setup: NrcirSetup, as_luma: bool, line: Pointer) -> None:
    source, width = row(codes, y), codes.shape[1] // 3
    scale = setup.scale
    if as_luma:
        a, b, c = scale * setup.weight_a, scale * setup.weight_b, scale * setup.weight_c
        for x in range(width):
            first, second, third = source[3 * x], source[3 * x + 1], source[3 * x + 2]
            line[x] = a * f32(first) + b * f32(second) + c * f32(third)
    else:
        for x in range(width):
            line[x] = scale * f32(max(source[3 * x], source[3 * x + 1], source[3 * x + 2]))


@kernel_with_scratch
def reduce_mapped(
    scratch: Array, codes: Array, setup: NrcirSetup, shift: int, small: Array, start: int, stop: int
) -> None:
    """Block means of the mapped luminance."""
    height, width = codes.shape[0], codes.shape[1] // 3
    sums, line = row(scratch, 0), row(scratch, 1)
    curve = _arc(setup)
    for y in range(start, stop):
        fill_row(sums, width, f32(0))
        for source_y in range(y << shift, (y + 1) << shift):
            _luminance(codes, mirror(source_y, height), setup, setup.literal, line)
            for x in range(width):
                sums[x] += _mapped(line[x], curve)
        totals = shrink_row(sums, width, shift, line)
        load_row(totals, small.shape[1], f32(1) / f32(1 << 2 * shift), f32(0), row(small, y))


@kernel
def add_weighted(plane: Array, weight: float, total: Array, start: int, stop: int) -> None:
    for y in range(start, stop):
        values, sums = row(plane, y), row(total, y)
        for x in range(plane.shape[1]):
            sums[x] += weight * values[x]


@helper
def _steps(picture: MaskedPicture, y: int, last: int, lines: Array) -> None:
    """Row y as far as step `last`: a luminance in lines[0], or the result's levels in lines[1:]."""
    codes, setup, per_log_mask, shift = picture
    width, curve, literal = codes.shape[1] // 3, _arc(setup), setup.literal
    line, masks = row(lines, 0), row(lines, 1)
    _luminance(codes, y, setup, literal or last == LOG_LUMA, line)
    if last == LOG_LUMA:
        for x in range(width):
            line[x] = log2(fmax(line[x], f32(1)))
        return
    expand_row(per_log_mask, y, shift, shift, masks)
    if last == RETINEX_LUMINANCE:
        for x in range(width):
            line[x] = _mapped(line[x], curve) * masks[x]
    elif literal:
        _enhance_channels(row(codes, y), width, setup, lines)
    else:
        _enhance_largest(row(codes, y), width, setup, last == RESULT, lines)


@helper
def _enhance_channels(source: Pointer, width: int, setup: NrcirSetup, lines: Array) -> None:
    """Equations 8 and 9 as printed."""
    line, first, second, third = row(lines, 0), row(lines, 1), row(lines, 2), row(lines, 3)
    curve, scale, white, last_white = (
        _arc(setup),
        setup.scale,
        setup.first_white,
        setup.second_white,
    )
    for x in range(width):
        enhanced = fmin(_mapped(line[x], curve) * first[x] * white, f32(255))
        ratio = fmax(enhanced, f32(_TINY)) / fmax(line[x], f32(_TINY))
        line[x] = last_white * fmax(log2(ratio) + f32(1), f32(0))
    weight_a, weight_b, weight_c = setup.weight_a, setup.weight_b, setup.weight_c
    for x in range(width):
        a = line[x] * _mapped(scale * f32(source[3 * x]), curve)
        b = line[x] * _mapped(scale * f32(source[3 * x + 1]), curve)
        c = line[x] * _mapped(scale * f32(source[3 * x + 2]), curve)
        first[x], second[x], third[x] = a, b, c
        line[x] = weight_a * a + weight_b * b + weight_c * c


@helper
def _enhance_largest(
    source: Pointer, width: int, setup: NrcirSetup, to_the_end: bool, lines: Array
) -> None:
    """Equation 8 with the mapped luminance below the line, which leaves only the mask in it."""
    line, first, second, third = row(lines, 0), row(lines, 1), row(lines, 2), row(lines, 3)
    curve, scale, white, last_white = (
        _arc(setup),
        setup.scale,
        setup.first_white,
        setup.second_white,
    )
    for x in range(width):
        first[x] = fmax(log2(first[x] * white) + f32(1), f32(0))
    if not to_the_end:
        for x in range(width):
            line[x] = _mapped(line[x], curve) * first[x]
        return
    for x in range(width):
        gain = fmax(first[x] * last_white, f32(1))
        mapped = fmax(_mapped(line[x], curve), f32(0))
        line[x] = scale * _shouldered(mapped, gain) / fmax(line[x], f32(_TINY))
    for x in range(width):
        a, b, c, factor = source[3 * x], source[3 * x + 1], source[3 * x + 2], line[x]
        first[x], second[x], third[x] = factor * f32(a), factor * f32(b), factor * f32(c)


@inline
def _shouldered(level: float, gain: float) -> float:
    """gain * level, bent so that it still rises all the way, and meets white at white."""
    share = level * f32(1 / 255)
    before, after = share * share, share * share * gain * gain
    return gain * level / sqrt(sqrt(f32(1) + after * after - before * before))


@kernel_with_scratch
def sample_step(
    scratch: Array, picture: MaskedPicture, step: int, grid: SampleGrid, start: int, stop: int
) -> None:
    for index in range(start, stop):
        _steps(picture, grid.rows[index], step, scratch)
        keep_samples(row(scratch, 0), grid.width, index, grid.samples[0])


@kernel_with_scratch
def render(
    scratch: Array, picture: MaskedPicture, max_code: float, result: Array, start: int, stop: int
) -> None:
    width = result.shape[1] // 3
    first, second, third = row(scratch, 1), row(scratch, 2), row(scratch, 3)
    scale = max_code / f32(255)
    for y in range(start, stop):
        _steps(picture, y, RESULT, scratch)
        target = row(result, y)
        for x in range(width):
            a, b, c = first[x], second[x], third[x]
            store(target, 3 * x, scale * a, max_code)
            store(target, 3 * x + 1, scale * b, max_code)
            store(target, 3 * x + 2, scale * c, max_code)
