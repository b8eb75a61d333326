"""Times retinex-stream beside its peers in one run, taking turns.

    .venv/bin/python scripts/peers.py VIDEO [PART...]

VIDEO should be real 1080p night footage. The parts are filters, threads, scaling, job, startup
and profile. `filters` needs Debian's gstreamer1.0-tools and gstreamer1.0-opencv, and ffmpeg.
"""

from __future__ import annotations

import argparse
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import cv2
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from scipy.fft import dctn, idctn

from retinex_stream.apps import bench as benchmark
from retinex_stream.core.frame import Array, Frame
from retinex_stream.engine.settings import resolve_settings
from retinex_stream.kernels.convert import to_rgb
from retinex_stream.runtime import compiler, jit
from retinex_stream.runtime.routine import Routine
from retinex_stream.runtime.workers import Workers

HD, UHD = (1920, 1080), (3840, 2160)
COMMAND = [sys.executable, "-m", "retinex_stream"]
CHAIN = "hqdn3d,eq=gamma=2.5"
ENCODER = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "20"]
OURS = {
    "night": {},
    "msrcp": {},
    "msrcr": {},
    "lime": {},
    "nrcir": {},
    "frankle-mccann": {"couple": "3x3"},
    "msrcr-halo": {},
    "pde": {},
}


def ours(method: str, frames: Sequence[Frame], count: int = 1, **options: Any) -> Callable[[], Any]:
    settings = resolve_settings(method, None, OURS[method] | options)
    return benchmark.enhancing(settings, frames, count)


def opencv_msrcr(rgb: Array) -> Array:
    """As most tutorials write it, with the same σ as ours."""
    image = rgb.astype(np.float32) + 1
    blurs = (cv2.GaussianBlur(image, (0, 0), c / np.sqrt(2)) for c in (15, 80, 250))
    response = np.log(image) - sum(map(np.log, blurs)) / 3
    response *= np.log(125 * image / image.sum(axis=2, keepdims=True))
    low, high = np.percentile(response, [1, 99], axis=(0, 1))
    return np.clip(255 * (response - low) / (high - low), 0, 255).astype(np.uint8)


def scipy_pde(rgb: Array) -> Array:
    image = np.moveaxis(rgb, 2, 0).astype(np.float32)
    field = np.zeros_like(image)
    for axis in (1, 2):
        steps = np.diff(image, axis=axis)
        field -= np.diff(steps * (np.abs(steps) >= 4), axis=axis, prepend=0, append=0)
    down, across = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in image.shape[1:])
    eigenvalues = (down[:, None] + across).astype(np.float32)
    eigenvalues[0, 0] = np.inf
    solution = idctn(dctn(field, axes=(1, 2)) / eigenvalues, axes=(1, 2))
    across_plane = {"axis": (1, 2), "keepdims": True}
    solution *= image.std(**across_plane) / solution.std(**across_plane)
    return np.clip(solution + image.mean(**across_plane), 0, 255).astype(np.uint8)


def running(*command: Any, **keywords: Any) -> Callable[[], Any]:
    return partial(
        subprocess.run, list(map(str, command)), check=True, capture_output=True, **keywords
    )


def timed(job: Callable[[], Any]) -> float:
    start = perf_counter()
    job()
    return perf_counter() - start


