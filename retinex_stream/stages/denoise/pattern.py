"""Learns the offsets that a sensor adds to whole columns, or rows.

They are the same all the way down the picture, and differ at random from one column to the next.
What a scene holds fails one of the two: it ends somewhere, or it is smooth, or it repeats.
"""

from __future__ import annotations

import numpy as np

from retinex_stream.core.frame import Array

_PARTS, _LINES = 4, 24  # of the picture, which must agree; lines that are sampled in each
_SHORTEST = 64  # columns
_EDGE = 4.0  # σ of the noise: a larger step between neighbours is the picture's
_LONGEST_MEMORY = 8  # looks
_AGREEMENT = (0.5, 1.5)  # what the parts share over what they do not, between which it fades in
_FAINTEST = 0.2  # levels
_OUTLIER = 4.5  # times the median: one line that stands out further is a pole or a wire
_NEIGHBOURS = np.ones(9) / 9  # frequencies


class Pattern:
    """For the planes of one shot. Give it their transposes to learn rows."""

    def __init__(self, width: int) -> None:
        self.offsets = np.zeros(width)  # levels
        self._steps = np.zeros((_PARTS, width - 1))  # between neighbours, as each part shows them
        self._looks = 0

    def learn(self, codes: Array, unit: float, sigma: float) -> None:
        """`unit` is the codes to a level, and `sigma` the noise in levels."""
        height, width = codes.shape
        stride = height // (_PARTS * _LINES)
        if width < _SHORTEST or not stride:
            return
        lines = codes[self._looks % stride :: stride][: _PARTS * _LINES].astype(np.float32)
        known = np.diff(self.offsets).astype(np.float32)
        steps = (np.diff(lines) / np.float32(unit) - known).reshape(_PARTS, _LINES, -1)
        smooth = abs(steps) < _EDGE * sigma + 1
        found = known + (steps * smooth).sum(axis=1) / (smooth.sum(axis=1) + 1)
        self._looks += 1
        self._steps += (found - self._steps) / min(self._looks, _LONGEST_MEMORY)
        self.offsets = _shared_and_white(self._steps)


def _shared_and_white(steps: Array) -> Array:
    """A Wiener filter for offsets with a flat spectrum, on what the parts' steps add up to."""
    spectra = np.fft.rfft(np.pad(steps, [(0, 0), (1, 0)]), norm="ortho")[:, 1:]
    width = steps.shape[1] + 1
    spectra /= 1 - np.exp(-2j * np.pi * np.arange(1, width // 2 + 1) / width)
    shared = spectra.mean(axis=0)
    power, scatter = abs(shared) ** 2, spectra.var(axis=0, ddof=1) / _PARTS
    finest = slice(len(power) // 2, None)
    apart = np.median(scatter[finest]) / 0.89  # medians of χ², over the mean
    white = np.median(power[finest]) / 0.69 - apart
    agreement = (white / (apart + 1e-9) - _AGREEMENT[0]) / (_AGREEMENT[1] - _AGREEMENT[0])
    if agreement <= 0 or white < _FAINTEST**2:
        return np.zeros(width)
    scatter, power = (np.convolve(part, _NEIGHBOURS, "same") for part in (scatter, power))
    gains = min(agreement, 1) * white / np.maximum(white + scatter, 0.7 * power)
    offsets = np.fft.irfft(np.append(0, gains * shared), width, norm="ortho")
    largest = _OUTLIER * np.median(abs(offsets))
    return offsets.clip(-largest, largest)
