"""`retinex-stream preview`."""

import signal
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from retinex_stream.cli import file_flags, flags, live_flags
from retinex_stream.cli.help import Help
from retinex_stream.core.errors import OptionError

HELP = Help(
    common="--preset --brightness --strength --denoise --compare --send --mirror",
    groups={"Window": "--fullscreen --out", "With --send": "--overwrite --segment --pipe-format"},
    examples={
        "preview": "The webcam",
        "preview night.mp4": "Find the settings for a file; W saves them as a preset",
        "preview -p webcam --send virtualcam --mirror": "Light a video call",
    },
)


def preview(
    input: Annotated[str, Argument(help="A webcam, URL, file, - or demo.")] = "0",
    method: flags.Method = None,
    preset: flags.Preset = None,
    assignments: flags.Set = None,
    brightness: flags.Brightness = None,
    strength: flags.Strength = None,
    smoothing: flags.Smoothing = None,
    denoise: flags.Denoise = None,
    compare: flags.Compare = False,
    fullscreen: Annotated[bool, Option("--fullscreen", help="Start in full screen.")] = False,
    mirror: Annotated[
        bool, Option("--mirror", help="Flip the window, and nothing that is sent or saved.")
    ] = False,
    send: Annotated[
        list[str] | None,
        Option(help='Also feed virtualcam, a URL, "-" or a recording.', metavar="OUTPUT"),
    ] = None,
    out: Annotated[
        Path, Option(help="Folder for snapshots, recordings and presets.", metavar="DIR")
    ] = Path(),
    scale: flags.Scale = 1.0,
    size: live_flags.Size = None,
    fps: live_flags.Fps = None,
    password_env: live_flags.PasswordEnv = None,
    transport: live_flags.Transport = None,
    timeout: live_flags.Timeout = None,
    trust_certificate: live_flags.TrustCertificate = None,
    overwrite: file_flags.Overwrite = False,
    segment: live_flags.Segment = None,
    pipe_format: live_flags.PipeFormat = None,
    duration: flags.Duration = None,
    threads: flags.Threads = None,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
) -> None:
    """Watch and tune a camera or a file in a window. Press H there for the keys."""
    flags.start_logging(quiet, verbose)

    from retinex_stream.sinks.live.window.display import require_display

    settings = flags.settings_from_flags(
        method, preset, assignments, strength, smoothing, denoise, brightness
    )
    require_display()

    from retinex_stream.apps.output_names import refuse_originals
    from retinex_stream.apps.preview.session import Preview, PreviewChoices
    from retinex_stream.media.urls import is_url
    from retinex_stream.sinks.outputs import Writing
    from retinex_stream.sources.inputs import Reading, needs_password, open_input, refuse_unused
    from retinex_stream.sources.live.settings import ConnectionSettings

    connection = ConnectionSettings.of(
        transport=transport, timeout=timeout, trust_certificate=trust_certificate
    )
    reading = Reading(
        duration=duration, size=size, fps=fps, password_env=password_env, connection=connection
    )
    refuse_unused(reading, [input], send or ())
    if overwrite and not send:
        raise OptionError("-y lets --send replace a file; nothing else is ever replaced")
    if not overwrite and segment is None:
        refuse_originals(input, send or ())
    if not needs_password(input):
        reading = replace(reading, password_env=None)
    shared = {
        "--size": size,
        "--fps": fps,
        "--password-env": password_env,
        "--transport": transport,
        "--timeout": timeout,
        "--trust-certificate": trust_certificate,
        "--segment": segment,
        "--pipe-format": pipe_format,
    }
    choices = PreviewChoices(
        input=input,
        folder=out,
        compare=compare,
        fullscreen=fullscreen,
        mirror=mirror,
        scale=scale,
        threads=threads,
        send=send or (),
        writing=Writing(
            overwrite=overwrite, segment=segment, pipe_format=pipe_format, password_env=password_env
        ),
        flags=[f"{flag}={value}" for flag, value in shared.items() if value is not None],
    )
    # A network camera may be starting up, but waiting for a missing webcam helps nobody.
    must_connect = not is_url(input) or duration is not None
    source = open_input(input, reading, realtime=True, loop=True, must_connect=must_connect)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a recording is finished
    try:
        Preview(source, settings, choices).run()
    except KeyboardInterrupt:
        raise Exit(130) from None
