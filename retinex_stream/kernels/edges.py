"""The edge weight of `msrcr-halo`. Logarithms are to base 2."""

from __future__ import annotations

from retinex_stream.frame import Array
from retinex_stream.kernels.jit import kernel, kernel_with_scratch
from retinex_stream.kernels.rows import fill_row, load_padded, load_row, shrink_row
from retinex_stream.kernels.simd import f32, fmax, log2, mirror, row


@kernel_with_scratch
def reduce_logs(
    scratch: Array, codes: Array, shift: int, scale: float, small: Array, start: int, stop: int
) -> None:
    """Block means of log2(scale * code + 1), from packed codes to three planes."""
    height, width = codes.shape[0], codes.shape[1] // 3
    first, second, third = row(scratch, 0), row(scratch, 1), row(scratch, 2)
    for y in range(start, stop):
        for channel in range(3):
            fill_row(row(scratch, channel), width, f32(0))
        for line in range(y << shift, (y + 1) << shift):
            source = row(codes, mirror(line, height))
            for x in range(width):
                first[x] += log2(f32(source[3 * x]) * scale + f32(1))
                second[x] += log2(f32(source[3 * x + 1]) * scale + f32(1))
                third[x] += log2(f32(source[3 * x + 2]) * scale + f32(1))
        for channel in range(3):
            sums = shrink_row(row(scratch, channel), width, shift, row(scratch, 3))
            share = f32(1) / f32(1 << 2 * shift)
            load_row(sums, small.shape[2], share, f32(0), row(small, channel, y))


@kernel_with_scratch
def laplacian_magnitude(
    scratch: Array, plane: Array, down: float, across: float, result: Array
) -> None:
    """|down * the second difference down + across * the one across|, with mirrored borders."""
    height, width = plane.shape
    here = row(scratch, 0)
    for y in range(height):
        load_padded(plane, y, here)
        above, below = row(plane, max(y - 1, 0)), row(plane, min(y + 1, height - 1))
        target = row(result, y)
        for x in range(width):
            twice = here[x] + here[x]
            vertical, horizontal = above[x] + below[x] - twice, here[x - 1] + here[x + 1] - twice
            target[x] = abs(down * vertical + across * horizontal)


@kernel
def add_edge_surround(
    surround: Array, edges: Array, half_edge: float, log_mean: float, weight: float, total: Array
) -> None:
    """total += weight * edges / (edges + half_edge) * (log2(surround) - log_mean)."""
    for y in range(surround.shape[0]):
        blurred, strength, target = row(surround, y), row(edges, y), row(total, y)
        for x in range(surround.shape[1]):
            edge = fmax(strength[x], f32(0))
            contrast = log2(fmax(blurred[x], f32(1))) - log_mean
            target[x] += weight * edge / (edge + half_edge) * contrast
