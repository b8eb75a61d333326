"""`night`'s local tone curves: one for every 32nd pixel each way, straight between shared knots.

The scene's own curve lifts shadows by flattening what is brighter, detail and all. A local curve
stays close to it at the levels that occur nearby, is steeper there, and flattens the levels
between them instead. So it compresses the illumination and keeps the detail. Even areas hold every
curve near them to the scene's own at their level, which leaves no halo.
"""

from __future__ import annotations

from typing import NamedTuple

from retinex_stream.core.frame import Array
from retinex_stream.runtime.float_vectors import (
    LANES,
    Vector,
    inverse,
    keep_compact,
    least,
    most,
    read,
    splat,
    write,
)
from retinex_stream.runtime.jit import inline, kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.simd import clamp, f32, fmax, row

SPACING_SHIFT = 5
SPANS = 12  # between the knots
MOMENTS = 4  # of each span
_STIFFNESS = 20.0  # the square of the spans over which a difference counts as detail
_SPREAD = 0.3  # of a span's samples that stand for fine detail in the next one
_RARE = 0.02  # the share of samples under which a span is not worth its contrast
_FLATTEST = 0.3  # of the scene's rise, which a span always keeps
_EVEN_WEIGHT = 15.0  # of a sample in an even area, where one in detail has 1
_EVEN, _EVEN_SHARE = 0.5, 0.02  # the steps round it are under so many levels, plus this of its own


class SceneCurve(NamedTuple):
    """From the level of the brightest channel to its result. Black and the last knot stay."""

    knots: Array
    levels: Array  # at the knots
    steeper: Array  # for each span, the levels by which detail wants it to rise more


class Counting(Record):
    """From the reduced frame's Y, Cb and Cr to the brightest channel that the curves will meet."""

    shift: int  # log2 of the samples between two nodes
    veil: float
    blue_tint: float
    red_tint: float
    red_of_cr: float
    green_of_cb: float
    green_of_cr: float
    blue_of_cb: float
    red: float  # gains
    green: float
    blue: float
    vividness: float
    noise: float  # its σ in levels, which adds to the steps round a sample


@inline
def counted_excess(excess: Vector, luma: Vector, vividness: float) -> Vector:
    """Of the brightest channel over luma, the part that the curves count as brightness.

    A vivid light's counts in full, so that it does not turn pale. A surface's counts little, or the
    curves would draw its colour, and that colour's noise, into luma.
    """
    return excess * least(vividness * excess * inverse(luma + 1), 1)


@kernel_with_scratch
def count_levels(
    scratch: Array,
    small: Array,
    scene: SceneCurve,
    how: Counting,
    moments: Array,
    start: int,
    stop: int,
) -> None:
    """Rows of nodes. For each span, add 1, w, wt and wt² of a node's nearest samples, which lie t
    of the way up and have the weight w."""
    keep_compact()
    height, width = small.shape[1:]
    plane, half = moments.strides[0] >> 2, 1 << how.shift >> 1
    luma, below, blue, red = row(scratch, 0), row(scratch, 1), row(scratch, 2), row(scratch, 3)
    places, weights, knots = row(scratch, 4), row(scratch, 5), row(scene.knots)
    for node_y in range(start, stop):
        sums, middle = row(moments, 0, node_y), node_y << how.shift
        for at in range(0, len(moments) * plane, plane):
            for x in range(moments.shape[2]):
                sums[at + x] = 0
        for y in range(max(middle - half, 0), min(middle + half, height)):
            for x in range(width):
                luma[x], below[x] = row(small, 0, y)[x], row(small, 0, min(y + 1, height - 1))[x]
                blue[x], red[x] = row(small, 1, y)[x], row(small, 2, y)[x]
            luma[width] = luma[width - 1]
            for x in range(0, width, LANES):
                level, u, v = (
                    read(luma, x),
                    read(blue, x) - how.blue_tint,
                    read(red, x) - how.red_tint,
                )
                across, down = read(luma, x + 1) - level, read(below, x) - level
                steps = most(across, 0 - across) + most(down, 0 - down)
                level = most(level - how.veil, 0)
                evenness = most(1 - steps / (_EVEN_SHARE * level + (_EVEN + 2 * how.noise)), 0)
                write(weights, x, evenness * evenness * _EVEN_WEIGHT + 1)
                peak = how.green * (level + how.green_of_cb * u + how.green_of_cr * v)
                peak = most(peak, how.red * (level + how.red_of_cr * v))
                peak = least(most(peak, how.blue * (level + how.blue_of_cb * u)), 5 * level)
                peak = (
                    level
                    + counted_excess(most(peak - level, 0), level, how.vividness)
                    + least(peak - level, 0)
                )
                place = splat(0)
                for span in range(SPANS):
                    scale = f32(1) / (knots[span + 1] - knots[span])
                    place = place + least(most((peak - knots[span]) * scale, 0), 1)
                write(places, x, place)
            for x in range(width):
                span = min(int(places[x]), SPANS - 1)
                t, at = places[x] - f32(span), MOMENTS * span * plane + (x + half >> how.shift)
                sums[at] += f32(1)
                sums[at + plane] += weights[x]
                sums[at + 2 * plane] += weights[x] * t
                sums[at + 3 * plane] += weights[x] * t * t


