"""`retinex-stream serve`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from retinex_stream.cli import flags, live_flags
from retinex_stream.cli.help import Help
from retinex_stream.core.errors import OptionError

HELP = Help(
    common="--config --port --preset --brightness",
    groups={"Access from elsewhere": "--host --token --view-token --allow-host --allow-embedding"},
    examples={
        "serve demo": "Show the built-in scene at http://127.0.0.1:8080/",
        "serve rtsp://192.0.2.10/stream1 -p cctv": "Show one camera",
        "serve --config cameras.toml": "Show, record and publish many",
    },
)


def serve(
    inputs: Annotated[
        list[str] | None,
        Argument(help="URLs, webcams, files, - or demo.", metavar="[INPUT]...", show_default=False),
    ] = None,
    config: Annotated[
        Path | None, Option(help="Take the cameras from this file.", metavar="CAMERAS.TOML")
    ] = None,
    host: Annotated[
        str | None,
        Option(help="Any but loopback needs a token.  [default: 127.0.0.1]", metavar="ADDRESS"),
    ] = None,
    port: Annotated[
        int | None,
        Option(help="0 picks a free one.  [default: 8080]", min=0, max=65535, metavar="N"),
    ] = None,
    token: Annotated[
        str | None,
        Option(help="Guards every picture and control.", envvar="RETINEX_TOKEN", metavar="TEXT"),
    ] = None,
    view_token: Annotated[
        str | None,
        Option(
            help="Shows pictures, and changes nothing.", envvar="RETINEX_VIEW_TOKEN", metavar="TEXT"
        ),
    ] = None,
    allow_embedding: Annotated[
        list[str] | None,
        Option(
            help="A site, such as https://home.example:8123, that may frame the page.",
            metavar="ORIGIN",
        ),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        Option(help="Another name to answer to, such as a proxy's.", metavar="NAME"),
    ] = None,
    method: flags.Method = None,
    preset: flags.Preset = None,
    assignments: flags.Set = None,
    brightness: flags.Brightness = None,
    strength: flags.Strength = None,
    smoothing: flags.Smoothing = None,
    denoise: flags.Denoise = None,
    scale: Annotated[
        float | None, Option(help="Resize by this factor first.", min=0.01, max=8)
    ] = None,
    size: live_flags.Size = None,
    fps: live_flags.Fps = None,
    password_env: live_flags.PasswordEnv = None,
    transport: live_flags.Transport = None,
    timeout: live_flags.Timeout = None,
    trust_certificate: live_flags.TrustCertificate = None,
    duration: flags.Duration = None,
    threads: flags.Threads = None,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
) -> None:
    """Show one camera or many in a browser."""
    if bool(inputs) == (config is not None):
        raise OptionError("give either inputs or --config cameras.toml; try `serve demo`")
    flags.start_logging(quiet, verbose)

    from retinex_stream.apps.serve.access import Access
    from retinex_stream.apps.serve.config import Config, name_inputs, read_config
    from retinex_stream.sources.inputs import Reading, refuse_unused
    from retinex_stream.sources.live.settings import ConnectionSettings

    server, cameras = read_config(config) if config else (Config(), name_inputs(inputs or ()))
    host = server.host if host is None else host
    port = server.port if port is None else port
    access = Access(
        host,
        token,
        allow_host or server.allow_hosts,
        view_token=view_token,
        embedders=allow_embedding or server.allow_embedding,
    )
    options = flags.options_from_flags(assignments, strength, smoothing, denoise, brightness)
    connecting = {
        "transport": transport,
        "timeout": timeout,
        "trust_certificate": trust_certificate,
    }
    connection = ConnectionSettings.of(**connecting)
    reading = Reading(
        duration=duration, size=size, fps=fps, password_env=password_env, connection=connection
    )
    refuse_unused(reading, [camera.input for camera in cameras.values()])
    given = {"scale": scale, "size": size, "fps": fps, "password_env": password_env} | connecting
    changes: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    if method is not None or preset is not None:
        changes |= {"method": method, "preset": preset, "options": {}}
    cameras = {name: camera.overridden(changes, options) for name, camera in cameras.items()}

    from retinex_stream.apps.serve.service import run_server

    try:
        run_server(cameras, access, host, port, threads, duration, state=server.state)
    except KeyboardInterrupt:
        raise Exit(130) from None
