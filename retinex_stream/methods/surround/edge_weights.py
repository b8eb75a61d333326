"""The edge weight of `msrcr-halo`. Logarithms are to base 2."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.kernels.rows import expand_row, load_row, shrink_row
from retinex_stream.runtime.jit import helper, inline, kernel, kernel_with_scratch
from retinex_stream.runtime.simd import Pointer, f32, fmax, log2, mirror, row

NARROW_SIGMA = 1.2  # pixels; up to here, `add_narrow_scale` holds a Gaussian within its reach
_REACH = 4


class EdgeTerm(NamedTuple):
    """A scale adds weight * edges / (edges + half_edge) * (log2(surround) - log_mean)."""

    weight: float
    half_edge: float
    log_means: Array  # of each channel


class NarrowScale(NamedTuple):
    taps: Array  # [0] blurs the planes, and [1] the magnitude of their Laplacian
    curvature: float  # the factor on that
    term: EdgeTerm


@kernel_with_scratch
def reduce_with_logs(
    scratch: Array, codes: Array, shift: int, scale: float, small: Array, start: int, stop: int
) -> None:
    """From packed codes, block means of I = scale * code + 1 in small[:3], and of log2 I after."""
    height, width = codes.shape[0], codes.shape[1] // 3
    levels, logs = row(scratch, 0), row(scratch, 1)
    first, second, third = row(scratch, 2), row(scratch, 3), row(scratch, 4)
    rows = 1 << shift
    for y in range(start, stop):
        upper, lower = (
            row(codes, y << shift),
            row(codes, mirror((y << shift) + min(shift, 1), height)),
        )
        for x in range(3 * width):  # the logarithm of a product is the sum of two
            a, b = f32(upper[x]) * scale + f32(1), f32(lower[x]) * scale + f32(1)
            levels[x], logs[x] = a + b, log2(a * b)
        for line in range((y << shift) + 2, (y + 1) << shift, 2):
            upper, lower = row(codes, mirror(line, height)), row(codes, mirror(line + 1, height))
            for x in range(3 * width):
                a, b = f32(upper[x]) * scale + f32(1), f32(lower[x]) * scale + f32(1)
                levels[x], logs[x] = levels[x] + a + b, logs[x] + log2(a * b)
        for kind in range(2):
            sums = row(scratch, kind)
            for x in range(width):
                first[x], second[x], third[x] = sums[3 * x], sums[3 * x + 1], sums[3 * x + 2]
            for channel in range(3):
                blocks = shrink_row(row(scratch, 2 + channel), width, shift, row(scratch, 5))
                target = row(small, 3 * kind + channel, y)
                load_row(blocks, small.shape[2], f32(1) / f32(rows * max(rows, 2)), f32(0), target)


@kernel_with_scratch
def laplacian_magnitude(
    scratch: Array, planes: Array, down: float, across: float, result: Array, start: int, stop: int
) -> None:
    """|down * the second difference down + across * the one across|, with mirrored borders."""
    count, height, width = planes.shape
    here = row(scratch, 0)
    for y in range(start, stop):
        for c in range(count):
            load_row(row(planes, c, y), width, f32(1), f32(0), here)
            above, below = row(planes, c, max(y - 1, 0)), row(planes, c, min(y + 1, height - 1))
            _laplacian_row(above, here, below, width, down, across, row(result, c, y))


@helper
def _laplacian_row(
    above: Pointer,
    here: Pointer,
    below: Pointer,
    width: int,
    down: float,
    across: float,
    target: Pointer,
) -> None:
    """`here` is a scratch row."""
    here[-1], here[width] = here[0], here[width - 1]
    for x in range(width):
        twice = here[x] + here[x]
        vertical, horizontal = above[x] + below[x] - twice, here[x - 1] + here[x + 1] - twice
        target[x] = abs(down * vertical + across * horizontal)


@kernel
def add_edge_surround(
    surround: Array, edges: Array, term: EdgeTerm, total: Array, start: int, stop: int
) -> None:
    weight, half_edge, log_means = term
    for y in range(start, stop):
        for c in range(surround.shape[0]):
            blurred, strength, target = row(surround, c, y), row(edges, c, y), row(total, c, y)
            log_mean = log_means[c]
            for x in range(surround.shape[2]):
                target[x] += weight * _weighed(blurred[x], strength[x], half_edge, log_mean)


@inline
def _weighed(surround: float, strength: float, half_edge: float, log_mean: float) -> float:
    edge = fmax(strength, f32(0))
    return edge / (edge + half_edge) * (log2(fmax(surround, f32(1))) - log_mean)


def narrow_taps(*sigmas: float) -> Array:
    """For each σ, a Gaussian's weights from its centre outwards."""
    taps = np.exp(-0.5 * (np.arange(_REACH + 1) / np.array(sigmas)[:, None]) ** 2)
    return (taps / (2 * taps.sum(axis=1, keepdims=True) - 1)).astype(np.float32)


