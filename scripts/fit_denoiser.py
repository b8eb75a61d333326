"""Fits the denoiser's constants on staged clips, each filmed by a random camera.

    .venv/bin/python scripts/fit_denoiser.py [--rounds 2] [--clips 48] [NAME ...]

It prints the values for stages/denoise/tuning.py, and their score on other photographs and cameras
that took no part. With `--rounds 0` it only prints that score. A score is the mean gain in luma's
PSNR over the camera's own frames, in dB. NAME limits the fit to some constants.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from retinex_stream.core.frame import Array, Frame
from retinex_stream.media.avframe import from_av
from retinex_stream.runtime.workers import ONE_THREAD
from retinex_stream.stages.denoise.denoiser import Denoiser, Foresight
from retinex_stream.stages.denoise.tuning import FITTED, FITTED_AHEAD, TUNING
from retinex_stream.stages.scene import Scene
from tests.support import cameras, scenes, staged

FITTING, HELD_OUT = (
    ("astronaut", "coffee", "camera", "grass", "brick"),
    ("chelsea", "rocket", "gravel"),
)
JUDGED = range(8, 24, 3)
AMOUNT, STEP, WORTH = 0.5, 1.35, 0.004  # the default's; a trial's factor; the dB that it must gain


class Case(NamedTuple):
    frames: list[Frame]
    truths: list[Array]


def cases(photos: tuple[str, ...], count: int, seed: int) -> list[Case]:
    found = []
    for index in range(count):
        random = np.random.default_rng([seed, index])
        clip, camera = staged.any_clip(random, photos), cameras.any_camera(random)
        frames, shown = camera.film(clip, index)
        truths = [np.float32(camera.gain * clip[shown[i]] @ scenes.LUMA) for i in JUDGED]
        found.append(Case([from_av(frame).copy() for frame in frames], truths))
    return found


def error(frames: list[Frame], truths: list[Array]) -> float:
    """In dB. An offset of the whole frame is forgiven."""
    levels = (frames[i].planes[0] / np.float32(frames[i].codes_per_level) for i in JUDGED)
    return 10 * np.log10(np.mean([np.var(a - b) for a, b in zip(levels, truths, strict=True)]))


def denoised(frames: list[Frame], looks_ahead: bool) -> list[Frame]:
    denoiser, foresight, scene, results = Denoiser(ONE_THREAD), Foresight(ONE_THREAD), Scene(1), []
    for start in range(0, len(frames), 8):
        laters = foresight.of(frames[start : start + 17], 8, AMOUNT) if looks_ahead else [None] * 8
        for frame, later in zip(frames[start:], laters, strict=False):
            scene.observe(frame, None)
            results.append(denoiser.apply(frame, AMOUNT, scene, later))
    return results


def score(given: list[Case], looks_ahead: bool = False) -> float:
    gains = (
        error(*case) - error(denoised(case.frames, looks_ahead), case.truths) for case in given
    )
    return float(np.mean(list(gains)))


def fit(names: list[str], given: list[Case], looks_ahead: bool) -> None:
    """One constant after another moves up or down, for as long as that pays."""
    best = score(given, looks_ahead) if names else 0
    for name in names:
        start, (low, high) = getattr(TUNING, name), (FITTED | FITTED_AHEAD)[name]
        for factor in (STEP, 1 / STEP):
            while (
                low <= (value := float(f"{(kept := getattr(TUNING, name)) * factor:.2g}")) <= high
            ):
                setattr(TUNING, name, value)
                if (found := score(given, looks_ahead)) < best + WORTH:
                    setattr(TUNING, name, kept)
                    break
                best = found
            if getattr(TUNING, name) != start:
                print(f"{name} = {getattr(TUNING, name)}  # was {start}; {best:.3f} dB", flush=True)
                break


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", default=[*FITTED, *FITTED_AHEAD])
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--clips", type=int, default=48)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*FITTED, *FITTED_AHEAD}:
        parser.error(f"{', '.join(sorted(unknown))}: not among the fitted constants of tuning.py")
    fitting = cases(FITTING, arguments.clips if arguments.rounds else 0, seed=1)
    for _ in range(arguments.rounds):
        for group, looks_ahead in ((FITTED, False), (FITTED_AHEAD, True)):
            fit([name for name in group if name in arguments.names], fitting, looks_ahead)
    unseen = cases(HELD_OUT, arguments.clips, seed=2)
    print(f"unseen: {score(unseen):.2f} dB live, {score(unseen, True):.2f} dB looking ahead")


if __name__ == "__main__":
    main()
