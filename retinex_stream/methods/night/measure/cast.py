"""The colour of the light.

Two estimates are averaged, which err in different scenes: the colour that bright surfaces cluster
round, and that of strong edges (Grey Edge; van de Weijer, Gevers and Gijsenij 2007). Colours are
points in a plane of log ratios, scaled to degrees between linear colours near white.
"""

from __future__ import annotations

from math import hypot
from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array
from retinex_stream.methods.night.measure.samples import Samples, steps

_GAMMA = 2.2
_AXES = np.array([[1, 0, -1], [-1, 2, -1]]) / np.sqrt([[2], [6]])
_DEGREES = np.degrees(_GAMMA / np.sqrt(3))
_TO_PLANE = (_DEGREES * _AXES).astype(np.float32)
_CLIPPED = 245.0  # level
_FAINT = 1.0  # levels added to each channel, under which colour says little
_UNLIKELY = 30.0  # degrees from white at which a colour is more likely a surface's than a light's
_CLUSTER, _NEAR = 8.0, 6.0  # degrees


class Cast(NamedTuple):
    warm: float = 0.0  # degrees; blue is negative
    green: float = 0.0  # magenta is negative
    support: float = 0.0  # the share of the well-lit surfaces that have about this colour
    neutral: float = 0.0  # the share of them that are white or grey as it is


def cast(samples: Samples, offsets: Array) -> Cast:
    """`offsets` are the levels of each channel that are no light, but the sensor's."""
    rgb = np.maximum(samples.rgb - offsets[:, None, None], 0) + np.float32(_FAINT)
    usable = samples.highest < _CLIPPED
    if not usable.any():
        return Cast()
    rgb *= 1 / np.float32(np.max(rgb * usable))
    colours = _TO_PLANE @ np.log(rgb).reshape(3, -1)
    lit = np.square(rgb.sum(axis=0) * usable).ravel()
    weights = lit * lit * lit * _near(colours, (0, 0), _UNLIKELY)
    centre = colours @ weights / weights.sum()
    for _ in range(2):
        pulls = weights * _near(colours, centre, _CLUSTER)
        centre = colours @ pulls / pulls.sum()
    edges = np.square(np.square(steps(rgb * rgb) * (usable & (steps(usable * 1.0) == 0))))
    strengths = edges.sum(axis=(1, 2), dtype=float)
    if strengths.min() > 0:
        centre = (centre + _TO_PLANE @ np.log(strengths) / 8) / 2
    warm, green = centre.tolist()
    near = min(_NEAR, hypot(warm, green) / 2 + 1)
    # By area more than by light, so that one lamp does not speak for a whole room.
    shares = np.sqrt(np.sqrt(lit))
    support, neutral = (_near(colours, at, near) @ shares / shares.sum() for at in (centre, (0, 0)))
    return Cast(warm=warm, green=green, support=float(support), neutral=float(neutral))


def gains(warm: float, green: float) -> Array:
    """For the levels of red, green and blue under such a light. The largest is 1."""
    logs = -np.array([warm, green]) @ _AXES / _DEGREES
    return np.exp(logs - logs.max())


def _near(colours: Array, point: Array | tuple[float, float], reach: float) -> Array:
    """1 at the point, and a half at `reach` from it."""
    squares = np.square(colours[0] - float(point[0])) + np.square(colours[1] - float(point[1]))
    return reach**4 / (reach**4 + squares * squares)