@kernel_with_scratch
def add_narrow_scale(
    scratch: Array,
    small: Array,
    scale: NarrowScale,
    wider: Array,
    result: Array,
    start: int,
    stop: int,
) -> None:
    """A whole scale in one pass, for planes too large to keep in the cache.

    `small` is as `reduce_with_logs` leaves it.
    result = the scale's term + `wider` at twice its size.
    """
    taps, curvature, (weight, half_edge, log_means) = scale
    height, width = small.shape[1:]
    spare, surround, edges, total = (
        row(scratch, 0),
        row(scratch, 1),
        row(scratch, 2),
        row(scratch, 3),
    )
    # Rings, in which a row's place is its number modulo their length.
    blurred_logs, magnitudes = scratch[4:8], scratch[8:24]
    for c in range(3):
        log_mean = log_means[c]
        next_magnitude = max(start - _REACH, 0)
        next_log = max(next_magnitude - 1, 0)
        for y in range(start, stop):
            while next_magnitude <= min(y + _REACH, height - 1):
                here, below = next_magnitude, min(next_magnitude + 1, height - 1)
                while next_log <= below:
                    target = row(blurred_logs, next_log & 3)
                    _blur_row(small[3 + c], -1, next_log, height, width, taps[0], spare, target)
                    next_log += 1
                _laplacian_row(
                    row(blurred_logs, max(here - 1, 0) & 3),
                    row(blurred_logs, here & 3),
                    row(blurred_logs, below & 3),
                    width,
                    curvature,
                    curvature,
                    row(magnitudes, here & 15),
                )
                next_magnitude += 1
            _blur_row(magnitudes, 15, y, height, width, taps[1], spare, edges)
            _blur_row(small[c], -1, y, height, width, taps[0], spare, surround)
            expand_row(wider[c], y, 1, 1, total)
            target = row(result, c, y)
            for x in range(width):
                target[x] = total[x] + weight * _weighed(surround[x], edges[x], half_edge, log_mean)


@helper
def _blur_row(
    plane: Array,
    ring: int,
    y: int,
    height: int,
    width: int,
    taps: Array,
    spare: Pointer,
    target: Pointer,
) -> None:
    """Row y of a blurred plane, whose row i is kept at plane[i & ring]."""
    w0, w1, w2, w3, w4 = taps[0], taps[1], taps[2], taps[3], taps[4]
    a1, b1 = row(plane, mirror(y - 1, height) & ring), row(plane, mirror(y + 1, height) & ring)
    a2, b2 = row(plane, mirror(y - 2, height) & ring), row(plane, mirror(y + 2, height) & ring)
    a3, b3 = row(plane, mirror(y - 3, height) & ring), row(plane, mirror(y + 3, height) & ring)
    a4, b4 = row(plane, mirror(y - 4, height) & ring), row(plane, mirror(y + 4, height) & ring)
    here = row(plane, y & ring)
    for x in range(width):
        near = w0 * here[x] + w1 * (a1[x] + b1[x]) + w2 * (a2[x] + b2[x])
        spare[x] = near + w3 * (a3[x] + b3[x]) + w4 * (a4[x] + b4[x])
    for step in range(_REACH):
        spare[-1 - step] = spare[mirror(step, width)]
        spare[width + step] = spare[mirror(width + step, width)]
    s = spare
    for x in range(width):
        near = w0 * s[x] + w1 * (s[x - 1] + s[x + 1]) + w2 * (s[x - 2] + s[x + 2])
        target[x] = near + w3 * (s[x - 3] + s[x + 3]) + w4 * (s[x - 4] + s[x + 4])
