"""`night` at full size: local gain, a toe, a shoulder and colour, in one pass over YUV planes."""

from __future__ import annotations

from math import sqrt

import numpy as np

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import helper, kernel
from retinex_stream.kernels.rows import PAD, expand_row, fill_row, repeat_row
from retinex_stream.kernels.simd import Pointer, clamp, exp2, f32, fmax, fmin, log2, row, store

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


@kernel
def tone_map(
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
    """Chroma rows start..stop and their luma. A pixel's gain in stops is

        slope_map * log2(Y + LOG_OFFSET) + base_map,

    with both enlarged by 2**shift. `settings` is one TONE record.
    """
    height, width = luma.shape
    chroma_width, tone = blue.shape[1], settings[0]
    scratch = np.empty((8, width + PAD), np.float32)
    cb, cr, slopes, bases = row(scratch, 0), row(scratch, 1), row(scratch, 2), row(scratch, 3)
    factors = row(scratch, 4)
    for chroma_y in range(start, stop):
        _chroma_levels(
            row(blue, chroma_y), row(red, chroma_y), chroma_width, tone, cb, cr, row(scratch, 5)
        )
        excess = repeat_row(row(scratch, 5), width, across, row(scratch, 6))
        fill_row(factors, width + PAD, f32(1e9))
        for y in range(chroma_y << down, min((chroma_y + 1) << down, height)):
            expand_row(slope_map, y, shift, shift, slopes)
            expand_row(base_map, y, shift, shift, bases)
            _luma_row(row(luma, y), width, slopes, bases, excess, tone, row(out_luma, y), factors)
        # The least factor among a chroma sample's pixels keeps every one of them in gamut.
        least, spare = factors, row(scratch, 7)
        for step in range(across):
            count = -(-width >> step)
            least[count] = least[count - 1]
            for x in range((count + 1) >> 1):
                spare[x] = fmin(least[2 * x], least[2 * x + 1])
            least, spare = spare, least
        _chroma_row(cb, least, chroma_width, tone, row(out_blue, chroma_y))
        _chroma_row(cr, least, chroma_width, tone, row(out_red, chroma_y))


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
    factors: Pointer,
) -> None:
    scale, offset, flicker = tone["luma_scale"], tone["luma_offset"], tone["flicker"]
    max_stops, toe, per_ceiling = tone["max_stops"], tone["toe"], f32(1) / tone["ceiling"]
    grey_below, half_colour = tone["grey_below"], tone["half_colour"]
    out_scale, out_black, max_code = tone["out_scale"], tone["out_black"], tone["max_code"]
    least = fmin(flicker, f32(1))
    for x in range(width):
        level = fmax(f32(source[x]) * scale + offset, f32(0))
        stops = slopes[x] * log2(flicker * level + f32(LOG_OFFSET)) + bases[x]
        gain = flicker * exp2(clamp(stops, f32(0), max_stops))
        # The shoulder watches the brightest channel, so a red light stays red instead of clipping.
        peak = fmin(level + excess[x], f32(255))
        lifted, given = peak * gain * per_ceiling, peak * f32(1 / 255)
        gain = fmax(gain / sqrt(f32(1) + lifted * lifted - given * given), least)
        gain *= level / (level + toe)
        store(target, x, level * gain * out_scale + out_black, max_code)
        # Colour fades in above black, and sooner where it is too strong to be an error.
        lit = fmax(level - grey_below, f32(1e-6)) * (f32(1) + f32(_VIVID) * excess[x] * excess[x])
        factors[x] = fmin(factors[x], gain * lit / (lit + half_colour))


@helper
def _chroma_row(
    levels: Pointer, factors: Pointer, count: int, tone: Array, target: Pointer
) -> None:
    scale, zero, max_code = tone["out_chroma_scale"], tone["out_chroma_zero"], tone["max_code"]
    for x in range(count):
        store(target, x, levels[x] * factors[x] * scale + zero, max_code)
