"""Prints what a frame costs on one thread, in yardsticks, with the kernels held to AVX2.

    .venv/bin/python scripts/speed.py [VIDEO...] [--rounds 9]

`night` is timed on each video at four sizes, and the other methods on the first at 1080p. Without
any it times the demo scene.
"""

from __future__ import annotations

import argparse
import os
import re
from itertools import islice
from pathlib import Path
from typing import Any

from llvmlite.binding import get_host_cpu_features

# numba reads this as it is imported.
os.environ["NUMBA_CPU_FEATURES"] = re.sub(
    r"\+(avx512|avx10|evex512)", r"-\1", get_host_cpu_features().flatten()
)

from retinex_stream import FileSource, Frame
from retinex_stream.apps import bench
from retinex_stream.engine.settings import resolve_settings
from retinex_stream.media.geometry import resize
from retinex_stream.methods import METHODS
from retinex_stream.methods.poisson.fftw_plans import row_plans

SIZES, HD = ("360p", "720p", "1080p", "4k"), (1920, 1080)
ON_YUV, ON_RGB = ("best", "msrcr", "evs", "msrcp", "lime", "srie"), ("msrcr", "pde")
FRAMES = 24  # which are played there and back


def footage(video: str | None, size: tuple[int, int]) -> list[Frame]:
    if video is None:
        return bench.footage(size, None)
    source = FileSource(video, audio=False)
    try:
        return [resize(frame, *size) for frame in islice(source, FRAMES)]
    finally:
        source.close()


def yardsticks(name: str, frames: list[Frame], rounds: int, rgb: bool = False) -> float:
    """Over bursts of a second of video, since `night` measures only now and then."""
    settings = resolve_settings(*((name, None) if name in METHODS else (None, name)), {})
    job = bench.enhancing(settings, frames, 1, rgb)
    jobs: dict[str, Any] = {"ours": lambda: [job() for _ in range(32)], "it": bench.yardstick()}
    seconds = bench.race(jobs, rounds)
    return seconds["ours"] / 32 / seconds["it"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="*", metavar="VIDEO")
    parser.add_argument("--rounds", type=int, default=9)
    arguments = parser.parse_args()
    videos, rounds = arguments.videos or [None], arguments.rounds

    yardstick = bench.race({"it": bench.yardstick()}, rounds)["it"]
    print(f"{bench.processor_name()}; a yardstick is {1000 * yardstick:.1f} ms\n")
    print(f"| `night` on | {' | '.join(SIZES)} |\n|---{'|---' * len(SIZES)}|")
    for video in videos:
        clips = (footage(video, bench.parse_size(size)) for size in SIZES)
        cells = (f"{yardsticks('night', frames, rounds):.2f}" for frames in clips)
        print(f"| {Path(video or 'demo').stem} | {' | '.join(cells)} |", flush=True)
    frames = footage(videos[0], HD)
    row_plans(HD[0]).measure()  # as `pde` does by itself, some seconds into a video
    print("\n| filter | frame | yardsticks |\n|---|---|---|")
    for kind, names in (("YUV 4:2:0", ON_YUV), ("RGB", ON_RGB)):
        for name in names:
            cost = yardsticks(name, frames, rounds, rgb=kind == "RGB")
            print(f"| `{name}` | {kind} | {cost:.2f} |", flush=True)


if __name__ == "__main__":
    main()
