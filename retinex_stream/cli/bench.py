"""`retinex-stream bench`."""

from typing import Annotated

from typer import Option

from retinex_stream.cli import flags
from retinex_stream.cli.help import Help

HELP = Help(
    common="--method --preset --set --size --threads",
    examples={
        "bench": "Every method that runs live, at 720p and 1080p",
        "bench -p webcam --size 720p --threads 2": "Is this machine fast enough for a video call?",
    },
)


def bench(
    methods: Annotated[
        list[str] | None,
        Option(
            "-m",
            "--method",
            help="May be repeated.  [default: those that run live]",
            metavar="NAME",
        ),
    ] = None,
    preset: flags.Preset = None,
    assignments: flags.Set = None,
    sizes: Annotated[
        list[str] | None,
        Option(
            "--size",
            help="720p, 1080p, 4k or WxH; may be repeated.  [default: 720p, 1080p]",
            metavar="SIZE",
        ),
    ] = None,
    threads: Annotated[int, Option(help="Threads for the filter.", metavar="N")] = 1,
    video: Annotated[
        str | None,
        Option("--input", help="Time on this video, not the demo scene.", metavar="FILE"),
    ] = None,
    rgb: Annotated[bool, Option("--rgb", help="Time RGB arrays, not YUV video frames.")] = False,
    rounds: Annotated[int, Option(help="More is slower and steadier.", min=1, metavar="N")] = 5,
    as_json: Annotated[bool, Option("--json", help="Print JSON, not a table.")] = False,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
) -> None:
    """Measure how fast each method runs on this machine."""
    import json

    from retinex_stream import __version__
    from retinex_stream.apps import bench as benchmark
    from retinex_stream.engine.settings import resolve_settings
    from retinex_stream.methods import method_names

    flags.start_logging(quiet, verbose)
    options = flags.options_from_flags(assignments, None, None, None)
    if methods or preset:
        chosen = [resolve_settings(name, preset, options) for name in methods or ()]
        chosen = chosen or [resolve_settings(None, preset, options)]
    else:
        chosen = [resolve_settings(name, None, options) for name in method_names(live_only=True)]
        chosen.append(resolve_settings("frankle-mccann", None, {"couple": "3x3", **options}))
    dimensions = [benchmark.parse_size(size) for size in sizes or ("720p", "1080p")]

    processor, results = benchmark.processor_name(), []
    for size in dimensions:
        frames = benchmark.footage(size, video)
        for settings in chosen:
            results.append(result := benchmark.measure(settings, frames, threads, rounds, rgb))
            if as_json:
                continue
            if len(results) == 1:
                print(f"{processor}, {threads} thread{'s' * (threads > 1)}")
                print(f"{'method':<20}{'frame':<15}{'ms':>8}{'fps':>8}{'yardsticks':>12}")
            frame = f"{result.frame} {result.width}x{result.height}"
            ratio = "-" if result.yardsticks is None else f"{result.yardsticks:.2f}"
            print(
                f"{result.method:<20}{frame:<15}{result.ms:>8.2f}{result.fps:>8.1f}{ratio:>12}",
                flush=True,
            )
    if as_json:
        rows = [result._asdict() for result in results]
        print(
            json.dumps({"version": __version__, "processor": processor, "results": rows}, indent=2)
        )
    elif results[0].yardsticks is None:
        print("No yardstick: OpenCV cannot be loaded. Install libGL (libgl1) to get one.")
    else:
        print(
            "One yardstick is OpenCV's CLAHE on a 1920x1080 plane, on one thread, in the same run."
        )
