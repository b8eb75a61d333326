"""Shows a coupled fit at full size."""

from __future__ import annotations

from math import sqrt
from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.kernels.rows import expand_row
from retinex_stream.runtime.jit import kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.simd import f32, fmax, fmin, row, store
from retinex_stream.runtime.workers import Workers

_NARROWEST_BLEND = 64.0  # levels


class _Highlights(Record):
    """In codes. The defaults let each channel clip by itself."""

    max_code: float
    light: float = 0  # from which a pixel goes over to its own colour
    per_code: float = 0  # the share of that, for each code more
    gain: float = 1  # of its curve
    bend: float = 0
    ceiling: float = 1e12  # above which the three channels are scaled down together


class Lights(NamedTuple):
    """The fit says little about lights, so they go over to their own colour, and a plain curve."""

    level: float  # where that starts; it is whole at twice this, or at white
    gain: float  # of the curve, which bends to meet white at white


def rendered(
    frame: Frame, matrix: Array, shading: Array, shift: int, lights: Lights | None, workers: Workers
) -> Frame:
    """shading * ((levels, 1) @ matrix), for a 4x3 matrix and a shading reduced by 2**shift.

    With `lights`, whatever overflows keeps its hue. Without, each channel clips by itself.
    """
    codes, top = frame.codes_per_level, frame.max_code
    limits = _Highlights(max_code=top)
    if lights is not None:
        blend, gain = min(lights.level, max(255 - lights.level, _NARROWEST_BLEND)), lights.gain
        limits.set(
            light=lights.level * codes,
            per_code=1 / (blend * codes),
            gain=gain,
            bend=(gain**2 - 1) / top**2,
            ceiling=top,
        )
    matrix = (matrix * [[1], [1], [1], [codes]]).astype(np.float32)
    result = frame.blank()
    arguments = (frame.rows(), (shading, shift), matrix, limits, result.rows())
    workers.rows(_render, frame.height, *arguments)
    return result


@kernel_with_scratch
def _render(
    scratch: Array,
    codes: Array,
    reduced: tuple[Array, int],
    matrix: Array,
    limits: _Highlights,
    result: Array,
    start: int,
    stop: int,
) -> None:
    shading, shift = reduced
    width, shade, zero, one = codes.shape[1] // 3, row(scratch, 0), f32(0), f32(1)
    light, per_code, gain = limits.light, limits.per_code, limits.gain
    bend, ceiling, max_code = limits.bend, limits.ceiling, limits.max_code
    aa, ab, ac = matrix[0, 0], matrix[0, 1], matrix[0, 2]
    ba, bb, bc = matrix[1, 0], matrix[1, 1], matrix[1, 2]
    ca, cb, cc = matrix[2, 0], matrix[2, 1], matrix[2, 2]
    to_a, to_b, to_c = matrix[3, 0], matrix[3, 1], matrix[3, 2]
    for y in range(start, stop):
        expand_row(shading, y, shift, shift, shade)
        source, target = row(codes, y), row(result, y)
        for x in range(width):
            a, b, c = f32(source[3 * x]), f32(source[3 * x + 1]), f32(source[3 * x + 2])
            first = fmax(shade[x] * (a * aa + b * ba + c * ca + to_a), zero)
            second = fmax(shade[x] * (a * ab + b * bb + c * cb + to_b), zero)
            third = fmax(shade[x] * (a * ac + b * bc + c * cc + to_c), zero)
            largest, fitted = fmax(fmax(a, b), fmax(c, one)), fmax(fmax(first, second), third)
            share = fmin(fmax(largest - light, zero) * per_code, one)
            curve = gain / sqrt(one + bend * largest * largest)
            own = share * fmax(fmin(fitted, max_code) / largest, curve)
            rest = (one - share) * ceiling / fmax(fitted, ceiling)
            store(target, 3 * x, rest * first + own * a, max_code)
            store(target, 3 * x + 1, rest * second + own * b, max_code)
            store(target, 3 * x + 2, rest * third + own * c, max_code)
