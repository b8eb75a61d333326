"""How many 720p15 RTSP cameras `serve` carries with under 1% of their frames dropped.

Run it from a clone, on Linux, with the development extra and GStreamer's RTSP server installed:

    python scripts/capacity.py --clip night.mp4

A clip is encoded once, as a camera would, and a server on loopback replays it to every camera.
While they are watched, a frame counts as dropped unless it reaches the viewer, which asks for
pictures as the page does on a 1920x1080 screen, but decodes none.
Both run on the same cores as `serve`.
For `unwatched`, the result is a camera's CPU time over that of FFmpeg, which only decodes it.
`--checkout` measures the `serve` of another clone, with this one's Python and dependencies.
"""

import argparse
import asyncio
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
import psutil

from retinex_stream.core.frame import Frame
from retinex_stream.media.avframe import to_av
from retinex_stream.sources.inputs import open_live

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.support.rtsp import start_script, wait_until
from tests.support.served import Served, configured, watch_like_the_page

ROOT = Path(__file__).resolve().parents[1]
WIDTH, HEIGHT, FPS = 1280, 720, 15
BIT_RATE = 2_000_000  # a usual setting for a 720p camera
KEYFRAME_SECONDS, CLIP_SECONDS = 2, 8
ALLOWED_LOSS = 0.01
SETTLING = 4  # seconds
FIRST_TRY, UNWATCHED = 4, 4  # cameras
USABLE = 0.85  # of the cores, as a guess at what to try next
USES = {  # what the viewer asks for, if there is one
    "grid": {"video": True},  # as wide as the page would ask for
    "grid-jpeg": {"video": False},
    "grid-640": {"width": 640},  # as on a larger screen
    "full-size": {"width": WIDTH},
    "recorded": None,
    "unwatched": None,
}


class Trial(NamedTuple):
    lost: float  # the share of frames
    cores: float  # in use


def encode_clip(clip: str, path: Path) -> None:
    source = open_live(clip, realtime=False)
    frames = (item for item in source if isinstance(item, Frame))
    with av.open(path, "w", format="h264") as output:
        options = {
            "preset": "veryfast",
            "profile": "main",
            "x264-params": "scenecut=0:aud=1:bframes=0",
        }
        stream = output.add_stream("libx264", FPS, options)
        stream.width, stream.height, stream.bit_rate = WIDTH, HEIGHT, BIT_RATE
        stream.codec_context.thread_count = 1  # more would cut each frame into slices
        stream.codec_context.gop_size = KEYFRAME_SECONDS * FPS
        for index, frame in enumerate(islice(frames, 0, 2 * CLIP_SECONDS * FPS, 2)):
            picture = to_av(frame).reformat(WIDTH, HEIGHT, "yuv420p")
            picture.pts, picture.time_base, picture.pict_type = index, 1 / stream.average_rate, 0
            output.mux(stream.encode(picture))
        output.mux(stream.encode())


def tile_width(count: int) -> int:
    """What the page asks for with so many cameras on a 1920x1080 screen; see its main.js."""
    across, down = 1910, 1036
    widths = (
        min(across / columns - 10, (down / math.ceil(count / columns) - 58) * WIDTH / HEIGHT)
        for columns in range(1, 6)
    )
    widest = max(widths)
    return math.ceil(0.75 * (widest if widest >= 340 else across / 5 - 10))


async def measure(server: Served, count: int, use: str, seconds: float) -> Trial:
    """Prints one row."""
    process, seen = psutil.Process(server.process.pid), set()

    def total(metric: str) -> float:
        return sum(sample.value for sample in server.samples(metric))

    def reading() -> tuple[float, float, float]:
        frames = (
            len(seen) if USES[use] else total("frames_read_total") - total("frames_dropped_total")
        )
        return time.monotonic(), sum(process.cpu_times()[:2]), frames

    def note(header: dict) -> None:
        seen.add((header["camera"], header["received"]))  # a picture that is repeated counts once

    wish = USES[use] and {"width": tile_width(count)} | USES[use]
    viewer = wish and asyncio.create_task(watch_like_the_page(server, note, **wish))
    await asyncio.sleep(SETTLING)
    start = reading()
    await asyncio.sleep(seconds)
    elapsed, cpu, frames = (late - early for early, late in zip(start, reading(), strict=True))
    if viewer and not viewer.cancel():
        viewer.result()  # it failed
    lost, memory = max(0, 1 - frames / (count * FPS * elapsed)), process.memory_info().rss >> 20
    print(f"{use:10} {count:7} {lost:8.2%} {cpu / elapsed:11.2f} {memory:4} MiB", flush=True)
    return Trial(lost, cpu / elapsed)


