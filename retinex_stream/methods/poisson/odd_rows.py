"""Two steps of cyclic reduction (Hockney 1965), which leave a quarter of the rows to transform.

Row y of (screening - Δ) u = F reads A u[y] - u[y-1] - u[y+1] = F[y], where A is (-1, 4 +
screening, -1) along the row, and the first and last row are their own neighbours.

Without the odd rows, an even one has B = A² - 2 in the place of A, and the first has A² - A - 1.
The second step keeps every other one of those, counted from the last, whose equation is the
hardest to solve by itself.
"""

from __future__ import annotations

from math import sqrt

from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import fill_row, load_row
from retinex_stream.runtime.jit import helper, kernel_with_scratch
from retinex_stream.runtime.simd import Pointer, advance, f32, mirror, row

_NEGLIGIBLE = 5e-5  # share of a difference between neighbours that the division by A may miss
# The roots of B, and of A² - A - 1.
_INNER_ROOTS, _FIRST_ROOTS = (sqrt(2), -sqrt(2)), (0.5 + sqrt(1.25), 0.5 - sqrt(1.25))


@kernel_with_scratch
def fold(scratch: Array, planes: Array, screening: float, start: int, stop: int) -> None:
    """Give each even row 2y the right side of its equation without the odd rows, times A."""
    count, height, width = planes.shape
    own, zeros, centre = row(scratch, 1), row(scratch, 3), f32(4) + screening
    fill_row(zeros, width, f32(0))
    for c in range(count):
        for y in range(2 * start, 2 * stop, 2):
            here, above = row(planes, c, y), row(planes, c, y - 1) if y else zeros
            below = row(planes, c, y + 1) if y + 2 < height else zeros
            if y + 2 == height:
                load_row(row(planes, c, y + 1), width, f32(1), f32(0), own)
                _divide(own, width, centre - f32(1), row(scratch, 2), row(scratch, 4))
                _add(here, row(scratch, 4), zeros, width, own)
            else:
                load_row(here, width, f32(1), f32(0), own)
            own[-1], own[width] = own[0], own[width - 1]
            for x in range(width):
                here[x] = centre * own[x] - own[x - 1] - own[x + 1] + above[x] + below[x]


@kernel_with_scratch
def unfold(scratch: Array, planes: Array, screening: float, start: int, stop: int) -> None:
    """Solve each odd row 2y + 1 from the solved rows beside it."""
    count, height, width = planes.shape
    own, zeros = row(scratch, 1), row(scratch, 3)
    fill_row(zeros, width, f32(0))
    for c in range(count):
        for y in range(2 * start + 1, 2 * stop, 2):
            here, is_last = row(planes, c, y), y + 1 == height
            _add(
                here, row(planes, c, y - 1), zeros if is_last else row(planes, c, y + 1), width, own
            )
            _divide(own, width, f32(4 - is_last) + screening, row(scratch, 2), here)


@kernel_with_scratch
def fold_again(scratch: Array, even: Array, screening: float, start: int, stop: int) -> None:
    """The same for the even rows that are kept, times B. There are at least three even rows.

    That magnifies fine detail, whose rounding in the FFT would shade the whole picture. So the rows
    are also blurred by (1, 3, 1) twice, which the DCT takes out again.
    """
    count, height, width = even.shape
    own, once, zeros, centre = row(scratch, 1), row(scratch, 2), row(scratch, 3), f32(4) + screening
    sharp = row(scratch, 6)
    fill_row(zeros, width, f32(0))
    for c in range(count):
        for y in range(2 * start + (~height & 1), 2 * stop, 2):
            here, above = row(even, c, y), row(even, c, y - 1) if y > 1 else zeros
            below = row(even, c, y + 1) if y + 1 < height else zeros
            if y == 1:
                _add(row(even, c, 0), zeros, zeros, width, own)
                _divide_twice(own, width, centre, _FIRST_ROOTS, scratch, row(scratch, 5))
            _add(here, row(scratch, 5) if y == 1 else zeros, zeros, width, own)
            own[-1], own[width] = own[0], own[width - 1]
            for x in range(width):
                once[x] = centre * own[x] - own[x - 1] - own[x + 1]
            once[-1], once[width] = once[0], once[width - 1]
            for x in range(width):
                twice = centre * once[x] - once[x - 1] - once[x + 1]
                sharp[x] = twice - f32(2) * own[x] + above[x] + below[x]
            sharp[-1], sharp[width] = sharp[0], sharp[width - 1]
            sharp[-2], sharp[width + 1] = sharp[1], sharp[width - 2]
            for x in range(width):
                near, far = sharp[x - 1] + sharp[x + 1], sharp[x - 2] + sharp[x + 2]
                here[x] = f32(11) * sharp[x] + f32(6) * near + far


@kernel_with_scratch
def unfold_again(scratch: Array, even: Array, screening: float, start: int, stop: int) -> None:
    """Solve the even rows that `fold_again` left out."""
    count, height, width = even.shape
    own, zeros, centre = row(scratch, 1), row(scratch, 3), f32(4) + screening
    fill_row(zeros, width, f32(0))
    for c in range(count):
        for y in range(2 * start + (height & 1), 2 * stop, 2):
            here = row(even, c, y)
            _add(here, row(even, c, y - 1) if y else zeros, row(even, c, y + 1), width, own)
            _divide_twice(own, width, centre, _INNER_ROOTS if y else _FIRST_ROOTS, scratch, here)


@helper
def _divide_twice(
    line: Pointer,
    width: int,
    centre: float,
    roots: tuple[float, float],
    scratch: Array,
    result: Pointer,
) -> None:
    """Solve (A - roots[0]) (A - roots[1]) result = line, with scratch rows 2 and 4."""
    _divide(line, width, centre - roots[0], row(scratch, 2), row(scratch, 4))
    _divide(row(scratch, 4), width, centre - roots[1], row(scratch, 2), result)


@helper
def _add(first: Pointer, second: Pointer, third: Pointer, width: int, total: Pointer) -> None:
    for x in range(width):
        total[x] = first[x] + second[x] + third[x]


@helper
def _divide(line: Pointer, width: int, centre: float, spare: Pointer, result: Pointer) -> None:
    """Solve (-1, centre, -1) result = line. `line` and `spare` are scratch rows, and are lost.

    The inverse decays as r**|x|, and 1 / (1 - rz) = (1 + rz)(1 + r²z²)(1 + r⁴z⁴)...
    """
    decay, reach, gain = 2 / (centre + sqrt(centre * centre - 4)), 1, 1 / (centre - 2)
    while True:
        for step in range(reach):
            line[-1 - step] = line[mirror(step, width)]
            line[width + step] = line[mirror(width + step, width)]
        is_last, weight = decay * decay < _NEGLIGIBLE, decay / (1 + decay) ** 2
        own, sides = f32(gain * (1 - 2 * weight)), f32(gain * weight)
        left, right, target = (
            advance(line, -reach),
            advance(line, reach),
            result if is_last else spare,
        )
        for x in range(width):
            target[x] = own * line[x] + sides * (left[x] + right[x])
        if is_last:
            return
        line, spare, decay, reach, gain = spare, line, decay * decay, 2 * reach, 1.0
