"""Measures a grid of 16x16 tiles at every scale, in a frame and in its change from the mean."""

from __future__ import annotations

from typing import NamedTuple

from retinex_stream.core.frame import Array
from retinex_stream.runtime.jit import helper, kernel_with_scratch
from retinex_stream.runtime.simd import Pointer, advance, f32, row
from retinex_stream.stages.denoise.spectrum import HAAR_LEVELS
from retinex_stream.stages.denoise.warp import CELL, FINE, SPEED, Expected, expected_row

# What is found of a tile. Energies are those of `spectrum.HAAR`, in codes squared.
CODE, VARIANCE, MOVES, ECHO, IN_FRAME, IN_TIME, FINDINGS = 0, 1, 2, 3, 4, 12, 20
ECHOED = 48  # coefficients that are compared with the frame before: those of the second level


class Tiles(NamedTuple):
    places: Array  # int32: the row and the column of each tile's cell
    findings: Array  # tiles x FINDINGS
    echoes: Array  # tiles x ECHOED, kept from frame to frame


@kernel_with_scratch
def measure_tiles(
    scratch: Array, new: Array, old: Expected, tiles: Tiles, start: int, stop: int
) -> None:
    """ECHO gets the mean product of the change with the one that the last call saw."""
    frame, change, details = row(scratch, 0), row(scratch, 8), row(scratch, 16)
    for index in range(start, stop):
        top, left = CELL * row(tiles.places, index)[0], CELL * row(tiles.places, index)[1]
        for y in range(CELL):
            given, known = row(new, top + y), expected_row(old, top + y, left)
            for x in range(CELL):
                frame[CELL * y + x] = f32(given[left + x])
                change[CELL * y + x] = f32(given[left + x]) - f32(known[left + x])
        found, echoes = row(tiles.findings, index), row(tiles.echoes, index)
        for level in range(HAAR_LEVELS):
            _haar_step(frame, CELL >> level + 1, details, advance(found, IN_FRAME + 2 * level))
            _haar_step(change, CELL >> level + 1, details, advance(found, IN_TIME + 2 * level))
            if level == 1:
                echo = f32(0)
                for at in range(ECHOED):
                    echo, echoes[at] = echo + echoes[at] * details[at], details[at]
                found[ECHO] = echo / f32(ECHOED)
        found[CODE] = frame[0] / f32(CELL)
        found[VARIANCE] = row(old.maps, FINE, (top >> 2) + 2)[(left >> 2) + 2]
        found[MOVES] = row(old.maps, SPEED, (top >> 2) + 2)[(left >> 2) + 2]


@helper
def _haar_step(values: Pointer, side: int, details: Pointer, energies: Pointer) -> None:
    """One level of the orthonormal transform, which leaves side x side sums in `values`."""
    diagonal = others = f32(0)
    for y in range(side):
        for x in range(side):
            at = 4 * side * y + 2 * x
            a, b, c, d = (
                values[at],
                values[at + 1],
                values[at + 2 * side],
                values[at + 2 * side + 1],
            )
            across, down, both = a - b + c - d, a + b - c - d, a - b - c + d
            at = side * y + x
            values[at] = f32(0.5) * (a + b + c + d)
            details[3 * at], details[3 * at + 1] = f32(0.5) * across, f32(0.5) * down
            details[3 * at + 2] = f32(0.5) * both
            diagonal, others = diagonal + both * both, others + across * across + down * down
    energies[0], energies[1] = diagonal / f32(4 * side * side), others / f32(8 * side * side)
