"""Every constant that the denoiser's measuring and deciding are tuned by.

scripts/fit_denoiser.py fits those of FITTED on staged clips and random cameras. The others are set
by eye, or by what must stay safe: a faint figure hardly shows in a mean score.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass
class Tuning:
    # Measuring.
    quiet_share: float = 0.3  # the quantile of tiles that stands for noise
    calm: float = 1.3  # times that, up to which a tile counts as all noise
    calm_frozen: float = 3.0  # added to that where a codec has frozen some tiles
    calm_alone: float = 1.8  # the same in a frame on its own
    tail: float = 4.0  # times the mean, that one tile can add
    frozen: float = 0.92  # the share of the noise that such a codec hides, over what it shows
    most_speckled: float = 3.5  # the same for a camera that leaves specks
    beyond_frame: float = 1.5  # times what one frame holds: the most that can be noise
    unevenness: float = 6.0  # times what its light explains: the most noise at one level
    unevenness_alone: float = 1.2  # the same in a frame on its own
    coarsening: float = 0.5  # the power of its last rise by which a lone frame's noise goes on
    of_echo: float = 1.6  # the share that carries over, over that of the change from the mean
    shaken_off: float = 0.7  # of that share, which motion turns into fresh noise
    misfit: float = 0.2  # the share of a picture's detail that a wrong vector may leave as change
    settling: float = 0.7  # a shot's n-th reading counts n to the minus this

    # Motion, in variances of the noise: see `Searching`.
    quiet: float = 0.3
    good: float = 1.6
    moving: float = 12.0
    stiffness: float = 20.0
    coarseness: float = 0.68  # the power by which coarse noise raises the last two
    alike: float = 0.25  # see `Warping`

    # Time: see `Weighing`.
    memory: float = 1.2  # seconds over which a pixel is averaged, at denoise 1
    rounding: float = 0.37  # levels of noise that every picture has
    jumping: float = 0.6  # levels by which a codec's blocks jump, where it has flattened the grain
    # Levels. There, blocks also flip between neighbouring codes; taken for motion, each flip would
    # pop up under the gain. More than this makes moving gradients lag.
    flip: float = 1.2
    outlier: float = 4.5  # σ
    area_limit: float = 7.0  # variances of an area's mean, from which it has changed
    fine_tolerance: float = 1.1
    coarse_tolerance: float = 2.0
    fine_caution: float = 1.0
    coarse_caution: float = 0.94
    fine_of_coarse: float = 0.49
    coarse_of_fine: float = 0.3
    of_luma: float = 0.5
    stillness: float = 0.19  # samples a frame, under which a block counts as still
    still_leeway: float = 0.73
    learning: float = 2.4  # each second
    most_own: float = 5.0
    refresh: float = 4.0  # levels: the largest change that a keyframe is blamed for

    # Space: times the noise that is left on each level, at denoise 0.5.
    luma_0: float = 1.4
    luma_1: float = 1.7
    luma_2: float = 2.0
    luma_3: float = 1.6
    luma_quick: float = 1.2  # in place of the first, for `finest`
    beyond_half: float = 0.6  # the noise beyond a halved frame, over that of its own finest scale
    chroma_0: float = 5.0
    chroma_1: float = 4.0  # and the coarser ones
    rest: float = 1.0  # on the third band

    # With later frames.
    smoothing_ahead: float = 0.85  # on luma
    leeway: float = 0.75  # on the tolerances, between the two means
    join_caution: float = 1.0  # on the cautions


TUNING = Tuning()

# Each with its range. Less smoothing than these allow scores a little better, and looks grainier.
FITTED = {
    "luma_0": (1.3, 3),
    "luma_1": (1.5, 3),
    "luma_2": (1.5, 3),
    "rest": (0.5, 3),
    "fine_tolerance": (0.7, 2),
    "fine_caution": (0.4, 4),
    "coarse_tolerance": (0.7, 3),
    "coarse_caution": (0.2, 4),
    "still_leeway": (0.1, 0.75),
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
FITTED_AHEAD = {"smoothing_ahead": (0.8, 1.5), "leeway": (0.4, 4), "join_caution": (0.2, 4)}
