"""`night` at full size: local gain, a toe, a shoulder and colour, in one pass over YUV planes."""

from __future__ import annotations

from math import sqrt

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, kernel_with_scratch
from retinex_stream.kernels.rows import expand_row, fill_row, repeat_row
from retinex_stream.kernels.simd import (
    BITS_OF_ONE,
    BITS_PER_STOP,
    Pointer,
    bits_of,
    clamp,
    f32,
    float_from_bits,
    fmax,
    fmin,
    row,
    store,
)

LOG_OFFSET = 2.0  # levels added before a logarithm
_VIVID = 1 / 12**2  # chroma of 12 levels comes in twice as soon as faint chroma

TONE = np.dtype(
    [
        (name, np.float32)
        for name in (
            *("luma_scale", "luma_offset", "chroma_scale"),  # from codes to levels
            *("blue_offset", "red_offset"),  # which also take the blacks' tint out
            *("red_of_cr", "green_of_cb", "green_of_cr", "blue_of_cb"),
            *("flicker", "max_stops", "toe", "ceiling"),
            *("saturation", "coring", "grey_below", "half_colour"),
            *("out_scale", "out_black", "out_chroma_scale", "out_chroma_zero", "max_code"),
        )
    ]
)


def gain_maps(slope: Array, base: Array) -> tuple[Array, Array]:
    """The kernel's form of a gain of slope * log2(Y + LOG_OFFSET) + base stops.

    It takes logarithms and powers as linear between powers of two, which a float's bit pattern
    gives for nothing. That bends the gain by up to 3%, smoothly, and leaves a gain of 1 exact.
    """
    return -2 * slope, BITS_OF_ONE * (1 + 2 * slope) - 2 * BITS_PER_STOP * base


@kernel_with_scratch
def tone_map(
    scratch: Array,
    luma: Array,
    blue: Array,
    red: Array,
    across: int,
    down: int,
    slope_map: Array,
    base_map: Array,
    shift: int,
    settings: Array,
    out_luma: Array,
    out_blue: Array,
    out_red: Array,
    start: int,
    stop: int,
) -> None:
    """Chroma rows start..stop and their luma. `settings` is one TONE record.

    The maps come from `gain_maps` and are enlarged by 2**shift. They are so
    smooth that one row of each serves two rows of pixels.
    """
    height, width = luma.shape
    chroma_width, tone = blue.shape[1], settings[0]
    cb, cr, excess = row(scratch, 0), row(scratch, 1), row(scratch, 2)
    slopes, bases, gains = row(scratch, 3), row(scratch, 4), row(scratch, 5)
    for chroma_y in range(start, stop):
        _chroma_levels(row(blue, chroma_y), row(red, chroma_y), chroma_width, tone, cb, cr, excess)
        wide_excess = repeat_row(excess, width, across, row(scratch, 6))
        first, last = chroma_y << down, min((chroma_y + 1) << down, height) - 1
        if chroma_y == start or first & 1 == 0:
            expand_row(slope_map, first >> 1, shift, shift - 1, slopes)
            expand_row(base_map, first >> 1, shift, shift - 1, bases)
        fill_row(gains, width, f32(1e9))
        for y in range(first, last + 1):
            _luma_row(
                row(luma, y),
                width,
                slopes,
                bases,
                wide_excess,
                tone,
                row(out_luma, y),
                gains,
                row(scratch, 7),
            )
        # The least gain among a chroma sample's pixels keeps every one of them in gamut.
        levels, upper, lower = row(scratch, 7), row(luma, first), row(luma, last)
        if across == 1:
            for x in range(width >> 1):
                levels[x] = f32(0.5) * (f32(upper[2 * x]) + f32(lower[2 * x + 1]))
            levels[chroma_width - 1] = f32(upper[2 * chroma_width - 2])
        else:
            for x in range(chroma_width):
                levels[x] = f32(upper[x << across])
        least, spare = gains, row(scratch, 6)
        for step in range(across):
            count = -(-width >> step)
            least[count] = least[count - 1]
            for x in range((count + 1) >> 1):
                spare[x] = fmin(least[2 * x], least[2 * x + 1])
            least, spare = spare, least
        targets = (row(out_blue, chroma_y), row(out_red, chroma_y))
        _chroma_row(cb, cr, excess, levels, least, chroma_width, tone, *targets)


