"""Gathers the commands, and turns errors into one line and an exit code."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import Annotated

import typer

from retinex_stream import __version__
from retinex_stream.cli.help import laid_out
from retinex_stream.core.errors import OptionError, RetinexError

# Each is a module here with a function of the same name, and its `HELP`.
COMMANDS = [
    "demo",
    "enhance",
    "preview",
    "serve",
    "batch",
    "cameras",
    "methods",
    "presets",
    "bench",
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"retinex-stream {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Make dark video easy to see, live, on an ordinary CPU."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in COMMANDS:
        module = import_module(f"retinex_stream.cli.{name}")
        page = getattr(module, "HELP", None)
        app.command(name, cls=page and laid_out(page))(getattr(module, name))
    return app


def _print_any_text(stream: object) -> None:
    """Windows gives a pipe or a file its old code page, which lacks α and most files' names."""
    if not isinstance(stream, io.TextIOWrapper):
        return
    if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING"):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    elif stream.errors == "strict":
        stream.reconfigure(errors="backslashreplace")


def _end_before_threads_left_behind(codes: list[int]) -> None:
    """A stalled read in FFmpeg calls Python ten times a second, and crashes once that has ended."""
    if any(thread.name.startswith("retinex-") for thread in threading.enumerate()):
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(codes[-1])


def main() -> None:
    codes = [1]
    atexit.register(_end_before_threads_left_behind, codes)  # first, so that it runs last
    try:
        _run()
    except SystemExit as end:
        codes.append(end.code if isinstance(end.code, int) else int(end.code is not None))
        raise


def _run() -> None:
    _print_any_text(sys.stdout)
    _print_any_text(sys.stderr)
    # numba makes so many lasting objects that sweeping them takes a third of a short job.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Our matrices are small, and BLAS's idle threads spin on every core when NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A script's background jobs inherit an ignored SIGINT, and `kill -INT` should still end them.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        # On Windows, Typer would take "$", "%" and "[ ]" in a password or a name for a shell's.
        build_app()(prog_name="retinex-stream", windows_expand_args=False)
    except RetinexError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, OptionError) else 1)
