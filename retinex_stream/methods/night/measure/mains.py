"""The bands that a mains lamp rolls through a rolling shutter's picture.

They are a sine down the frame, the same all across it, whose phase turns by the same angle in each
frame. Blinds and stairs fail one of those, or move with the rest of the picture. So the mains'
frequency need not be known, nor the frame rate, which cameras often misstate.
"""

from __future__ import annotations

from cmath import phase
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array

_CYCLES = np.arange(1, 9, 0.1)  # down the frame
# Cycles a second. A lamp flickers at 100 or 120, and a shutter takes at most one frame's time.
_FASTEST = 190.0
_ROWS, _COLUMNS, _FEWEST = 60, 32, 20  # samples
_DARK = 3.0  # levels added before a logarithm is taken
_MEMORY = 0.2  # the weight of a new frame in the evidence
_SURE_AFTER = 5  # frames
_SLOWEST = 0.12  # radians a frame; slower bands cannot be told from shading
_ALONG = 0.25  # the share of their speed at which the rest moves with them, if they are things
_FAINTEST, _DEEPEST = 0.004, 0.35  # of the level


class Bands(NamedTuple):
    """ln of a row's light = the real part of wave * exp(2πi * cycles * its share of the height)."""

    cycles: float = 0.0
    wave: complex = 0j
    purity: float = 0.0  # the share of the rows' change that such a sine explains
    regularity: float = 0.0  # 1 if it turns by the same angle each time


class Mains:
    """For frames in a row."""

    def __init__(self) -> None:
        self.bands = Bands()
        self._before: Array | None = None
        self._changes = np.zeros(len(_CYCLES), complex)  # of each frequency's wave, last time
        self._turns = np.zeros(len(_CYCLES), complex)
        self._powers, self._explained = np.zeros((2, len(_CYCLES)))
        self._total, self._frames = 0.0, 0
        self._tilt = 0.0  # of the picture's detail, in heights a frame

    def watch(self, luma: Array, interval: float) -> None:
        """`luma` is the reduced frame's, in levels."""
        down, across = max(len(luma) // _ROWS, 1), max(luma.shape[1] // _COLUMNS, 1)
        now, before = np.log(np.maximum(luma[::down, ::across], 0) + _DARK), self._before
        self._before = now
        if before is None or len(now) < _FEWEST:
            return
        rows, tilt = _change_of_rows(before, now)
        self._tilt += _MEMORY * (tilt / len(rows) - self._tilt)
        fits, products = _sines(len(luma), down)
        changes = (fits @ rows).view(complex)
        explained = ((products @ rows).view(complex) * changes.conjugate()).real
        self._turns += _MEMORY * (changes * self._changes.conjugate() - self._turns)
        self._powers += _MEMORY * (abs(changes * self._changes) - self._powers)
        self._explained += _MEMORY * (explained - self._explained)
        self._total += _MEMORY * (float(rows @ rows) - self._total)
        self._changes, self._frames = changes, self._frames + 1
        self.bands = self._found(int(self._explained.argmax()), interval)

    def _found(self, best: int, interval: float) -> Bands:
        cycles, turns, change = (
            float(_CYCLES[best]),
            complex(self._turns[best]),
            self._changes[best],
        )
        if (
            self._frames < _SURE_AFTER
            or cycles > _FASTEST * interval
            or abs(phase(turns)) < _SLOWEST
        ):
            return Bands()
        if 2 * np.pi * cycles * self._tilt / phase(turns) > _ALONG:
            return Bands()
        wave = complex(change / (1 - turns.conjugate() / abs(turns)))
        if not _FAINTEST < abs(wave) < _DEEPEST:
            return Bands()
        purity, regularity = self._explained[best] / self._total, abs(turns) / self._powers[best]
        return Bands(cycles=cycles, wave=wave, purity=float(purity), regularity=float(regularity))


def _change_of_rows(before: Array, now: Array) -> tuple[Array, float]:
    """The median across each row, once the camera's tilt is taken out, less the mean of all;
    and that tilt, in rows."""
    change, slopes = now - before, np.zeros_like(now)
    both = now + before
    slopes[1:-1] = both[2:] - both[:-2]
    uneven = slopes - slopes.sum(axis=1, keepdims=True) / now.shape[1]  # which bands are not
    share = float(np.vdot(uneven, change) / (np.vdot(uneven, uneven) + 1e-6))
    change -= share * slopes
    change.sort(axis=1)
    middle = change[:, now.shape[1] // 3 : now.shape[1] - now.shape[1] // 3]
    rows = middle.sum(axis=1, dtype=float) / middle.shape[1]
    return rows - rows.sum() / len(rows), 4 * share


@lru_cache(maxsize=8)
def _sines(height: int, stride: int) -> tuple[Array, Array]:
    """From rows to the real and imaginary part of each frequency's wave, by least squares; and to
    their products with those parts."""
    angles = 2 * np.pi * np.outer(_CYCLES, np.arange(0, height, stride) + 0.5) / height
    parts = np.stack([np.cos(angles), -np.sin(angles)], axis=1)
    parts -= parts.mean(axis=2, keepdims=True)
    fits = np.linalg.solve(parts @ parts.swapaxes(1, 2), parts)
    return fits.reshape(-1, parts.shape[2]), parts.reshape(-1, parts.shape[2])
