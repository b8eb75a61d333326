"""Decide: from the measured noise to the settings of every kernel. It needs no picture."""

from __future__ import annotations

from math import exp, sqrt
from typing import NamedTuple

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.runtime.int_vectors import ONE
from retinex_stream.stages.denoise import spectrum
from retinex_stream.stages.denoise.noise import Noise
from retinex_stream.stages.denoise.readings import KNOTS
from retinex_stream.stages.denoise.search import SIDE
from retinex_stream.stages.denoise.temporal import TABLE_SHIFT
from retinex_stream.stages.denoise.tuning import TUNING

LEVELS = 4  # of the spatial filter
Fields = dict[str, float]  # of a kernel's record

# Levels of deviation that each level of the spatial filter takes out at denoise 0.5, for the steps
# of rounding and compression, which no average removes. Gain shows them most near black.
_STEPS = ((0.08, 0.05, 0.04, 0.03, 0.02), (0.5, 0.2, 0.15, 0.1, 0.05))
_BLACK_STEPS = ((0.7, 0.6, 0.46, 0.3, 0.1), (0, 0, 0, 0, 0))
_NEAR_BLACK = 14.0  # levels
_QUICK_STEPS = 2.0  # times those, for the one band of `finest`
_CODES = (np.arange(ONE >> TABLE_SHIFT) + 0.5) * (1 << TABLE_SHIFT)
_LARGE, _HUGE = 800_000, 1_200_000  # pixels, from which a frame may be halved; and is quick anyway
# The noise's energy at a scale of 2 pixels over that at 4: 1 if it is white. Between the two, a
# frame is treated as the last one was.
_COARSE, _FINE = 0.32, 0.4
_FAINT = 0.4  # levels of noise whose scale does not matter


class Course(NamedTuple):
    """What is asked for, and what else has been seen."""

    amount: float
    pulse: float  # levels by which a codec's keyframes change a still scene
    is_thorough: bool  # for later frames, and so with no short cuts
    is_halved: bool  # the frame that is planned for is half the size of the video


class DenoisePlan(NamedTuple):
    """Pairs are for luma and for chroma."""

    searches: list[Fields]  # `Searching`, for each halving
    noise: Array  # two tables: see `Evidence`
    places: Array  # see `Noise`
    weighing: list[Fields]  # two `Weighing`
    joining: list[Fields]  # the same for the join with later frames
    limits: list[list[Fields]]  # two lists of `Limits`, for each level
    finest: list[Fields]  # two `Limits`, for what lies beyond a halved frame
    is_quick: bool  # luma's finest level has no search of its own, and one band
    alike: float  # see `Warping`
    hot: int  # see `Tracking`


def is_worth_halving(noise: Noise, pixels: int, is_halved: bool) -> bool:
    """For a video of so many pixels, whose noise was measured with or without halving."""
    if pixels <= _LARGE:
        return False
    finer, coarser = (spectrum.HAAR[1::2] @ noise.mixtures[0])[1 - is_halved :][:2].tolist()
    return noise.sigmas[0] < _FAINT or finer < (_FINE if is_halved else _COARSE) * coarser


def decide(noise: Noise, course: Course, wide: Frame) -> DenoisePlan:
    """For frames like `wide`."""
    pulse = course.pulse
    unit, variances = wide.codes_per_level, noise.mixtures.sum(axis=1) + 1e-9
    shares = noise.mixtures / variances[:, None]
    halved = shares @ spectrum.HALVED.T
    is_quick = not course.is_thorough and wide.width * wide.height > _HUGE
    jumping = TUNING.jumping * (1 - noise.dither)
    searches = []
    for level, share in enumerate(halved[0].tolist()):
        floor = TUNING.rounding**2 / 4**level + (jumping**2 + pulse**2) * 0.8**level
        misfit = (share * variances[0] + floor) * unit**2
        # Coarse noise looks more like a shifted edge than its variance says.
        alike = (
            misfit * (4 * halved[0, min(level + 1, 4)] / (share + 1e-9) + 1e-3) ** TUNING.coarseness
        )
        searches.append(
            {
                "quiet": TUNING.quiet * misfit * SIDE**2,
                "good": TUNING.good * misfit * SIDE**2,
                "moving": TUNING.moving * alike,
                "stiffness": TUNING.stiffness * alike,
            }
        )
    shape = np.interp((_CODES - wide.black) / unit, KNOTS, noise.shape)
    weighing = [_weighing(noise, kind, shares[kind], pulse, unit) for kind in (0, 1)]
    return DenoisePlan(
        searches=searches,
        noise=np.outer(variances * unit**2, shape),
        places=noise.places,
        weighing=weighing,
        joining=[_joining(fields) for fields in weighing],
        limits=[_limits(noise, kind, course, wide, is_quick) for kind in (0, 1)],
        finest=[_finest(noise, kind, course.amount, wide) for kind in (0, 1)],
        is_quick=is_quick,
        alike=TUNING.alike * (4 if is_quick else 1),  # vectors from half size are less sure
        hot=round(unit * (2 * sqrt(variances[0]) + 2)),
    )


