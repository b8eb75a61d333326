"""Prints the figures of contrast, steadiness and safety for `night` and its rivals.

    .venv/bin/python scripts/quality.py [DATA] [--out quality]

docs/architecture.md describes DATA. Without it, only the made-up scenes run. Needs ffmpeg.
With it, contact sheets are written too. Noise and light are in real_world.py.
"""

from __future__ import annotations

import argparse
import os
import sys
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen
from typing import Any

import av
import cv2
import numpy as np
import paper_claims
from PIL import Image, ImageDraw
from scipy.optimize import brentq

sys.path.insert(0, str(Path(__file__).parents[1]))

from retinex_stream import Enhancer, enhance
from retinex_stream.core.frame import Array
from retinex_stream.methods import method_names
from tests.support import footage, moving, people, scenes, truth


class Rival:
    """A filter on RGB arrays behind the interface of `Enhancer`."""

    def __init__(self, **_: Any) -> None:
        pass

    def process(self, frame: Array | av.VideoFrame, time: float | None = None) -> Array:
        return self.filter(frame if isinstance(frame, np.ndarray) else footage.rgb(frame))

    def stream(self, frames: Iterable[Array | av.VideoFrame]) -> Iterator[Array]:
        for frame in frames:
            if isinstance(frame, np.ndarray) and frame.ndim == 2:
                yield self.process(np.dstack([frame] * 3))[..., 1]
            else:
                yield self.process(frame)

    def filter(self, rgb: Array) -> Array:
        raise NotImplementedError


class Gamma(Rival):
    def filter(self, rgb: Array) -> Array:
        return gamma_table(0.4)[rgb]


class Clahe(Rival):
    def filter(self, rgb: Array) -> Array:
        planes = cv2.cvtColor(rgb, cv2.COLOR_RGB2YCrCb)
        planes[..., 0] = cv2.createCLAHE(2, (8, 8)).apply(planes[..., 0])
        return cv2.cvtColor(planes, cv2.COLOR_YCrCb2RGB)


class Hqdn3d(Rival):
    """FFmpeg's hqdn3d, then the gamma that makes the first frame as bright as `night` does."""

    ffmpeg: Any = None

    def filter(self, rgb: Array) -> Array:
        if self.ffmpeg is None:  # PyAV's wheel does not have the filter
            raw = "-f rawvideo -pix_fmt rgb24 -threads 1"
            command = (
                f"ffmpeg -v error -probesize 32 {raw} -s {rgb.shape[1]}x{rgb.shape[0]} -i - "
                f"-vf format=yuv444p16le,hqdn3d {raw} -flush_packets 1 -"
            )
            self.ffmpeg = Popen(command.split(), stdin=PIPE, stdout=PIPE)
            weakref.finalize(self, self.ffmpeg.communicate)
            wanted = enhance(rgb).mean()
            self.power = brentq(lambda power: gamma_table(power)[rgb].mean() - wanted, 0.02, 5)
        self.ffmpeg.stdin.write(rgb.tobytes())
        self.ffmpeg.stdin.flush()
        denoised = np.frombuffer(self.ffmpeg.stdout.read(rgb.size), np.uint8).reshape(rgb.shape)
        return gamma_table(self.power)[denoised]


def gamma_table(power: float) -> Array:
    return scenes.codes(255 * np.linspace(0, 1, 256) ** power)


FILTERS: dict[str, Callable[..., Any]] = {
    "night": partial(Enhancer, "night"),
    "gamma 0.4": Gamma,
    "CLAHE": Clahe,
    "MSRCR per frame": lambda **_: Enhancer("msrcr", smoothing=0),
    "hqdn3d + gamma": Hqdn3d,
}
STEADINESS: dict[str, Callable[[Any], Any]] = {
    "lamp": lambda make: scenes.lamp(make)[0],
    "flicker": scenes.jitter,
    "fade": partial(scenes.fade, seconds=8),
    "settling at 15 fps": partial(scenes.adaptation, rate=15),
    "at 60 fps": partial(scenes.adaptation, rate=60),
    "trail": scenes.trail,
    "clock": scenes.clock,
    "cut": lambda make: max(scenes.cut(make, mean) for mean in (8, 20, 60)),
    "flash": scenes.flash,
    "bars": scenes.bars,
}
PICTURE: dict[str, Callable[[Any], Any]] = {
    "hue of lights, in degrees": scenes.hue_shift,
    "chroma of a grey picture": scenes.infrared_chroma,
    "change in daylight, in levels": scenes.daylight_change,
    "largest step from dusk into night": partial(scenes.fade, start=130, end=10, seconds=10),
    "noise left": scenes.noise_left,
    "fine stripes kept": scenes.fine_stripes,
    "moving figure: kept / trace": scenes.walker,
    "the same over gravel, in a pan": partial(moving.walker, name="gravel", step=(0, 2.5)),
    "error in a pan over gravel": lambda make: moving.errors(
        make, moving.panned(moving.ground("gravel"), (0.7, 3.4)), slice(20, 36, 5)
    ).mean(),
}


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: Any) -> str:
        return (
            value
            if isinstance(value, str)
            else " / ".join(f"{v:.3g}" for v in np.round(np.ravel(value), 3))
        )

    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)


