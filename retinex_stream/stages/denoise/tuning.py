"""The denoiser's constants. scripts/fit_denoiser.py fits them on made-up scenes and cameras."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass
class Tuning:
    quiet_share: float = 0.3
    calm: float = 1.8
    calm_frozen: float = 3.0
    calm_alone: float = 1.8
    tail: float = 4.0
    frozen: float = 0.92
    still_leeway: float = 0.99
    stillness: float = 0.19
    settling: float = 0.7
    of_echo: float = 1.6
    shaken_off: float = 0.7
    beyond_frame: float = 1.5
    unevenness: float = 2.0
    coarsening: float = 0.5
    misfit: float = 0.08

    quiet: float = 0.3
    good: float = 1.6
    moving: float = 12.0
    stiffness: float = 20.0
    coarseness: float = 0.68
    alike: float = 0.25

    memory: float = 1.2
    rounding: float = 0.37
    jumping: float = 0.6
    flip: float = 1.2
    outlier: float = 4.5
    fine_tolerance: float = 1.1
    coarse_tolerance: float = 2.0
    fine_caution: float = 1.0
    coarse_caution: float = 0.7
    area_limit: float = 10.0
    fine_of_coarse: float = 0.36
    coarse_of_fine: float = 0.3
    of_luma: float = 0.5
    learning: float = 2.4
    most_own: float = 5.0
    refresh: float = 4.0
    smoothing_ahead: float = 0.7
    join_caution: float = 1.0
    leeway: float = 0.96

    luma_0: float = 0.95
    luma_1: float = 1.6
    luma_2: float = 1.6
    luma_3: float = 1.2
    luma_quick: float = 1.0
    bend: float = 0.5
    rest: float = 1.0
    chroma_0: float = 8.0
    chroma_1: float = 4.0


TUNING = Tuning()

# The constants that are fitted, each with the range in which it still means what it says.
FITTED = {
    "luma_0": (0.7, 3),
    "luma_1": (1, 3),
    "luma_2": (1, 3),
    "rest": (0.5, 3),
    "fine_tolerance": (0.7, 2),
    "fine_caution": (0.4, 4),
    "coarse_tolerance": (0.7, 3),
    "coarse_caution": (0.2, 4),
    "still_leeway": (0.1, 1),
    "fine_of_coarse": (0.05, 1),
    "coarse_of_fine": (0.05, 1),
    "calm": (1.3, 6),
    "calm_frozen": (1, 10),
    "frozen": (0.1, 4),
    "of_echo": (0.8, 2),
    "shaken_off": (0.3, 1),
    "moving": (3, 60),
    "stiffness": (3, 200),
    "good": (0.7, 2),
    "coarseness": (0.2, 1),
    "rounding": (0.3, 0.7),
    "stillness": (0.1, 0.6),
}
FITTED_AHEAD = {"smoothing_ahead": (0.3, 1.5), "leeway": (0.4, 4), "join_caution": (0.2, 4)}
