"""Centre/surround Retinex at full size, from a log surround that was estimated small.

Each channel shows as (log2 I - surround) * min(constant + slope * log2(I / sum of I), ceiling), on
a line. One set of kernels reads packed RGB, and one 4:2:0 planes. Frames are `padded`, and
`reading` and `showing` are the tables of those names.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from retinex_stream.core.buffers import Roomy
from retinex_stream.core.frame import Array
from retinex_stream.kernels.planes import PaddedPlanes
from retinex_stream.kernels.rows import SampleGrid, clear_rows, expand_row, keep_samples, load_row
from retinex_stream.methods.surround.tables import ChannelModel
from retinex_stream.runtime.float_vectors import (
    BITS_PER_STOP,
    LANES,
    Vector,
    evens,
    least,
    odds,
    prefetch,
    read,
    read_pairs,
    shuffler,
    write,
    write_pairs,
)
from retinex_stream.runtime.jit import helper, inline, kernel_with_scratch
from retinex_stream.runtime.pixel_vectors import (
    at_least,
    at_most,
    log_bits,
    quadrupled,
    quadrupled_evens,
    quadrupled_odds,
    read_triples,
    write_triples,
)
from retinex_stream.runtime.simd import Pointer, f32, row

_AHEAD = 1024  # samples that are asked for early
_woven_low, _woven_high = (
    shuffler(x + LANES * part for x in range(first, first + LANES // 2) for part in (0, 1))
    for first in (0, LANES // 2)
)


class Surround(NamedTuple):
    logs: Array  # three planes
    shift: int  # log2 of their reduction


@helper
def _load_surround(
    surround: Array, y: int, shift: int, in_pairs: bool, reading: ChannelModel, lines: Array
) -> None:
    """Row y, enlarged across by 2**shift, in bits, into three of four lines.

    `in_pairs` puts each 16 even pixels before their odd ones, and needs a shift of 2.
    """
    across, base, cells = 0 if shift == 2 else shift, reading.log_of_floor, row(lines, 3)
    for channel in range(3):
        expand_row(surround[channel], y, across, 0, cells)
        line, width = row(lines, channel), surround.shape[2] << shift
        for x in range(-1, (surround.shape[2] << across) + 1, LANES):
            write(cells, x, read(cells, x) * BITS_PER_STOP + base)
        if in_pairs:
            for x in range(0, width, 2 * LANES):
                even, odd = quadrupled_evens(cells, x >> 2), quadrupled_odds(cells, x >> 2)
                write(line, x, even)
                write(line, x + LANES, odd)
        elif shift == 2:
            for x in range(0, width, LANES):
                write(line, x, quadrupled(cells, x >> 2))
        else:
            load_row(cells, width, f32(1), f32(0), line)


@inline
def _between(
    surround: Array,
    y: int,
    shift: int,
    in_pairs: bool,
    reading: ChannelModel,
    lines: Array,
    loaded: int,
) -> Any:
    """Has lines[:4] and lines[4:8] hold the even and the odd surround row around row y.

    Returns their weights, and the last row that is now loaded.
    """
    position = max(2 * y + 1 - (1 << shift), 0)  # in half pixels from the first cell's centre
    cell = position >> (shift + 1)
    for line in range(max(cell, loaded + 1), cell + 2):
        nearest = min(line, surround.shape[1] - 1)
        _load_surround(surround, nearest, shift, in_pairs, reading, lines[4 * (line & 1) :])
    share = f32(position - (cell << (shift + 1))) / f32(2 << shift)
    return (share, f32(1) - share) if cell & 1 else (f32(1) - share, share), cell + 1


@inline
def _less_surround(log: Vector, lines: Array, channel: int, x: int, weights: Any) -> Vector:
    even, odd = read(row(lines, channel), x), read(row(lines, 4 + channel), x)
    return log - weights[0] * even - weights[1] * odd


@inline
def _three(table: Array, y: int) -> tuple[float, float, float]:
    return row(table, y)[0], row(table, y)[1], row(table, y)[2]


@inline
def _terms(own: Any) -> tuple[float, float, float]:
    return own.constant, own.slope, own.ceiling


@inline
def _response(
    channels: Any, lines: Array, x: int, weights: Any, terms: Any, is_capped: bool
) -> Any:
    (a, b, c), (constant, slope, ceiling) = channels, terms
    total, a, b, c = log_bits(a + b + c), log_bits(a), log_bits(b), log_bits(c)
    base = constant - slope * total
    p, q, r = base + slope * a, base + slope * b, base + slope * c
    if is_capped:
        p, q, r = least(p, ceiling), least(q, ceiling), least(r, ceiling)
    return (
        _less_surround(a, lines, 0, x, weights) * p,
        _less_surround(b, lines, 1, x, weights) * q,
        _less_surround(c, lines, 2, x, weights) * r,
    )


@inline
def _shown(response: Vector, line: Any) -> Vector:
    return at_most(at_least(response * line[0] + line[1], 0), line[2])


@inline
def _packed_response(
    source: Pointer, x: int, lines: Array, weights: Any, floor: float, terms: Any
) -> Any:
    a, b, c = read_triples(source, 3 * x)
    return _response((a + floor, b + floor, c + floor), lines, x, weights, terms, True)


@kernel_with_scratch
def sample_packed(
    scratch: Array,
    codes: Roomy,
    reading: ChannelModel,
    reduced: Surround,
    grid: SampleGrid,
    start: int,
    stop: int,
) -> None:
    """The response on the chosen rows."""
    surround, shift = reduced
    chosen_rows, width, samples = grid
    floor, terms = reading.floor, _terms(reading)
    for index in range(start, stop):
        y, onward = chosen_rows[index], row(codes, chosen_rows[min(index + 1, stop - 1)])
        weights, _ = _between(surround, y, shift, False, reading, scratch, -1)
        for x in range(0, width, LANES):
            prefetch(onward, 3 * x)
            a, b, c = _packed_response(row(codes, y), x, scratch, weights, floor, terms)
            write(row(scratch, 8), x, a)
            write(row(scratch, 9), x, b)
            write(row(scratch, 10), x, c)
        for channel in range(3):
            keep_samples(row(scratch, 8 + channel), width, index, samples[channel])


@kernel_with_scratch
def show_packed(
    scratch: Array,
    codes: Roomy,
    reading: ChannelModel,
    reduced: Surround,
    showing: Array,
    result: Roomy,
    start: int,
    stop: int,
) -> None:
    surround, shift = reduced
    floor, terms, loaded = reading.floor, _terms(reading), -1
    first, second, third = _three(showing, 0), _three(showing, 1), _three(showing, 2)
    clear_rows(scratch, 8, codes.shape[1] // 3)
    for y in range(start, stop):
        weights, loaded = _between(surround, y, shift, False, reading, scratch, loaded)
        source, target = row(codes, y), row(result, y)
        for x in range(0, codes.shape[1] // 3, LANES):
            prefetch(source, 3 * x + _AHEAD)
            prefetch(target, 3 * x + _AHEAD)
            a, b, c = _packed_response(source, x, scratch, weights, floor, terms)
            write_triples(target, 3 * x, _shown(a, first), _shown(b, second), _shown(c, third))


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
    first = _response(_channels(even, tints, *limits), lines, x, weights, terms, False)
    return first, _response(_channels(odd, tints, *limits), lines, x + LANES, weights, terms, False)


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
    limits, terms, colours = (reading.floor, reading.top), _terms(reading), _colours(reading)
    for index in range(start, stop):
        y = chosen_rows[index]
        weights, _ = _between(surround, y, shift, True, reading, scratch, -1)
        for x in range(0, width, 2 * LANES):
            tints = _tints(read(row(blue, y >> 1), x >> 1), read(row(red, y >> 1), x >> 1), colours)
            even, odd = _planar_response(row(luma, y), x, tints, scratch, weights, limits, terms)
            _weave(row(scratch, 8), x, even[0], odd[0])
            _weave(row(scratch, 9), x, even[1], odd[1])
            _weave(row(scratch, 10), x, even[2], odd[2])
        for channel in range(3):
            keep_samples(row(scratch, 8 + channel), width, index, samples[channel])


@inline
def _weave(line: Pointer, x: int, even: Vector, odd: Vector) -> None:
    write(line, x, _woven_low(even, odd))
    write(line, x + LANES, _woven_high(even, odd))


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
    limits, terms, colours = (reading.floor, reading.top), _terms(reading), _colours(reading)
    first, second, third = _three(showing, 0), _three(showing, 1), _three(showing, 2)
    to_cb, to_cr, (black, max_code, _) = _three(showing, 3), _three(showing, 4), _three(showing, 5)
    cb_sums, cr_sums, loaded = row(scratch, 8), row(scratch, 9), -1
    clear_rows(scratch, 8, luma.shape[1])
    for y in range(2 * start, 2 * stop):
        weights, loaded = _between(surround, y, shift, True, reading, scratch, loaded)
        source, cb, cr = row(luma, y), row(blue, y >> 1), row(red, y >> 1)
        target, new_cb, new_cr = (
            row(result.luma, y),
            row(result.blue, y >> 1),
            row(result.red, y >> 1),
        )
        for x in range(0, luma.shape[1], 2 * LANES):
            half = x >> 1
            prefetch(source, x + _AHEAD)
            prefetch(target, x + _AHEAD)
            tints = _tints(read(cb, half), read(cr, half), colours)
            even, odd = _planar_response(source, x, tints, scratch, weights, limits, terms)
            reds = _shown(even[0], first), _shown(odd[0], first)
            blues = _shown(even[2], third), _shown(odd[2], third)
            left = reds[0] + _shown(even[1], second) + blues[0]
            right = reds[1] + _shown(odd[1], second) + blues[1]
            write_pairs(target, x, left + black, right + black)
            u = (blues[0] + blues[1]) * to_cb[0] + (left + right) * to_cb[1]
            v = (reds[0] + reds[1]) * to_cr[0] + (left + right) * to_cr[1]
            if y & 1:
                write(new_cb, half, least(u + read(cb_sums, half), max_code))
                write(new_cr, half, least(v + read(cr_sums, half), max_code))
            else:
                write(cb_sums, half, u + to_cb[2])
                write(cr_sums, half, v + to_cr[2])
