"""Centre/surround Retinex at full size, from a log surround that was estimated small.

Each channel shows as (log2 I - surround) * min(constant + slope * log2(I / sum of I), ceiling), on
a line. The kernels here read packed RGB, and those of `planar_response` 4:2:0. Frames are
`padded`, and `reading` and `showing` are the tables of those names.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from retinex_stream.core.buffers import Roomy
from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import SampleGrid, clear_rows, expand_row, keep_samples, load_row
from retinex_stream.methods.surround.tables import ChannelModel
from retinex_stream.runtime.float_vectors import (
    BITS_PER_STOP,
    LANES,
    Vector,
    least,
    prefetch,
    read,
    write,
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

AHEAD = 1024  # samples that are asked for early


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
    base, cells, count = reading.log_of_floor, row(lines, 3), surround.shape[2]
    for channel in range(3):
        line, width = row(lines, channel), count << shift
        if shift == 2:  # which is enlarged as it is read
            load_row(row(surround, channel, y), count, f32(BITS_PER_STOP), base, cells)
            cells[-1], cells[count] = cells[0], cells[count - 1]
        else:
            expand_row(surround[channel], y, shift, 0, cells)
        if in_pairs:
            for x in range(0, width, 2 * LANES):
                even, odd = quadrupled_evens(cells, x >> 2), quadrupled_odds(cells, x >> 2)
                write(line, x, even)
                write(line, x + LANES, odd)
        elif shift == 2:
            for x in range(0, width, LANES):
                write(line, x, quadrupled(cells, x >> 2))
        else:
            load_row(cells, width, f32(BITS_PER_STOP), base, line)


@inline
def surround_rows(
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
def three_of(table: Array, y: int) -> tuple[float, float, float]:
    return row(table, y)[0], row(table, y)[1], row(table, y)[2]


@inline
def colour_terms(own: Any) -> tuple[float, float, float]:
    return own.constant, own.slope, own.ceiling


@inline
def response_of(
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
def on_display(response: Vector, line: Any) -> Vector:
    return at_most(at_least(response * line[0] + line[1], 0), line[2])


@inline
def _packed_response(
    source: Pointer, x: int, lines: Array, weights: Any, floor: float, terms: Any
) -> Any:
    a, b, c = read_triples(source, 3 * x)
    return response_of((a + floor, b + floor, c + floor), lines, x, weights, terms, True)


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
    floor, terms = reading.floor, colour_terms(reading)
    for index in range(start, stop):
        y, onward = chosen_rows[index], row(codes, chosen_rows[min(index + 1, stop - 1)])
        weights, _ = surround_rows(surround, y, shift, False, reading, scratch, -1)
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
    floor, terms, loaded = reading.floor, colour_terms(reading), -1
    first, second, third = three_of(showing, 0), three_of(showing, 1), three_of(showing, 2)
    clear_rows(scratch, 8, codes.shape[1] // 3)
    for y in range(start, stop):
        weights, loaded = surround_rows(surround, y, shift, False, reading, scratch, loaded)
        source, target = row(codes, y), row(result, y)
        for x in range(0, codes.shape[1] // 3, LANES):
            prefetch(source, 3 * x + AHEAD)
            prefetch(target, 3 * x + AHEAD)
            a, b, c = _packed_response(source, x, scratch, weights, floor, terms)
            write_triples(
                target, 3 * x, on_display(a, first), on_display(b, second), on_display(c, third)
            )