@contextmanager
def serving(url: str, use: str, count: int, options: argparse.Namespace) -> Iterator[Served]:
    def has_started() -> bool:
        states = {camera["state"] for camera in server.health()["cameras"].values()}
        return states.isdisjoint(("waiting", "preparing"))

    keys = {"input": url} | ({"record": "kept"} if use == "recorded" else {})
    cameras = {f"camera-{number}": keys for number in range(count)}
    env = {"PYTHONPATH": str(options.checkout.resolve())}
    with (
        tempfile.TemporaryDirectory() as folder,
        configured(Path(folder), cameras, *options.flags, env=env) as server,
    ):
        with suppress(AssertionError):  # too many cameras may never all start
            wait_until(has_started, 5 * SETTLING)
        yield server


def trial(url: str, use: str, count: int, options: argparse.Namespace) -> Trial:
    with serving(url, use, count, options) as server:
        return asyncio.run(measure(server, count, use, options.seconds))


def carried(url: str, use: str, options: argparse.Namespace) -> str:
    enough, too_many, count = 0, options.most + 1, min(FIRST_TRY, options.most)
    while too_many - enough > 1:
        lost, cores = trial(url, use, count, options)
        if lost < ALLOWED_LOSS:
            enough, guess = count, count * USABLE * options.cores / cores
        else:
            too_many, guess = count, max(count * (1 - lost) * USABLE, enough)
        count = min(max(round(guess), enough + 1), too_many - 1)
    more = " or more" * (enough == options.most)
    return f"{options.cores} cores carry {enough}{more} cameras with under 1% dropped"


def against_ffmpeg(url: str, use: str, options: argparse.Namespace) -> str:
    ours = trial(url, use, UNWATCHED, options).cores
    command = ["ffmpeg", "-nostdin", "-v", "error", "-threads", "1", "-rtsp_transport", "tcp"]
    with ExitStack() as stack:
        decoders = []
        for _ in range(UNWATCHED):
            decoder = stack.enter_context(
                subprocess.Popen([*command, "-i", url, "-f", "null", "-"])
            )
            stack.callback(decoder.kill)
            decoders.append(psutil.Process(decoder.pid))
        used = []
        for seconds in (2 * SETTLING, options.seconds):  # it probes a stream before it decodes
            time.sleep(seconds)
            used.append(sum(sum(each.cpu_times()[:2]) for each in decoders))
    theirs = (used[1] - used[0]) / options.seconds
    return f"a camera takes {ours / UNWATCHED:.1%} of a core, {ours / theirs:.2f} times FFmpeg's"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__.partition("\n")[0], epilog="Any other flag is passed on to `serve`."
    )
    parser.add_argument("--clip", default="demo", help="what the cameras show (default: demo)")
    parser.add_argument(
        "--uses", nargs="+", choices=USES, default=["recorded", "grid", "unwatched"]
    )
    parser.add_argument("--most", type=int, default=40, help="cameras to try")
    parser.add_argument("--checkout", type=Path, default=ROOT, help="whose `serve` to run")
    parser.add_argument("--seconds", type=float, default=20, help="for each number of cameras")
    parser.add_argument("--cores", type=int, default=2)
    options, flags = parser.parse_known_args()
    if not (options.checkout / "retinex_stream").is_dir():
        parser.error(f"{options.checkout} is not a clone of retinex-stream")
    cores = sorted(os.sched_getaffinity(0))[: options.cores]
    os.sched_setaffinity(0, cores)
    options.cores, options.flags = len(cores), flags

    with tempfile.TemporaryDirectory() as folder:
        clip = Path(folder, "camera.h264")
        encode_clip(options.clip, clip)
        replayer, port = start_script("rtsp_replay.py", clip, FPS)
        with replayer:
            print("use        cameras  dropped  cores used   memory")
            url = f"rtsp://127.0.0.1:{port}/cam"
            with serving(url, "unwatched", 1, options):
                time.sleep(SETTLING)  # a first run compiles here, and not in a trial
            judges = {
                use: against_ffmpeg if use == "unwatched" else carried for use in options.uses
            }
            results = [f"{use}: {judge(url, use, options)}." for use, judge in judges.items()]
    print(*results, sep="\n")


if __name__ == "__main__":
    main()
