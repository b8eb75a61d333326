"""One factor for a pixel's three channels, which keeps its hue, worked out on YUV planes.

The factor stops where the largest channel reaches white. Logarithms are to base 2.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from retinex_stream.core.frame import Array, Frame
from retinex_stream.kernels.convert import chroma_weights
from retinex_stream.kernels.planes import PaddedPlanes
from retinex_stream.kernels.rows import (
    SampleGrid,
    clear_rows,
    expand_row,
    fill_row,
    keep_samples,
    load_row,
    repeat_row,
    shrink_row,
)
from retinex_stream.runtime.float_vectors import (
    BITS_PER_STOP,
    LANES,
    Vector,
    most,
    prefetch,
    read,
    read_pairs,
    write,
    write_pairs,
)
from retinex_stream.runtime.jit import helper, inline, kernel_with_scratch
from retinex_stream.runtime.pixel_vectors import (
    LOG_OF_ONE,
    at_least,
    at_most,
    log_bits,
    power_of_two,
    quadrupled_evens,
    quadrupled_odds,
)
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.simd import f32, row

_AHEAD = 1024  # samples that are asked for early


class ColourModel(Record):
    scale: float  # levels for each code of luma
    offset: float  # levels
    chroma_scale: float
    chroma_zero: float  # code
    red_of_cr: float  # levels for each code
    green_of_cb: float
    green_of_cr: float
    blue_of_cb: float


class FactorDisplay(Record):
    """In codes of luma above black."""

    slope: float  # of the line from a response to those
    base: float
    white: float
    black: float
    chroma_scale: float  # from those to codes of chroma
    max_code: float


class YuvPicture(NamedTuple):
    planes: PaddedPlanes
    model: ColourModel
    shift: int  # log2 of the reduction of its maps


def picture(frame: Frame, gain: float, shift: int) -> YuvPicture:
    """A `padded` frame, for kernels to read as levels times `gain`."""
    luma, chroma = gain / frame.codes_per_level, gain / frame.chroma_codes_per_level
    red, green_of_cb, green_of_cr, blue = (chroma * weight for weight in chroma_weights(frame))
    model = ColourModel(
        scale=luma,
        offset=-luma * frame.black,
        chroma_scale=chroma,
        chroma_zero=frame.chroma_zero,
        red_of_cr=red,
        green_of_cb=green_of_cb,
        green_of_cr=green_of_cr,
        blue_of_cb=blue,
    )
    return YuvPicture(PaddedPlanes.of(frame), model, shift)


def display(frame: Frame, slope: float = 1, base: float = 0) -> FactorDisplay:
    """How they write one, given the line from a response to levels."""
    luma, chroma = frame.codes_per_level, frame.chroma_codes_per_level
    return FactorDisplay(
        slope=slope * luma,
        base=base * luma,
        white=255 * luma,
        black=frame.black + 0.5,
        chroma_scale=chroma / luma,
        max_code=frame.max_code,
    )


@inline
def _colours(own: ColourModel) -> tuple[float, ...]:
    return own.chroma_zero, own.red_of_cr, own.green_of_cb, own.green_of_cr, own.blue_of_cb


@inline
def _chroma_terms(cb: Vector, cr: Vector, colours: Any) -> tuple[Vector, Vector]:
    """By how much intensity, and the largest channel, exceed luma."""
    zero, red_of_cr, green_of_cb, green_of_cr, blue_of_cb = colours
    u, v = cb - zero, cr - zero
    red, green, blue = red_of_cr * v, green_of_cb * u + green_of_cr * v, blue_of_cb * u
    return (red + green + blue) * (1 / 3), most(most(red, green), blue)


@kernel_with_scratch
def reduce_levels(
    scratch: Array, picture: YuvPicture, of_largest: bool, small: Array, start: int, stop: int
) -> None:
    """Block means of 1 + the intensity, or of 1 + the largest channel."""
    (luma, blue, red, across, down), model, shift = picture
    (height, width), scale, offset = luma.shape, model.scale, model.offset
    sums, tint, colours = row(scratch, 0), row(scratch, 1), _colours(model)
    in_pairs = across == 1 and shift > 0
    for small_y in range(start, stop):
        fill_row(sums, width >> in_pairs, f32(0))
        for line in range(small_y << shift, (small_y + 1) << shift):
            y = min(line, height - 1)
            source, cb, cr = row(luma, y), row(blue, y >> down), row(red, y >> down)
            if line == small_y << shift or not y & down:
                for x in range(0, blue.shape[1], LANES):
                    prefetch(cb, x + _AHEAD)
                    prefetch(cr, x + _AHEAD)
                    terms = _chroma_terms(read(cb, x), read(cr, x), colours)
                    write(row(scratch, 1), x, (terms[1] if of_largest else terms[0]) + offset)
                tint = repeat_row(row(scratch, 1), width, across - in_pairs, row(scratch, 2))
            if in_pairs:
                for x in range(0, width >> 1, LANES):
                    prefetch(source, 2 * x + _AHEAD)
                    (even, odd), added = read_pairs(source, 2 * x), read(tint, x)
                    pair = at_least(even * scale + added, 0) + at_least(odd * scale + added, 0)
                    write(sums, x, read(sums, x) + pair)
            else:
                for x in range(0, width, LANES):
                    level = at_least(read(source, x) * scale + read(tint, x), 0)
                    write(sums, x, read(sums, x) + level)
        totals = shrink_row(sums, width >> in_pairs, shift - in_pairs, row(scratch, 3))
        load_row(totals, small.shape[1], f32(1) / f32(1 << 2 * shift), f32(1), row(small, small_y))


@helper
def _load_chroma(
    blue: Array, red: Array, y: int, across: int, model: ColourModel, lines: Array
) -> Any:
    """The two chroma terms for a row, each repeated 2**across times, in lines[4:8]."""
    colours, width = _colours(model), blue.shape[1] << across
    for x in range(0, blue.shape[1], LANES):
        prefetch(row(blue, y + 1), x)
        prefetch(row(red, y + 1), x)
        tint, excess = _chroma_terms(read(row(blue, y), x), read(row(red, y), x), colours)
        write(row(lines, 4), x, tint)
        write(row(lines, 5), x, excess)
    tints = repeat_row(row(lines, 4), width, across, row(lines, 6))
    return tints, repeat_row(row(lines, 5), width, across, row(lines, 7))


@kernel_with_scratch
def sample_response(
    scratch: Array, picture: YuvPicture, surround: Array, grid: SampleGrid, start: int, stop: int
) -> None:
    """log2(intensity + 1) - surround on the chosen rows."""
    (luma, blue, red, across, down), model, shift = picture
    chosen_rows, width, samples = grid
    line, scale, offset = row(scratch, 0), model.scale, model.offset + f32(1)
    for index in range(start, stop):
        y, onward = chosen_rows[index], row(luma, chosen_rows[min(index + 1, stop - 1)])
        tint = _load_chroma(blue, red, y >> down, across, model, scratch)[0]
        expand_row(surround[0], y, shift, shift, line)
        for x in range(0, width, LANES):
            prefetch(onward, x)
            intensity = at_least(read(row(luma, y), x) * scale + offset + read(tint, x), 1)
            write(line, x, _log2(intensity) - read(line, x))
        keep_samples(line, width, index, samples[0])


@inline
def _log2(values: Vector) -> Vector:
    return log_bits(values) * (1 / BITS_PER_STOP) - LOG_OF_ONE / BITS_PER_STOP


@inline
def _factor(codes: Vector, chroma: Any, maps: Any, numbers: Any, is_gain: bool) -> Any:
    """The factor from levels to codes, and the new luma codes."""
    (tint, excess), (scale, offset, slope, base, white, black) = chroma, numbers
    if is_gain:
        level = codes * scale + offset
        peak = at_least(level + excess, 1e-3)
        factor = slope * power_of_two(maps[0] * _log2(peak + 1) + maps[1])
        level = at_least(level, 0)
    else:
        level = at_least(codes * scale + (offset + f32(1)), 1)
        intensity, peak = at_least(level + tint, 1), level + excess
        wanted = log_bits(intensity) * (slope * f32(1 / BITS_PER_STOP)) + (base - slope * maps[0])
        factor = at_least(wanted, 0) / intensity
    factor = at_most(factor, white / peak)
    return factor, factor * level + black


@kernel_with_scratch
def apply_factors(
    scratch: Array,
    picture: YuvPicture,
    maps: Array,
    shown: FactorDisplay,
    result: PaddedPlanes,
    start: int,
    stop: int,
) -> None:
    """Chroma rows start..stop and their luma, for one or two maps that are reduced by 2**shift.

    One map is a log surround, and intensity becomes its response on the display's line. With
    two, the factor's logarithm is maps[0] * log(largest channel + 1) + maps[1].
    """
    (luma, blue, red, across, down), model, shift = picture
    width, is_gain = luma.shape[1], len(maps) == 2
    base = shown.base - shown.slope * f32(LOG_OF_ONE / BITS_PER_STOP)
    numbers = model.scale, model.offset, shown.slope, base, shown.white, shown.black
    in_pairs = across == 1 and shift == 2
    lines, factors = (row(scratch, 0), row(scratch, 1)), row(scratch, 2)
    to_chroma = shown.chroma_scale * model.chroma_scale / f32(1 << across + down)
    clear_rows(scratch, 2, width)
    for chroma_y in range(start, stop):
        cb, cr = row(blue, chroma_y), row(red, chroma_y)
        tint, excess = _load_chroma(blue, red, chroma_y, across - in_pairs, model, scratch)
        fill_row(factors, width >> in_pairs, f32(0))
        for y in range(chroma_y << down, (chroma_y + 1) << down):
            place = min(y, (maps.shape[1] << shift) - 1)  # an odd height's padding has no map
            for index in range(len(maps)):
                expand_row(maps[index], place, 0 if in_pairs else shift, shift, row(scratch, index))
            rows = row(luma, y), tint, excess, row(result.luma, y), factors
            if in_pairs and is_gain:  # a constant in each call, so that neither loop has a branch
                _apply_to_pairs(rows, width, lines, numbers, True)
            elif in_pairs:
                _apply_to_pairs(rows, width, lines, numbers, False)
            else:
                for x in range(0, width, LANES):
                    chroma = read(tint, x), read(excess, x)
                    enlarged = read(lines[0], x), read(lines[1], x)
                    factor, codes = _factor(read(rows[0], x), chroma, enlarged, numbers, is_gain)
                    write(rows[3], x, codes)
                    write(factors, x, read(factors, x) + factor)
        sums = shrink_row(factors, width, across - in_pairs, row(scratch, 3))
        new_cb, new_cr, zero = (
            row(result.blue, chroma_y),
            row(result.red, chroma_y),
            model.chroma_zero,
        )
        rounded, max_code = zero + f32(0.5), shown.max_code
        for x in range(0, blue.shape[1], LANES):
            factor = read(sums, x) * to_chroma
            write(
                new_cb, x, at_most(at_least((read(cb, x) - zero) * factor + rounded, 0), max_code)
            )
            write(
                new_cr, x, at_most(at_least((read(cr, x) - zero) * factor + rounded, 0), max_code)
            )


@inline
def _apply_to_pairs(rows: Any, width: int, lines: Any, numbers: Any, is_gain: bool) -> None:
    """The usual case: two pixels share their chroma, and the maps are enlarged as they are read."""
    (source, tint, excess, target, factors), (first, second) = rows, lines
    for x in range(0, width >> 1, LANES):
        prefetch(source, 2 * x + _AHEAD)
        prefetch(target, 2 * x + _AHEAD)
        (even, odd), chroma = read_pairs(source, 2 * x), (read(tint, x), read(excess, x))
        maps = quadrupled_evens(first, x >> 1), quadrupled_evens(second, x >> 1)
        left = _factor(even, chroma, maps, numbers, is_gain)
        maps = quadrupled_odds(first, x >> 1), quadrupled_odds(second, x >> 1)
        right = _factor(odd, chroma, maps, numbers, is_gain)
        write_pairs(target, 2 * x, left[1], right[1])
        write(factors, x, read(factors, x) + left[0] + right[0])
