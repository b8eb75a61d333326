"""How noise is spread over the scales, and how much of it each filter here lets through.

Demosaicing, a camera's own denoising and compression all make noise coarse. The model is a mixture
of white noises, each blurred by a Gaussian of one of SIZES. A mixture is their variances.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from retinex_stream.core.frame import Array

SIZES = np.array([0.01, 0.5, 0.75, 1.2, 2, 4])  # σ, in samples
HAAR_LEVELS = 4
_WAVES = np.linspace(0, np.pi, 257)[1::2]  # radians for each sample
_TAPS = np.arange(-16, 17)
_POWERS = (np.exp(-0.5 * (_TAPS / SIZES[:, None]) ** 2) @ np.cos(np.outer(_TAPS, _WAVES))) ** 2
_POWERS /= _POWERS.mean(axis=1, keepdims=True)
# What comes back of each wave from a plane's half, enlarged: itself and its alias together.
_FOLDED = np.hypot(np.cos(_WAVES / 2) ** 3, np.sin(_WAVES / 2) ** 3) / np.cos(_WAVES / 2)
_ROUNDS, _HASTE = 32, 1.7  # of the fit; the power of each step, which is stable under 2
_TRUST = np.array([1, 1, 1, 1, 0.5, 0.5, 0.2, 0.2])  # a tile has few coarse coefficients


def _passed(response: Array) -> Array:
    """For each size, the share of the variance that is left along one axis."""
    return (_POWERS * response**2).mean(axis=1)


def _box(halvings: int) -> Array:
    return np.prod([np.cos(2**n * _WAVES / 2) for n in range(halvings)], axis=0)


def _haar(level: int) -> list[Array]:
    high, low = (_passed(_box(level) * f(2**level * _WAVES / 2)) for f in (np.sin, np.cos))
    return [4 ** (level + 1) * high * other for other in (high, low)]


# What `measure_tiles` finds: on each level, the diagonal coefficients and then the others.
HAAR = np.array([row for level in range(HAAR_LEVELS) for row in _haar(level)])
HALVED = np.array([_passed(_box(count)) ** 2 for count in range(5)])  # by means of 2x2 blocks
AREA = _passed(_box(2) * np.cos(2 * _WAVES) ** 2) ** 2  # the weighted mean of 3x3 blocks of 4x4


def mixtures(energies: Array) -> Array:
    """The mixture that best explains each row of mean squares, by their ratios and not their
    differences: the multiplicative updates of Févotte, Bertin and Durrieu (2009)."""
    energies = energies + 1e-6
    found = (energies[:, :, None] / HAAR.clip(1e-9)).min(axis=1) / 3
    weights = _TRUST[:, None] * HAAR
    for _ in range(_ROUNDS):
        inverse = 1 / (found @ HAAR.T)
        found *= ((energies * inverse * inverse) @ weights / (inverse @ weights)) ** _HASTE
    return found


@cache
def bands(levels: int, boxed: bool) -> Array:
    """What the bands of `spatial` hold: levels x (each of the first two, the third) x SIZES.

    With `boxed`, the first level is that of `finest`: one band, and plain 2x2 means.
    """
    found, before = [], np.ones_like(_WAVES)
    for level in range(levels):
        box = np.cos(2**level * _WAVES / 2)
        low, high = _passed(before * box**4), _passed(before * (1 - box**4))
        if boxed and not level:
            found.append([1 - 2 * _passed(box**2) ** 2 + _passed(box**2 * _FOLDED) ** 2] * 2)
        else:
            found.append([low * high, high * high])
        before = before * box ** (1 if boxed and not level else 5)
    return np.array(found)
