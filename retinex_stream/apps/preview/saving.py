"""Lets the user take the window's settings away: as a preset, and a command that uses it."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from retinex_stream.core.install import shell_line
from retinex_stream.engine.presets import FORMAT_VERSION
from retinex_stream.engine.settings import Settings
from retinex_stream.media.urls import mask
from retinex_stream.sinks.live.window.captures import capture_path

_COMMAND = "retinex-stream"


def save_preset(
    settings: Settings, folder: Path, names: Sequence[str], flags: Sequence[str]
) -> Path:
    """`names` are the input and any outputs. Raises `OSError`, and then leaves no file."""
    path = capture_path(folder, ".toml")
    try:
        path.write_text(f"version = {FORMAT_VERSION}\n{settings.as_toml()}", "utf-8")
    except OSError:
        path.unlink(missing_ok=True)
        raise
    words = [*map(_as_argument, names), "-p", _as_argument(str(path)), *flags]
    line = shell_line([*_program(), "enhance", *words])
    hint = ", with the password in place of ***" * ("***" in line)
    # Not logged, since the user has asked for it, and not on stdout, which may carry video.
    print(f"saved {path}; to use it{hint}:\n{line}", file=sys.stderr, flush=True)
    return path


def _as_argument(name: str) -> str:
    if os.path.lexists(name):
        return f".{os.sep}{name}" if name.startswith("-") and name != "-" else name
    return mask(name)


def _program() -> list[str]:
    """How to start this very installation."""
    own = shutil.which(_COMMAND, path=Path(sys.executable).parent)
    if own is None:
        return [sys.executable, "-m", "retinex_stream"]
    found = shutil.which(_COMMAND)
    return [_COMMAND if found and Path(found).samefile(own) else own]
