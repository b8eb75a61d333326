"""`night` at full size: veil, white balance, local curves, a toe and colour, in one pass.

The curves act on each pixel's brightest channel, and all channels take its gain, so that hues
stay and nothing clips. Planes are whole vectors of 32 wide and an even number of rows high. One
curve serves two columns of four rows. A row goes through two short loops, which a processor
overlaps much better than one long one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from retinex_stream.core.frame import Array
from retinex_stream.methods.night.curves import SPACING_SHIFT, counted_excess
from retinex_stream.methods.night.undershoot import fill_undershoot
from retinex_stream.runtime.float_vectors import (
    LANES,
    Vector,
    extremes,
    inverse,
    least,
    most,
    prefetch,
    ramp,
    read,
    read_pairs,
    splat,
    write,
    write_pairs,
)
from retinex_stream.runtime.int_vectors import as_pairs, read_words
from retinex_stream.runtime.jit import helper, inline, kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.simd import Pointer, advance, as_words, f32, row

_VIVID = 1 / 12**2  # chroma of 12 levels comes in twice as soon as faint chroma
_TINY = 1e-4
# Scratch rows, after those of luma. Colour is Cb, Cr, the excess and luma's scale: of even
# columns, and so many rows further on of odd ones.
_SPARE, _NODES, _REACHED, _COLOUR, _ODD = 2, 3, 4, 5, 5
_WHITE, _NEARLY_WHITE = (
    250.0,
    205.0,
)  # levels between which a light's colour is left: it has clipped


class Tone(Record):
    across: int  # log2 of luma's size over chroma's
    down: int
    black: int  # codes, for `fill_undershoot`; black includes the veil
    least_step: int
    deepest: int
    luma_scale: float  # from codes to levels
    chroma_scale: float
    blue_offset: float  # which also take the blacks' tint out
    red_offset: float
    balances: bool  # if any of the next nine is not 0: what the white balance adds to Y, Cb and Cr
    y_of_y: float
    y_of_cb: float
    y_of_cr: float
    cb_of_y: float
    cb_of_cb: float
    cb_of_cr: float
    cr_of_y: float
    cr_of_cb: float
    cr_of_cr: float
    red_of_cr: float
    green_of_cb: float
    green_of_cr: float
    blue_of_cb: float
    saturation: float
    vividness: float
    white: float  # the level that no channel is lifted past
    toe: float  # these four are those of `Signal`
    coring: float
    grey_below: float
    half_colour: float
    out_scale: float  # from levels to the result's codes
    out_black: float
    out_chroma_scale: float
    out_chroma_zero: float
    max_code: float


class Yuv(NamedTuple):
    luma: Array
    blue: Array
    red: Array


class Curves(NamedTuple):
    lines: Array  # of `fit_curves`
    knots: Array
    spans: Array  # the span of each whole level


@kernel_with_scratch
def tone_map(
    scratch: Array, given: Yuv, local: Curves, tone: Tone, result: Yuv, start: int, stop: int
) -> None:
    """Chroma rows start..stop, and their luma."""
    luma, curves, down = given.luma, local.lines, tone.down
    width, nodes = luma.shape[1], row(scratch, _NODES)
    black, step, deepest = tone.black, tone.least_step, tone.deepest
    for chroma_y in range(start, stop):
        y = chroma_y << down
        for line in range(down + 1):
            codes, spare = as_words(row(scratch, line)), as_words(row(scratch, _SPARE))
            fill_undershoot(luma, y + line, black, step, deepest, codes, spare)
        if chroma_y == start or y & 3 == 0:
            above, below = row(curves, y >> SPACING_SHIFT), row(curves, (y >> SPACING_SHIFT) + 1)
            share = f32((y & (1 << SPACING_SHIFT) - 4) + 2) * f32(1 / (1 << SPACING_SHIFT))
            for i in range(curves[0].size):
                nodes[i] = above[i] + share * (below[i] - above[i])
        chroma = row(given.blue, chroma_y), row(given.red, chroma_y)
        _judge_colour(chroma, width, row(local.spans), tone, scratch)
        targets = row(result.luma, y), row(result.blue, chroma_y), row(result.red, chroma_y)
        steps = 2 * curves.shape[2], result.luma.strides[0] // result.luma.itemsize
        _lift(scratch, width, row(local.knots), steps, tone, targets)


@helper
def _judge_colour(chroma: Any, width: int, spans: Pointer, tone: Tone, scratch: Array) -> None:
    """Fill the rows of colour, and find the first and last span that each 32 columns reach."""
    (blue, red), reached = chroma, as_words(row(scratch, _REACHED))
    upper, lower = as_words(row(scratch, 0)), as_words(row(scratch, tone.down))
    for x in range(0, width, 2 * LANES):
        first, second = read_words(upper, x), read_words(lower, x)
        darks, lights = as_pairs(least(first, second)), as_pairs(most(first, second))
        if tone.across:
            lumas = least(darks[0], darks[1]), most(lights[0], lights[1])
            low, high = _believe(read(blue, x >> 1), read(red, x >> 1), lumas, tone, scratch, 0, x)
        else:
            blues, reds = read_pairs(blue, x), read_pairs(red, x)
            even = _believe(blues[0], reds[0], (darks[0], lights[0]), tone, scratch, 0, x)
            odd = _believe(blues[1], reds[1], (darks[1], lights[1]), tone, scratch, _ODD, x)
            low, high = least(even[0], odd[0]), most(even[1], odd[1])
        lowest, highest = extremes(low, high)
        reached[x >> 4] = spans[min(int(lowest), 255)]
        reached[(x >> 4) + 1] = spans[min(int(highest) + 1, 255)]


@inline
def _believe(
    blue: Vector, red: Vector, lumas: Any, tone: Tone, scratch: Array, rows: int, x: int
) -> tuple[Vector, Vector]:
    """Store the chroma that is believed, by how much the brightest channel exceeds luma, and luma's
    scale. `lumas` are the least and the greatest code under that chroma; returns their peaks."""
    u, v = blue * tone.chroma_scale + tone.blue_offset, red * tone.chroma_scale + tone.red_offset
    scale = splat(tone.luma_scale)
    if tone.balances:
        y = (lumas[0] + lumas[1]) * (tone.luma_scale * f32(0.5))
        share = least(most((_WHITE - y) * (1 / (_WHITE - _NEARLY_WHITE)), 0), 1)
        change = (tone.y_of_cb * u + tone.y_of_cr * v) * inverse(y + 1) + tone.y_of_y
        scale = scale * share * least(most(change, -0.5), 0) + scale
        u, v = (
            share * (tone.cb_of_y * y + tone.cb_of_cb * u + tone.cb_of_cr * v) + u,
            share * (tone.cr_of_y * y + tone.cr_of_cb * u + tone.cr_of_cr * v) + v,
        )
    power, darkest = u * u + v * v, scale * lumas[0]
    # Colour fades in above black, and sooner where it is too strong to be an error.
    lit = most(darkest - tone.grey_below, _TINY) * (1 + _VIVID * power)
    lit, half = lit * lit, tone.half_colour * tone.half_colour
    kept = tone.saturation * power * lit * inverse((power + tone.coring) * (lit + half))
    excess = most(tone.red_of_cr * v, tone.blue_of_cb * u)
    excess = kept * most(excess, tone.green_of_cb * u + tone.green_of_cr * v) + _TINY
    counted = counted_excess(excess, darkest, tone.vividness)
    write(row(scratch, _COLOUR + rows), x >> 1, kept * u)
    write(row(scratch, _COLOUR + rows + 1), x >> 1, kept * v)
    write(row(scratch, _COLOUR + rows + 2), x >> 1, counted)
    write(row(scratch, _COLOUR + rows + 3), x >> 1, scale)
    write(row(scratch, _COLOUR + rows + 4), x >> 1, excess)
    return darkest + counted, scale * lumas[1] + counted


@helper
def _lift(scratch: Array, width: int, knots: Pointer, steps: Any, tone: Tone, targets: Any) -> None:
    """Write the rows. `steps` lead to the nodes' next line, and to luma's next row."""
    (step, next_row), (luma, blue, red), across, down = steps, targets, tone.across, tone.down
    upper, lower = as_words(row(scratch, 0)), as_words(row(scratch, down))
    even, odd = _COLOUR, _COLOUR if across else _COLOUR + _ODD
    reached, toe, top = as_words(row(scratch, _REACHED)), tone.toe + f32(_TINY), tone.max_code
    grey = tone.out_scale, tone.out_black + f32(0.5), top
    colour = tone.out_chroma_scale, tone.out_chroma_zero + f32(0.5), top
    for x in range(0, width, 2 * LANES):
        (a, b), (c, d) = read_pairs(upper, x), read_pairs(lower, x)
        left, right = read(row(scratch, even + 3), x >> 1), read(row(scratch, odd + 3), x >> 1)
        a, b, c, d = a * left, b * right, c * left, d * right
        left, right = read(row(scratch, even + 2), x >> 1), read(row(scratch, odd + 2), x >> 1)
        peaks = a + left, b + right, c + left, d + right
        nodes, at = advance(row(scratch, _NODES), x >> 4), x >> 4
        lifted = _curved(peaks, nodes, step, knots, int(reached[at]), int(reached[at + 1]))
        p, q = _gain(lifted[0], peaks[0], a, toe), _gain(lifted[1], peaks[1], b, toe)
        r, s = _gain(lifted[2], peaks[2], c, toe), _gain(lifted[3], peaks[3], d, toe)
        write_pairs(luma, x, _luma_code(p * a, grey), _luma_code(q * b, grey))
        write_pairs(luma, x + down * next_row, _luma_code(r * c, grey), _luma_code(s * d, grey))
        prefetch(luma, x + 2 * next_row)
        prefetch(luma, x + 3 * next_row)
        lefts = least(p, r), most(a, c), most(p * a, r * c)
        rights = least(q, s), most(b, d), most(q * b, s * d)
        if across:
            both = least(lefts[0], rights[0]), most(lefts[1], rights[1]), most(lefts[2], rights[2])
            p = q = _in_gamut(both, read(row(scratch, even + 4), x >> 1), tone.white)
        else:
            p = _in_gamut(lefts, read(row(scratch, even + 4), x >> 1), tone.white)
            q = _in_gamut(rights, read(row(scratch, odd + 4), x >> 1), tone.white)
        for kind, target in enumerate((blue, red)):
            own = read(row(scratch, even + kind), x >> 1)
            if across:
                write(target, x >> 1, _chroma_code(own, p, colour))
            else:
                other = _chroma_code(read(row(scratch, odd + kind), x >> 1), q, colour)
                write_pairs(target, x, _chroma_code(own, p, colour), other)


@inline
def _in_gamut(lumas: Any, excess: Vector, white: float) -> Vector:
    """Chroma's gain, from the least gain under it and the greatest luma before and after."""
    gain, before, after = lumas
    return least(gain, most(most(before + excess, white) - after, 0) * inverse(excess))


