"""The tone curve of the whole scene, which the local curves stay close to."""

from __future__ import annotations

from math import sqrt

import numpy as np

from retinex_stream.methods.night.curves import SPANS, SceneCurve
from retinex_stream.methods.night.decide import Exposure

_HEADROOM, _SKY = 1.1, 0.82  # over the brightest spots
_BLACK = 33.0  # the level up to which a result looks black
_LOG_OFFSET = 3.0  # levels
_BY_RESULT = 0.6  # knots are spread evenly over this mix of the result's levels and the input's
_PLACES = np.linspace(0, 1, SPANS + 1)
_SAMPLES = np.linspace(0, 1, 65) ** 3  # of the curve, densest where it bends


def scene_curve(exposure: Exposure, flicker: float) -> SceneCurve:
    """For a frame whose levels, times `flicker`, are those that were measured."""
    look, given = exposure.look, exposure.white * _SAMPLES
    above = np.log2(flicker * given + _LOG_OFFSET) - exposure.key
    local = exposure.stops - exposure.compression * np.minimum(above, look.dimming * above)
    gain = flicker * 2 ** np.minimum(np.maximum(local, 0), exposure.most_stops)
    power = look.hardness
    lifted = given * gain / (1 + (gain**power - 1) * _SAMPLES**power) ** (1 / power)
    places = exposure.white * _PLACES
    knots = np.interp(places, given + _BY_RESULT * (lifted - given), given)
    levels = knots + (places - knots) / _BY_RESULT
    runs, rises, middles = knots[1:] - knots[:-1], levels[1:] - levels[:-1], knots[1:] + knots[:-1]
    slopes = ((levels[1:] + levels[:-1]) / middles) ** look.detail * (1 + exposure.crispness)
    steeper = np.maximum(slopes * runs - rises, 0) * _unit(middles / look.visible - 1)
    # The brightest levels are the fog itself, where more contrast would only show bands.
    foggy = np.minimum(knots[1:] + runs - exposure.fog, _SKY * exposure.peak - knots[:-1])
    steeper += exposure.clearing * runs * _unit(foggy / runs)
    # Levels beyond the brightest spots have too little detail to take room from the others.
    steeper *= _unit((_HEADROOM * exposure.peak / flicker - knots[:-1]) / runs)
    return SceneCurve(knots=knots, levels=levels, steeper=steeper)


def last_black(curve: SceneCurve, toe: float) -> float:
    """The highest level that still comes out black, under the curve's first span and the toe."""
    level = _BLACK * float(curve.knots[1] / curve.levels[1])
    return level / 2 + sqrt(level * (level / 4 + toe))


def _unit(values: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(values, 0), 1)
