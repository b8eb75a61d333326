"""The kernels of `response` for 4:2:0 planes, which they turn into RGB and back on the way."""

from __future__ import annotations

from typing import Any

from retinex_stream.core.frame import Array
from retinex_stream.kernels.planes import PaddedPlanes
from retinex_stream.kernels.rows import SampleGrid, clear_rows, load_row
from retinex_stream.methods.surround.response import (
    AHEAD,
    Surround,
    colour_terms,
    on_display,
    response_of,
    surround_rows,
    three_of,
)
from retinex_stream.methods.surround.tables import ChannelModel
from retinex_stream.runtime.float_vectors import (
    LANES,
    Vector,
    evens,
    least,
    odds,
    prefetch,
    read,
    read_pairs,
    write,
    write_pairs,
)
from retinex_stream.runtime.jit import inline, kernel_with_scratch
from retinex_stream.runtime.pixel_vectors import (
    at_least,
    at_most,
)
from retinex_stream.runtime.simd import Pointer, f32, row


@inline
def _colours(own: Any) -> tuple[float, ...]:
    weights = own.red_of_cr, own.green_of_cb, own.green_of_cr, own.blue_of_cb
    return (*weights, own.red_base, own.green_base, own.blue_base)


@inline
def _tints(cb: Vector, cr: Vector, colours: Any) -> Any:
    """What the three channels add to luma."""
    red_of_cr, green_of_cb, green_of_cr, blue_of_cb, red, green, blue = colours
    return red + red_of_cr * cr, green + green_of_cb * cb + green_of_cr * cr, blue + blue_of_cb * cb


@inline
def _channels(luma: Vector, tints: Any, floor: float, top: float) -> Any:
    return (
        at_most(at_least(luma + tints[0], floor), top),
        at_most(at_least(luma + tints[1], floor), top),
        at_most(at_least(luma + tints[2], floor), top),
    )


@inline
def _planar_response(
    source: Pointer, x: int, tints: Any, lines: Array, weights: Any, limits: Any, terms: Any
) -> Any:
    """Of 16 even pixels, and of the odd ones."""
    even, odd = read_pairs(source, x)
    first = response_of(_channels(even, tints, *limits), lines, x, weights, terms, False)
    return first, response_of(
        _channels(odd, tints, *limits), lines, x + LANES, weights, terms, False
    )


@kernel_with_scratch
def reduce_planar(
    scratch: Array, planes: PaddedPlanes, reading: ChannelModel, small: Array, start: int, stop: int
) -> None:
    """Means of I in blocks of 4x4. A channel is held within range for each 2x2 block."""
    luma, blue, red = planes.luma, planes.blue, planes.red
    floor, top, colours = reading.floor, reading.top, _colours(reading)
    for y in range(start, stop):
        for x in range(0, luma.shape[1], 2 * LANES):
            upper = _quad(luma, blue, red, 2 * y, x, colours, floor, top)
            lower = _quad(luma, blue, red, 2 * y + 1, x, colours, floor, top)
            write(row(scratch, 0), x >> 1, upper[0] + lower[0])
            write(row(scratch, 1), x >> 1, upper[1] + lower[1])
            write(row(scratch, 2), x >> 1, upper[2] + lower[2])
        for channel in range(3):
            sums = row(scratch, channel)
            for x in range(0, small.shape[2], LANES):
                low, high = read(sums, 2 * x), read(sums, 2 * x + LANES)
                write(sums, x, evens(low, high) + odds(low, high))
            load_row(sums, small.shape[2], reading.level / f32(4), f32(0), row(small, channel, y))


@inline
def _quad(
    luma: Array, blue: Array, red: Array, y: int, x: int, colours: Any, floor: float, top: float
) -> Any:
    prefetch(row(luma, 2 * y + 4), x)
    prefetch(row(luma, 2 * y + 5), x)
    (a, b), (c, d) = read_pairs(row(luma, 2 * y), x), read_pairs(row(luma, 2 * y + 1), x)
    tints = _tints(read(row(blue, y), x >> 1), read(row(red, y), x >> 1), colours)
    return _channels((a + b + c + d) * 0.25, tints, floor, top)


