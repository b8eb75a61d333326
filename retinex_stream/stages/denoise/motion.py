"""Estimates motion from coarse to fine."""

from __future__ import annotations

import numpy as np

from retinex_stream.core.buffers import lasting
from retinex_stream.core.frame import Array
from retinex_stream.kernels.resample import reduced_size
from retinex_stream.runtime.int_vectors import ONE
from retinex_stream.runtime.routine import Routine
from retinex_stream.stages.denoise.halves import add_halvings, half_of
from retinex_stream.stages.denoise.search import SIDE, Fields, Searching, carry_over, search

_HALVINGS = 4  # at most, which reaches about 100 pixels a frame


def with_halves(plane: Array, half: Array) -> list[Array]:
    """A plane and its half, with room for a quarter, and for more while a search has room."""
    planes = [plane, half, half_of(half)]
    while len(planes) <= _HALVINGS and min(planes[-1].shape) >= 2 * SIDE:
        planes.append(half_of(planes[-1]))
    return planes


class Motion:
    """From a frame's luma to the mean's, both `with_halves`. See `search` for the field."""

    def __init__(self, new: list[Array], old: list[Array], black: int) -> None:
        self._old = old
        pairs = [pair for pair in zip(new, old, strict=True) if min(pair[0].shape) >= SIDE]
        self._pairs = pairs
        self._fields = [
            lasting((*(reduced_size(side, 4) + 1 for side in plane.shape), 2)) for plane, _ in pairs
        ]
        self._fields.append(lasting((1, 1, 2)))
        self.field = self._fields[0]
        self.searches = [Searching(level=level, black=black) for level in range(len(pairs))]
        self._earlier = lasting(self.field.shape)

    def add_steps(self, routine: Routine, is_quick: bool) -> None:
        """With `is_quick`, the search ends at half size."""
        add_halvings(routine, self._old[1:])
        for level, (new, old) in reversed(list(enumerate(self._pairs))):
            found, coarser = self._fields[level : level + 2]
            if is_quick and not level:
                routine.add(carry_over, len(found), coarser, found)
            else:
                fields = Fields(found=found, coarser=coarser, earlier=self._earlier)
                routine.add(search, len(found), new, old, fields, self.searches[level])

    def prepare(self, exposure: float) -> None:
        """For the next frame, whose exposure is so many times the mean's."""
        self._earlier[:] = self.field
        growth = min(round((1 / exposure - 1) * ONE), ONE - 1)
        for how in self.searches:
            how.growth = growth

    @property
    def camera_speed(self) -> float:
        """Pixels a frame that most of the picture has at least."""
        speeds = np.abs(self.field[::2, ::2]).max(axis=2).ravel()
        return float(np.partition(speeds, len(speeds) // 2)[len(speeds) // 2])