def contact_sheet(pictures: dict[str, Array], path: Path) -> None:
    """The pictures at full size, labelled, three to a row."""
    height, width = next(iter(pictures.values())).shape[:2]
    sheet = Image.new("RGB", (3 * width, -(-len(pictures) // 3) * height))
    for index, (label, picture) in enumerate(pictures.items()):
        corner = (index % 3 * width, index // 3 * height)
        sheet.paste(Image.fromarray(picture), corner)
        ImageDraw.Draw(sheet).text(corner, label, "yellow", font_size=max(14, height // 25))
    sheet.save(path, quality=92)


def real_clips(folder: Path, frames: int, out: Path) -> None:
    for clip in sorted(folder.iterdir()):
        figures, pictures = {}, {}
        for name, make in FILTERS.items():
            pairs = list(footage.pairs(clip, make().process, frames, every=max(1, frames // 10)))
            figures[name] = scenes.clip_figures(pairs)
            pictures |= {"input": pairs[-1][0], name: pairs[-1][1]}
        contact_sheet(pictures, out / f"{clip.stem}.jpg")
        table([clip.stem, *figures["night"]], ([n, *f.values()] for n, f in figures.items()))


def real_data(data: Path, frames: int, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    stills = {
        name: lambda rgb, make=make: make(smoothing=0).process(rgb)
        for name, make in list(FILTERS.items())[:-1]
    }

    def still_row(name: str) -> list[Any]:
        scores = [footage.lol_scores(data / "lol" / s, stills[name]) for s in ("eval15", "tune")]
        cells = (f"{psnr:.2f} / {ssim:.3f}" for psnr, ssim in scores)
        return [name, *cells, people.precision(data / "people", stills[name])]

    def contrast_row(name: str) -> list[Any]:
        kept = truth.contrasts(FILTERS[name], data)
        return [name, np.mean([*kept.values()]), min(kept.values()), min(kept, key=kept.get)]

    table(["contrast kept", "mean", "least", "in"], map(contrast_row, FILTERS))
    table(["stills", "LOL eval15", "LOL tune", "people"], map(still_row, stills))
    print(f"\npeople in the input: {people.precision(data / 'people', lambda rgb: rgb):.3f}")
    for folder in ("video", "noisy", "webcam"):
        real_clips(data / folder, frames, out)
    for path in sorted((data / "photos").iterdir()):
        picture = footage.photo(path)
        results = {name: show(picture) for name, show in stills.items()}
        contact_sheet({"input": picture, **results}, out / f"{path.stem}.jpg")
    paper_claims.report(data)
    print(f"\ncontact sheets are in {out}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, default=os.environ.get("RETINEX_TEST_DATA"))
    parser.add_argument("--out", type=Path, default=Path("quality"))
    parser.add_argument("--frames", type=int, default=150, help="from the start of each clip")
    arguments = parser.parse_args()

    rows = (
        [name, *(figure(make) for make in FILTERS.values())] for name, figure in PICTURE.items()
    )
    table(["made-up scene", *FILTERS], rows)
    live = {name: partial(Enhancer, name) for name in method_names(live_only=True)}
    live["frankle-mccann 3x3"] = partial(Enhancer, "frankle-mccann", couple="3x3")
    everything = (live | FILTERS).items()
    rows = ([name, *(figure(make) for figure in STEADINESS.values())] for name, make in everything)
    table(["steadiness", *STEADINESS], rows)
    if arguments.data:
        real_data(arguments.data, arguments.frames, arguments.out)


if __name__ == "__main__":
    main()