@inline
def _curved(peaks: Any, nodes: Pointer, step: int, knots: Pointer, first: int, last: int) -> Any:
    """Four vectors of levels, all within those spans, through the curve."""
    p, q, r, s = peaks
    a = b = c = d = _along(nodes, first * step)
    slope = _along(nodes, first * step + 1)
    for span in range(first + 1, last + 1):
        knot, following = knots[span], _along(nodes, span * step + 1)
        bend, slope = slope - following, following
        a, b = bend * least(p, knot) + a, bend * least(q, knot) + b
        c, d = bend * least(r, knot) + c, bend * least(s, knot) + d
    return slope * p + a, slope * q + b, slope * r + c, slope * s + d


@inline
def _along(nodes: Pointer, at: int) -> Vector:
    """From one node's value to the next one's."""
    return ramp() * (nodes[at + 2] - nodes[at]) + nodes[at]


@inline
def _gain(lifted: Vector, peak: Vector, luma: Vector, toe: float) -> Vector:
    return lifted * luma * inverse(peak * (luma + toe))


@inline
def _luma_code(level: Vector, grey: Any) -> Vector:
    return least(level * grey[0] + grey[1], grey[2])


@inline
def _chroma_code(level: Vector, gain: Vector, colour: Any) -> Vector:
    return least(most(level * (gain * colour[0]) + colour[1], 0), colour[2])