def filters(video: str, folder: Path) -> None:
    frames = benchmark.footage(HD, video)
    rgb = to_rgb(frames[0]).to_array()
    (folder / "frames.rgb").write_bytes(rgb.tobytes() * 3)
    (folder / "frames.yuv").write_bytes(b"".join(p.tobytes() for f in frames for p in f.planes) * 8)
    gstreamer = ["gst-launch-1.0", "filesrc", f"location={folder / 'frames.rgb'}", "!"]
    gstreamer += ["rawvideoparse", "width=1920", "height=1080", "format=rgb", "!"]
    ffmpeg = [
        "ffmpeg",
        "-filter_threads",
        "1",
        "-s",
        "1920x1080",
        "-i",
        folder / "frames.yuv",
        "-vf",
    ]
    jobs = {
        "CLAHE (the yardstick)": benchmark.yardstick(),
        "copying an RGB frame": partial(np.copyto, np.empty_like(rgb), rgb),
        **{method: ours(method, frames) for method in OURS},
        "OpenCV GaussianBlur MSRCR": partial(opencv_msrcr, rgb),
        "SciPy dctn Poisson solve": partial(scipy_pde, rgb),
        "gstreamer": running(*gstreamer, "retinex", "method=multiscale", "!", "fakesink"),
        "gstreamer idle": running(*gstreamer, "fakesink"),
        "ffmpeg": running(*ffmpeg, CHAIN, "-f", "null", "-"),
        "ffmpeg idle": running(*ffmpeg, "null", "-f", "null", "-"),
    }
    seconds = benchmark.race(jobs, rounds=9)
    for name, program, count in (
        ("GStreamer retinex, multiscale", "gstreamer", 3),
        (f"FFmpeg {CHAIN}", "ffmpeg", 8 * len(frames)),
    ):
        seconds[name] = (seconds.pop(program) - seconds.pop(f"{program} idle")) / count
    for name, cost in seconds.items():
        print(f"{name:<32}{1000 * cost:9.1f} ms{cost / seconds['CLAHE (the yardstick)']:8.2f}")


def stolen_ticks() -> int:
    """Time for which a virtual machine's host has withheld its cores; 0 where that is unknown."""
    counters = Path("/proc/stat")
    return int(counters.read_text().split()[8]) if counters.exists() else 0


def threads(video: str, folder: Path) -> None:
    frames = benchmark.footage(HD, video)
    jobs = {method: {n: ours(method, frames, n) for n in (1, 2)} for method in OURS}
    rounds: dict[str, list[tuple[float, bool]]] = {method: [] for method in OURS}
    for _ in range(80):
        for method, pair in jobs.items():
            before, seconds = stolen_ticks(), benchmark.race(pair, rounds=1)
            rounds[method].append((seconds[1] / seconds[2], stolen_ticks() == before))
    print("speed on two threads   all rounds   rounds in which the host gave both cores")
    for method, found in rounds.items():
        whole = [ratio for ratio, is_whole in found if is_whole]
        figures = f"{median(ratio for ratio, _ in found):17.2f}{median(whole or [0]):13.2f}"
        print(f"{method:<16}{figures} ({len(whole)} of {len(found)})")


def scaling(video: str, folder: Path) -> None:
    frames, large = benchmark.footage(HD, video), benchmark.footage(UHD, video)
    black = [
        replace(
            f,
            planes=tuple(np.full_like(p, v) for p, v in zip(f.planes, (16, 128, 128), strict=True)),
        )
        for f in frames
    ]
    noisy = benchmark.footage(HD, None)
    columns = ("yardsticks", "cost of 4K", "of black", "of grain")
    print("method          " + "".join(f"{column:>14}" for column in columns))
    for method in OURS:
        jobs = {"one": ours(method, frames)}
        jobs |= {
            "4k": ours(method, large),
            "black": ours(method, black),
            "noisy": ours(method, noisy),
        }
        jobs |= {"yardstick": benchmark.yardstick()}
        seconds = benchmark.race(jobs, rounds=15)
        one = seconds["one"]
        ratios = [one / seconds["yardstick"]]
        ratios += [seconds[name] / one for name in ("4k", "black", "noisy")]
        print(f"{method:<16}" + "".join(f"{ratio:14.2f}" for ratio in ratios), flush=True)
    jobs = {
        sigma: ours("msrcr", frames, sigmas=[sigma, 5 * sigma, 16 * sigma])
        for sigma in (11, 44, 176)
    }
    seconds = benchmark.race(jobs, rounds=15)
    print("msrcr at 4 and 16 times the σ:", *(f"{seconds[s] / seconds[11]:.2f}" for s in (44, 176)))