@kernel_with_scratch
def fit_curves(
    scratch: Array, moments: Array, scene: SceneCurve, curves: Array, start: int, stop: int
) -> None:
    """Least squares for d, each knot's distance from the scene's curve, by Thomas's algorithm.

    Each sample asks that d be 0 at its own level, and each span that d rise by `steeper`, as
    firmly as samples lie near it. A row of nodes is solved at once. `curves` is rows x lines x
    columns x 2: a line for each span and one beyond, as its result at level 0 and its slope.
    """
    width, knots, levels, steeper = curves.shape[2], scene.knots, scene.levels, scene.steeper
    scale, pivot = row(scratch, 2 * SPANS), row(scratch, 2 * SPANS + 1)
    load, above = row(scratch, 2 * SPANS + 2), row(scratch, 2 * SPANS + 3)
    for y in range(start, stop):
        beyond = row(curves, y, SPANS)
        for x in range(width):
            scale[x], pivot[x], load[x], above[x] = f32(1e-6), f32(1e9), 0, 0
            beyond[2 * x], beyond[2 * x + 1] = 0, 1
        for span in range(SPANS):
            counts = row(moments, MOMENTS * span, y)
            for x in range(width):
                scale[x] += counts[x]
        for span in range(SPANS):
            counts, weights = row(moments, MOMENTS * span, y), row(moments, MOMENTS * span + 1, y)
            firsts, seconds = (
                row(moments, MOMENTS * span + 2, y),
                row(moments, MOMENTS * span + 3, y),
            )
            wanted = steeper[span]
            lower = row(moments, MOMENTS * max(span - 1, 0), y)
            upper = row(moments, MOMENTS * min(span + 1, SPANS - 1), y)
            ratios, rests = row(scratch, span), row(scratch, SPANS + span)
            idle = f32(_RARE / SPANS) * levels[SPANS] / (levels[span + 1] - levels[span])
            for x in range(width):
                share = f32(1) / scale[x]
                near = fmax(share * (counts[x] + f32(_SPREAD) * (lower[x] + upper[x])), f32(0))
                firm, pull = f32(_STIFFNESS) * (near + idle), f32(_STIFFNESS) * near * wanted
                t, tt = share * firsts[x], share * seconds[x]
                inverse = f32(1) / (pivot[x] + firm + share * weights[x] - t - t + tt)
                link = t - tt - firm
                ratios[x], rests[x] = link * inverse, (load[x] - pull) * inverse
                pivot[x], load[x] = firm + tt - link * ratios[x], pull - link * rests[x]
        for span in range(SPANS - 1, -1, -1):
            ratios, rests = row(scratch, span), row(scratch, SPANS + span)
            rise, run = levels[span + 1] - levels[span], knots[span + 1] - knots[span]
            lowest, target = f32(_FLATTEST - 1) * levels[span], row(curves, y, span)
            for x in range(width):
                highest = above[x] + f32(1 - _FLATTEST) * rise
                d = clamp(rests[x] - ratios[x] * above[x], lowest, highest)
                slope, above[x] = (rise + above[x] - d) / run, d
                target[2 * x], target[2 * x + 1] = levels[span] + d - slope * knots[span], slope