def pace(amount: float, interval: float, averaged: int) -> tuple[float, float]:
    """`most_kept` and `learning`, for a frame so many seconds after so many others."""
    learning = min(max(TUNING.learning * interval, 1 / (averaged + 2)), 0.25)
    return exp(-interval / (TUNING.memory * amount)), learning if averaged else 0.0


def _joining(weighing: Fields) -> Fields:
    """Two means differ by more than their variances say, as both have followed wrong vectors."""
    loosened = ("fine_tolerance", "coarse_tolerance", "in_area")
    caution = ("fine_caution", "coarse_caution")
    return (
        weighing
        | {name: TUNING.leeway * weighing[name] for name in loosened}
        | {name: TUNING.join_caution * weighing[name] for name in caution}
        | {"most_kept": 1}
    )


def _weighing(noise: Noise, kind: int, shares: Array, pulse: float, unit: float) -> Fields:
    in_coarse = min(max(float(shares @ spectrum.HALVED[2]), 0.05), 0.8)
    undithered = 1 - noise.dither
    jumping = (TUNING.jumping * undithered * unit) ** 2
    rounding = (TUNING.rounding * unit) ** 2
    largest = noise.sigmas[kind] * sqrt(noise.shape.max() * max(noise.places.max(), 1))
    outlier = TUNING.outlier * max(largest, TUNING.rounding + undithered, 2 * pulse) * unit
    return {
        "in_fine": 1 - in_coarse,
        "in_coarse": in_coarse,
        "in_area": TUNING.area_limit * max(float(shares @ spectrum.AREA), 0.005),
        "fine_floor": rounding + jumping,
        "coarse_floor": rounding / 8 + jumping,
        "area_floor": (TUNING.flip * undithered * unit) ** 2 + rounding / 8,
        "carried": noise.carried,
        "carried_when_moving": noise.carried * (1 - TUNING.shaken_off),
        "fine_tolerance": TUNING.fine_tolerance,
        "coarse_tolerance": TUNING.coarse_tolerance,
        "fine_caution": TUNING.fine_caution,
        "coarse_caution": TUNING.coarse_caution,
        "fine_of_coarse": TUNING.fine_of_coarse,
        "coarse_of_fine": TUNING.coarse_of_fine,
        "of_luma": TUNING.of_luma,
        "per_speed": 1 / TUNING.stillness,
        "still_leeway": TUNING.still_leeway,
        "most_own": TUNING.most_own,
        "outlier": min(round(outlier), ONE // 2 - 1),
    }


def _limits(noise: Noise, kind: int, course: Course, wide: Frame, is_quick: bool) -> list[Fields]:
    if kind:
        is_quick, smoothing, strengths = True, 1.0, (TUNING.chroma_0, *[TUNING.chroma_1] * 3)
    else:
        smoothing = TUNING.smoothing_ahead if course.is_thorough else 1
        first = TUNING.luma_quick if is_quick else TUNING.luma_0
        strengths = (first, TUNING.luma_1, TUNING.luma_2, TUNING.luma_3)
    found, shares = [], noise.mixtures[kind] / (noise.mixtures[kind].sum() + 1e-9)
    for level, (edges, rest) in enumerate((spectrum.bands(LEVELS, is_quick) @ shares).tolist()):
        strength = (2 * course.amount) ** 2 * smoothing * strengths[level]
        scale = course.amount * (_QUICK_STEPS if is_quick and not level + kind else 1)
        found.append(
            {
                "of_variance": strength * edges,
                "of_variance_in_rest": strength * rest * TUNING.rest,
                **_steps(noise, kind, level + course.is_halved, scale, wide),
            }
        )
    return found


def _finest(noise: Noise, kind: int, amount: float, wide: Frame) -> Fields:
    """Its noise is not measured, and is taken to go on falling from the half's finest scales."""
    variance = TUNING.beyond_half * float(spectrum.HAAR[1] @ noise.mixtures[kind])
    variance += noise.dither * TUNING.rounding**2
    fields = _steps(noise, kind, 0, amount * (1 if kind else _QUICK_STEPS), wide)
    strength = (2 * amount * wide.codes_per_level) ** 2 * (TUNING.chroma_1 if kind else 1)
    return fields | {"steps": fields["steps"] + strength * variance}


def _steps(noise: Noise, kind: int, level: int, amount: float, wide: Frame) -> Fields:
    unit = wide.codes_per_level
    dark = (2 * amount * unit * (1 - noise.dither) * _BLACK_STEPS[kind][level]) ** 2
    slope = -dark / (_NEAR_BLACK * unit)
    return {
        "steps": (2 * amount * unit * _STEPS[kind][level]) ** 2,
        "black_steps": dark - slope * wide.black,
        "of_code": slope,
    }