def job(video: str, folder: Path) -> None:
    jobs = {
        "retinex-stream": running(*COMMAND, "enhance", video, folder / "ours.mp4", "-y"),
        "ffmpeg": running("ffmpeg", "-y", "-i", video, "-vf", CHAIN, *ENCODER, folder / "ff.mp4"),
    }
    jobs["retinex-stream"]()  # compiles
    rounds = [{name: timed(work) for name, work in jobs.items()} for _ in range(7)]
    for name in jobs:
        print(f"{name:<16}{median(turn[name] for turn in rounds):6.1f} s")
    ratios = sorted(turn["retinex-stream"] / turn["ffmpeg"] for turn in rounds)
    print(f"ours over FFmpeg's: {median(ratios):.2f}, from {ratios[0]:.2f} to {ratios[-1]:.2f}")


def startup(video: str, folder: Path) -> None:
    short = running(*COMMAND, "enhance", video, folder / "one.mp4", "-y", "--duration", "0.01")
    seconds = benchmark.race({"--help": running(*COMMAND, "--help"), "one frame": short}, rounds=7)
    cold = {**os.environ, "RETINEX_CACHE_DIR": str(folder / "cache")}
    second = running(*COMMAND, "enhance", video, folder / "cold.mp4", "--duration", "0.1", env=cold)
    for name, cost in {**seconds, "three frames, cold cache": timed(second)}.items():
        print(f"{name:<28}{cost:6.2f} s")


def profile(video: str, folder: Path) -> None:
    """Each kernel's share of the time, and the vector registers that it compiled to."""
    spent: Counter[str] = Counter()

    call_kernel = jit.Kernel.__call__

    @cache
    def label(kernel: jit.Kernel[..., Any], layout: Any) -> str:
        build_entry = partial(layout.build_entry, kernel.takes_scratch)
        with global_compiler_lock:
            kinds = layout.kinds(kernel.takes_scratch)
            module, _ = compiler.optimised(kernel.function, kinds, build_entry, "entry")
            code = compiler.target_machine().emit_assembly(module)
        widest = next((r for r in ("zmm", "ymm", "xmm", ".4s") if r in code), "scalar")
        calls_libm = re.search(r"\b(log|exp|pow|floor|ceil)2?f?\b", code)
        return f"{kernel.name} ({widest}{', libm' if calls_libm else ''})"

    def call_and_time(kernel: jit.Kernel[..., Any], *arguments: Any) -> Any:
        name, start = label(kernel, kernel._step(arguments)[0].layout), perf_counter()
        result = call_kernel(kernel, *arguments)
        spent[name] += perf_counter() - start
        return result

    def step_by_step(workers: Workers, routine: Routine, planes: Any = None) -> None:
        for kernel, rows, arguments in routine.calls(planes or {}):
            kernel(*arguments, 0, rows)

    jit.Kernel.__call__, Workers.run = call_and_time, step_by_step  # type: ignore[assignment, method-assign]
    frames = benchmark.footage(HD, video)
    for method in OURS:
        work = ours(method, frames)
        work(), work()
        spent.clear()
        total = sum(timed(work) for _ in range(50))
        shares = [*spent.most_common(6), ("Python, NumPy and FFTW", total - spent.total())]
        print(f"{method}: " + ", ".join(f"{name} {cost / total:.0%}" for name, cost in shares))


def main() -> None:
    parts = {part.__name__: part for part in (filters, threads, scaling, job, startup, profile)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video")
    parser.add_argument("parts", nargs="*", metavar="PART")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    if len(arguments.parts) != 1:  # `profile` must be the first to compile, so each gets a process
        for name in arguments.parts or parts:
            subprocess.run([sys.executable, __file__, arguments.video, name], check=True)
        return
    print(f"\n{arguments.parts[0]}, on {benchmark.processor_name()}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        parts[arguments.parts[0]](arguments.video, Path(folder))


if __name__ == "__main__":
    main()
