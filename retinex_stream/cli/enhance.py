"""`retinex-stream enhance`."""

from decimal import Decimal
from typing import Annotated

from typer import Argument, Option

from retinex_stream.cli import file_flags, flags, live_flags
from retinex_stream.cli.help import Help
from retinex_stream.core.errors import OptionError

HELP = Help(
    common="--output --preset --brightness --strength --denoise --compare --overwrite",
    examples={
        "enhance night.mp4": "Write night-enhanced.mp4",
        "enhance night.mp4 -o try.jpg --start 1:05 --frames 1 --brightness 1": "Try one frame",
        "enhance drive.mp4 -p driver --start 0:30 --end 1:10": "A part of a dashcam clip",
    },
)


def enhance(
    input: Annotated[
        str,
        Argument(
            help='A video, a picture, a folder of pictures, a camera, a URL or "-".',
            metavar="INPUT",
        ),
    ],
    outputs: Annotated[
        list[str] | None,
        Argument(
            help='A video, a picture, pictures such as out/%04d.png, a URL, "-" or virtualcam.  '
            "[default: NAME-enhanced, beside the input]",
            metavar="OUTPUT",
            show_default=False,
        ),
    ] = None,
    flagged: Annotated[
        list[str] | None,
        Option("-o", "--output", help="Another way to give OUTPUT.", metavar="OUTPUT"),
    ] = None,
    method: flags.Method = None,
    preset: flags.Preset = None,
    assignments: flags.Set = None,
    brightness: flags.Brightness = None,
    strength: flags.Strength = None,
    smoothing: flags.Smoothing = None,
    denoise: flags.Denoise = None,
    compare: flags.Compare = False,
    scale: flags.Scale = 1.0,
    start: file_flags.Start = 0.0,
    end: file_flags.End = None,
    duration: flags.Duration = None,
    frames: file_flags.Frames = None,
    input_range: file_flags.InputRange = file_flags.Range.auto,
    deinterlace: file_flags.Deinterlace = True,
    audio: file_flags.Audio = True,
    metadata: file_flags.Metadata = True,
    track: file_flags.Track = None,
    codec: file_flags.Codec = None,
    crf: file_flags.Crf = None,
    encoder_preset: file_flags.EncoderPreset = None,
    hwaccel: file_flags.Hwaccel = file_flags.Hardware.off,
    overwrite: file_flags.Overwrite = False,
    size: live_flags.Size = None,
    fps: live_flags.Fps = None,
    password_env: live_flags.PasswordEnv = None,
    transport: live_flags.Transport = None,
    timeout: live_flags.Timeout = None,
    trust_certificate: live_flags.TrustCertificate = None,
    segment: live_flags.Segment = None,
    pipe_format: live_flags.PipeFormat = None,
    threads: flags.Threads = None,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
) -> None:
    """Enhance a video, a picture or a live stream, into one output or several."""
    from retinex_stream.apps.enhance import Run
    from retinex_stream.apps.output_names import default_output
    from retinex_stream.cli.report import run_with_progress
    from retinex_stream.media.encoding import Encoding
    from retinex_stream.sinks.outputs import Writing
    from retinex_stream.sources.inputs import Reading
    from retinex_stream.sources.live.settings import ConnectionSettings

    flags.start_logging(quiet, verbose)
    if outputs and flagged:  # most likely a shell has made several inputs of *.mp4
        raise OptionError(
            "with -o, `enhance` takes one name, its input; give each output its own -o, "
            "or use `batch` for several inputs"
        )
    settings = flags.settings_from_flags(
        method, preset, assignments, strength, smoothing, denoise, brightness
    )
    accelerate = hwaccel is file_flags.Hardware.auto
    reading = Reading(
        start=start,
        duration=_length(start, end, duration),
        frames=frames,
        track=track,
        metadata=metadata,
        full_range=input_range.is_full,
        deinterlace=deinterlace,
        audio=audio,
        hwaccel=accelerate,
        size=size,
        fps=fps,
        password_env=password_env,
        connection=ConnectionSettings.of(
            transport=transport, timeout=timeout, trust_certificate=trust_certificate
        ),
    )
    encoding = Encoding(codec, crf, encoder_preset, hwaccel=accelerate)
    writing = Writing(encoding, overwrite, segment, pipe_format, password_env)
    names = outputs or flagged or [default_output(input, encoding.codec)]
    run = Run(
        input, names, settings, reading, writing, scale=scale, compare=compare, threads=threads
    )
    run_with_progress(run, quiet)


def _length(start: float, end: float | None, duration: float | None) -> float | None:
    if end is None:
        return duration
    if duration is not None:
        raise OptionError("--end and --duration both say where to stop; give one of them")
    if not end > start >= 0:
        raise OptionError(f"--end at {end:g} s is not after the start at {start:g} s; raise it")
    return float(Decimal(str(end)) - Decimal(str(start)))  # or 0.4 - 0.1 would take in 0.4
