"""The first look at a YUV frame: a reduced copy to measure on, and whether the frame is new."""

from __future__ import annotations

from math import log2
from typing import NamedTuple

import numpy as np

from retinex_stream.core.buffers import Roomy, lasting
from retinex_stream.core.frame import Array, Frame
from retinex_stream.kernels.resample import reduced_size
from retinex_stream.kernels.rows import halve_row, load_row
from retinex_stream.runtime.float_vectors import keep_compact, prefetch, total, write
from retinex_stream.runtime.int_vectors import (
    WORD_LANES,
    paired_products,
    read_words,
    widened,
    widening,
    write_words,
)
from retinex_stream.runtime.jit import kernel_with_scratch
from retinex_stream.runtime.records import Record
from retinex_stream.runtime.routine import Routine, Slot
from retinex_stream.runtime.simd import as_words, row
from retinex_stream.runtime.workers import Workers

_SIDE = 160  # pixels; roughly the longer side of the reduced frame
_SUMMED_DEPTH = 12  # so that eight rows fit in a word
_DOWN, _ALONG = 31421, 25173  # odd, so that no change of one sample leaves a checksum as it was
# Seconds. A picture that stays longer is not a slow camera's, but a scene that stands still.
_LONGEST_REPEAT = 0.26


class Reduction(Record):
    to_top: int  # with `fraction`, from `widening`
    fraction: int
    across: int  # log2 of a block's sides; across is at least 1
    down: int
    scale: float  # from a block's sum to levels
    offset: float


class Checksums(NamedTuple):
    sums: Roomy  # a vector for each row of blocks, kept from frame to frame
    changed: Array  # for each row of blocks: 0 if its vector stayed the same


@kernel_with_scratch
def reduce_and_check(
    scratch: Array,
    codes: Roomy,
    how: Reduction,
    small: Array,
    checks: Checksums,
    start: int,
    stop: int,
) -> None:
    """Block means in levels, of a plane that is whole blocks high and whole vectors wide."""
    keep_compact()
    width, lines, to_top, fraction = codes.shape[1], 1 << how.down, how.to_top, how.fraction
    nothing = read_words(as_words(row(scratch, 0)), 0) * 0
    for y in range(start, stop):
        sums, spare, checksum = row(scratch, 0), row(scratch, 1), nothing
        for x in range(0, width, WORD_LANES):
            columns = mixed = nothing
            for line in range(y * lines, (y + 1) * lines):
                prefetch(row(codes, line + lines), x)
                given = read_words(row(codes, line), x)
                columns, mixed = columns + widened(given, to_top, fraction), mixed * _DOWN + given
            write(sums, x >> 1, paired_products(columns, 1))
            checksum = checksum * _ALONG + mixed
        for step in range(1, how.across):
            halve_row(sums, width >> step, spare)
            sums, spare = spare, sums
        load_row(sums, small.shape[1], how.scale, how.offset, row(small, y))
        change = checksum - read_words(row(checks.sums, y), 0)
        row(checks.changed, 0)[y] = abs(total(paired_products(change, change)))
        write_words(row(checks.sums, y), 0, checksum)


class Survey:
    """For the `padded` frames of one shot. `given` is one of them without the padding."""

    def __init__(self, whole: Frame, given: Frame) -> None:
        self.size = given.height, given.width
        self.shift = min(max(round(log2(max(self.size) / _SIDE)), 2), 3)  # log2 of the reduction
        rows, columns = (reduced_size(side, self.shift) for side in self.size)
        self.small = lasting((3, rows, columns))  # Y, Cb and Cr, in levels
        self.is_same = False  # as the frame before, sample for sample
        self.is_repeat = False  # the same, and not yet for long
        self.interval = 0.0  # seconds since the last frame that was no repeat
        self._has_seen = False
        self._changed = lasting((3, rows))
        self._slots = [Slot(plane) for plane in whole.planes]
        self._routine = Routine()
        per_code = 2.0 ** (whole.depth - _SUMMED_DEPTH)
        to_top, fraction = widening(whole.depth, 1 / per_code)
        for index, slot in enumerate(self._slots):
            across, down = (self.shift - (shift if index else 0) for shift in whole.chroma_shift)
            unit = whole.chroma_codes_per_level if index else whole.codes_per_level
            how = Reduction(
                to_top=to_top,
                fraction=fraction,
                across=across,
                down=down,
                scale=per_code / unit / (1 << across + down),
                offset=-(whole.chroma_zero if index else whole.black) / unit,
            )
            sums = lasting((rows, WORD_LANES), np.uint16)
            checks = Checksums(sums=sums, changed=self._changed[index : index + 1])
            self._routine.add(reduce_and_check, rows, slot, how, self.small[index], checks)

    def look(self, whole: Frame, interval: float, workers: Workers) -> None:
        workers.run(self._routine, dict(zip(self._slots, whole.planes, strict=True)))
        self.interval = interval + (self.interval if self.is_repeat else 0)
        self.is_same = self._has_seen and not np.count_nonzero(self._changed)
        self.is_repeat, self._has_seen = self.is_same and self.interval < _LONGEST_REPEAT, True