@helper
def _chroma_levels(
    blue: Pointer, red: Pointer, count: int, tone: Array, cb: Pointer, cr: Pointer, excess: Pointer
) -> None:
    """Chroma in levels, and by how much each pixel's brightest channel exceeds its luma."""
    scale, blue_offset, red_offset = tone["chroma_scale"], tone["blue_offset"], tone["red_offset"]
    red_of_cr, blue_of_cb = tone["red_of_cr"], tone["blue_of_cb"]
    green_of_cb, green_of_cr = tone["green_of_cb"], tone["green_of_cr"]
    saturation, coring = tone["saturation"], tone["coring"]
    for x in range(count):
        u, v = f32(blue[x]) * scale + blue_offset, f32(red[x]) * scale + red_offset
        power = u * u + v * v
        kept = saturation * power / (power + coring)  # a code or less is mostly rounding
        u, v = kept * u, kept * v
        cb[x], cr[x] = u, v
        excess[x] = fmax(fmax(red_of_cr * v, blue_of_cb * u), green_of_cb * u + green_of_cr * v)


@helper
def _luma_row(
    source: Pointer,
    width: int,
    slopes: Pointer,
    bases: Pointer,
    excess: Pointer,
    tone: Array,
    target: Pointer,
    gains: Pointer,
    divisors: Pointer,
) -> None:
    flicker, out_scale = (
        tone["flicker"],
        tone["out_scale"],
    )  # levels here have the flicker taken out
    scale, offset = flicker * tone["luma_scale"], flicker * tone["luma_offset"]
    toe, out_black, max_code = flicker * tone["toe"], tone["out_black"], tone["max_code"]
    per_ceiling, per_white = f32(1) / tone["ceiling"] ** 2, f32(1) / (f32(255) * flicker) ** 2
    per_least = fmax(flicker, f32(1)) ** 2
    lowest = f32(BITS_OF_ONE) - f32(2 * BITS_PER_STOP) * tone["max_stops"]
    # Two loops, because the processor cannot overlap the turns of one that is so long.
    for x in range(width):
        level = fmax(f32(source[x]) * scale + offset, f32(0))
        bits = slopes[x] * bits_of(level + f32(LOG_OFFSET)) + bases[x]
        per_gain = float_from_bits(clamp(bits, lowest, f32(BITS_OF_ONE)))  # 1 / gain²
        # The shoulder watches the brightest channel, so a red light stays red instead of clipping.
        peak = level + flicker * excess[x]
        shouldered = per_gain + peak * peak * (per_ceiling - per_gain * per_white)
        divisors[x] = clamp(shouldered, per_gain, per_least)
    for x in range(width):
        level = fmax(f32(source[x]) * scale + offset, f32(0))
        gain = level / sqrt(divisors[x] * (level + toe) * (level + toe))
        store(target, x, level * gain * out_scale + out_black, max_code)
        gains[x] = fmin(gains[x], gain)


@helper
def _chroma_row(
    cb: Pointer,
    cr: Pointer,
    excess: Pointer,
    luma: Pointer,
    gains: Pointer,
    count: int,
    tone: Array,
    blue: Pointer,
    red: Pointer,
) -> None:
    luma_scale, luma_offset = tone["luma_scale"], tone["luma_offset"] - tone["grey_below"]
    scale, zero = tone["flicker"] * tone["out_chroma_scale"], tone["out_chroma_zero"]
    half_colour, max_code = tone["half_colour"], tone["max_code"]
    for x in range(count):
        # Colour fades in above black, and sooner where it is too strong to be an error.
        lit = fmax(luma[x] * luma_scale + luma_offset, f32(1e-6))
        lit *= f32(1) + f32(_VIVID) * excess[x] * excess[x]
        factor = scale * gains[x] * lit / (lit + half_colour)
        u, v = cb[x] * factor + zero, cr[x] * factor + zero
        store(blue, x, u, max_code)
        store(red, x, v, max_code)