@kernel_with_scratch
def sample_planar(
    scratch: Array,
    planes: PaddedPlanes,
    reading: ChannelModel,
    reduced: Surround,
    grid: SampleGrid,
    start: int,
    stop: int,
) -> None:
    luma, blue, red = planes.luma, planes.blue, planes.red
    surround, shift = reduced
    chosen_rows, width, samples = grid
    limits, terms, colours = (reading.floor, reading.top), colour_terms(reading), _colours(reading)
    for index in range(start, stop):
        y = chosen_rows[index]
        weights, _ = surround_rows(surround, y, shift, True, reading, scratch, -1)
        source, cb, cr, count = row(luma, y), row(blue, y >> 1), row(red, y >> 1), samples.shape[2]
        is_whole = count == width  # and not every other pixel
        for side in range(2) if is_whole else range(index & 1, (index & 1) + 1):
            for x in range(0, width, 2 * LANES):
                tints = _tints(read(cb, x >> 1), read(cr, x >> 1), colours)
                even, odd = read_pairs(source, x)
                channels = _channels(odd if side else even, tints, *limits)
                a, b, c = response_of(channels, scratch, x + side * LANES, weights, terms, False)
                write(row(scratch, 8 + side), x >> 1, a)
                write(row(scratch, 10 + side), x >> 1, b)
                write(row(scratch, 12 + side), x >> 1, c)
        for channel in range(3):
            target, first = row(samples, channel, index), 8 + 2 * channel
            if is_whole:
                evens_row, odds_row = row(scratch, first), row(scratch, first + 1)
                for x in range(count >> 1):
                    target[2 * x], target[2 * x + 1] = evens_row[x], odds_row[x]
                if count & 1:
                    target[count - 1] = evens_row[count >> 1]
            else:
                load_row(row(scratch, first + (index & 1)), count, f32(1), f32(0), target)


@kernel_with_scratch
def show_planar(
    scratch: Array,
    planes: PaddedPlanes,
    reading: ChannelModel,
    reduced: Surround,
    showing: Array,
    result: PaddedPlanes,
    start: int,
    stop: int,
) -> None:
    """Chroma rows start..stop and their luma."""
    luma, blue, red = planes.luma, planes.blue, planes.red
    surround, shift = reduced
    limits, terms, colours = (reading.floor, reading.top), colour_terms(reading), _colours(reading)
    first, second, third = three_of(showing, 0), three_of(showing, 1), three_of(showing, 2)
    to_cb, to_cr, (black, max_code, _) = (
        three_of(showing, 3),
        three_of(showing, 4),
        three_of(showing, 5),
    )
    cb_sums, cr_sums, loaded = row(scratch, 8), row(scratch, 9), -1
    clear_rows(scratch, 8, luma.shape[1])
    for y in range(2 * start, 2 * stop):
        weights, loaded = surround_rows(surround, y, shift, True, reading, scratch, loaded)
        source, cb, cr = row(luma, y), row(blue, y >> 1), row(red, y >> 1)
        target, new_cb, new_cr = (
            row(result.luma, y),
            row(result.blue, y >> 1),
            row(result.red, y >> 1),
        )
        for x in range(0, luma.shape[1], 2 * LANES):
            half = x >> 1
            prefetch(source, x + AHEAD)
            prefetch(target, x + AHEAD)
            tints = _tints(read(cb, half), read(cr, half), colours)
            even, odd = _planar_response(source, x, tints, scratch, weights, limits, terms)
            reds = on_display(even[0], first), on_display(odd[0], first)
            blues = on_display(even[2], third), on_display(odd[2], third)
            left = reds[0] + on_display(even[1], second) + blues[0]
            right = reds[1] + on_display(odd[1], second) + blues[1]
            write_pairs(target, x, left + black, right + black)
            u = (blues[0] + blues[1]) * to_cb[0] + (left + right) * to_cb[1]
            v = (reds[0] + reds[1]) * to_cr[0] + (left + right) * to_cr[1]
            if y & 1:
                write(new_cb, half, least(u + read(cb_sums, half), max_code))
                write(new_cr, half, least(v + read(cr_sums, half), max_code))
            else:
                write(cb_sums, half, u + to_cb[2])
                write(cr_sums, half, v + to_cr[2])
