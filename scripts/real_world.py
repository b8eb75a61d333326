"""Prints how `night` copes with what real cameras and real light do to a picture.

    .venv/bin/python scripts/real_world.py DATA [noise] [light]

docs/architecture.md describes DATA. The part on noise needs ffmpeg.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np
from quality import table

sys.path.insert(0, str(Path(__file__).parents[1]))

from retinex_stream import Enhancer
from retinex_stream.core.frame import Array
from tests.support import footage, lighting, scenes, truth
from tests.support.cameras import CAMERAS, Camera

HQDN3D = ((1, 4), (2, 8), (4, 6), (4, 12), (8, 12))  # strengths in space and in time


class Hqdn3d:
    """FFmpeg's denoiser in 16 bits, or with no strengths nothing. The score forgives the gain."""

    def __init__(self, *strengths: int) -> None:
        self._filter = "hqdn3d={0}:{0}:{1}:{1}".format(*strengths) if strengths else "null"

    def stream(self, frames: Iterable[av.VideoFrame]) -> Iterator[Array]:
        pictures = np.array([frame.to_ndarray(format="rgb24") for frame in frames])
        size, chain = "{2}x{1}".format(*pictures.shape), f"format=yuv444p16le,{self._filter}"
        command = f"ffmpeg -f rawvideo -pix_fmt rgb24 -s {size} -i - -vf {chain} "
        command += "-f rawvideo -pix_fmt rgb48le -"
        done = subprocess.run(
            command.split(), input=pictures.tobytes(), capture_output=True, check=True
        )
        return iter(np.frombuffer(done.stdout, "<u2").reshape(pictures.shape) / np.float32(257))


def noise(data: Path) -> None:
    def row(name: str, clips: list[Any]) -> list[str]:
        plain = truth.scores(Hqdn3d, clips).psnr
        rival = max(truth.scores(partial(Hqdn3d, *pair), clips).psnr for pair in HQDN3D)
        live, best = (truth.scores(partial(Enhancer, preset=p), clips) for p in (None, "best"))
        decibels = (f"{psnr:.2f}" for psnr in (plain, rival, live.psnr, best.psnr))
        return [name, *decibels, f"{live.ssim:.3f}", f"{live.colour:.2f}"]

    clean = truth.clean_clips(data / "clean")
    rows = (row(name, truth.filmed_clips(clean, camera)) for name, camera in CAMERAS.items())
    header = ["camera", "input", "hqdn3d at its best", "night", "best", "SSIM", "colour"]
    table(header, [row("a real sensor", truth.burst(data / "burst"))])
    table(header, rows)


def light(data: Path) -> None:
    photos = [footage.photo(path) for path in sorted((data / "lol/eval15/high").iterdir())]
    kinds = {"white_balance=0": {"white_balance": 0}, "default": {}, "webcam": {"preset": "webcam"}}

    def cast(gains: Any, **options: Any) -> float:
        pairs = ((Enhancer(**options)(scenes.codes(0.53 * p * gains)), p) for p in photos)
        return float(np.mean([lighting.degrees(*pair) for pair in pairs]))

    lights = ({"white": (1, 1, 1)} | lighting.LIGHTS).items()
    rows = ([name, *(cast(gains, **kind) for kind in kinds.values())] for name, gains in lights)
    table(["cast left, in degrees", *kinds], rows)

    def bands(clip: list[Array], hertz: int, fps: float) -> float:
        """What the bands do to a moving picture's rows, over that without the option."""
        films = [Camera(gain=0.8).film(p)[0] for p in (lighting.banded(clip, hertz, fps), clip)]
        depths = []
        for share in (1, 0):
            results = (Enhancer(deflicker=share).stream(film) for film in films)
            lit, even = (np.array([footage.rgb(f).mean(axis=(1, 2)) for f in r]) for r in results)
            depths.append(lighting.rolling((lit / even)[..., None, None]))
        return depths[0] / depths[1]

    clean = truth.clean_clips(data / "clean")
    cases = ((100, 30), (100, 24.5), (120, 25))
    rows = ([f"{a} Hz at {b} fps", np.mean([bands(c, a, b) for c in clean])] for a, b in cases)
    table(["mains bands", "left"], rows)


def main() -> None:
    parts = {"noise": noise, "light": light}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    for name in arguments.parts or parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
