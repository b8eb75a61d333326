"""`retinex-stream demo`."""

from typing import Annotated

from typer import Argument, Option

from retinex_stream.cli import file_flags, flags
from retinex_stream.cli.help import Help

HELP = Help(
    common="--preset --brightness --compare --overwrite",
    examples={
        "demo": "Write demo.mp4",
        "demo dark.mp4 --no-compare --strength 0": "The dark scene alone, to try other commands on",
    },
)


def demo(
    output: Annotated[str, Argument(help="A video or a picture.", metavar="[OUTPUT]")] = "demo.mp4",
    method: flags.Method = None,
    preset: flags.Preset = None,
    assignments: flags.Set = None,
    brightness: flags.Brightness = None,
    strength: flags.Strength = None,
    smoothing: flags.Smoothing = None,
    denoise: flags.Denoise = None,
    compare: Annotated[bool, Option(help="Before and after, side by side.")] = True,
    scale: flags.Scale = 1.0,
    duration: flags.Duration = None,
    codec: file_flags.Codec = None,
    crf: file_flags.Crf = None,
    encoder_preset: file_flags.EncoderPreset = None,
    overwrite: file_flags.Overwrite = False,
    threads: flags.Threads = None,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
) -> None:
    """Write a before/after clip of a built-in night scene."""
    from retinex_stream.apps.enhance import Run
    from retinex_stream.cli.report import run_with_progress
    from retinex_stream.media.encoding import Encoding
    from retinex_stream.sinks.outputs import Writing
    from retinex_stream.sources.inputs import DEMO, Reading

    flags.start_logging(quiet, verbose)
    settings = flags.settings_from_flags(
        method, preset, assignments, strength, smoothing, denoise, brightness
    )
    reading = Reading(duration=duration, size="960x540")
    writing = Writing(Encoding(codec, crf, encoder_preset), overwrite)
    run = Run(
        DEMO, [output], settings, reading, writing, scale=scale, compare=compare, threads=threads
    )
    run_with_progress(run, quiet)
