"""The command that adds a package to this very installation."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

# The packages themselves: a `pip install` of ours needs the clone that it came from.
EXTRAS = {"cluster": "dask[distributed]", "raw": "rawpy", "virtualcam": "pyvirtualcam"}


def install_line(extra_or_package: str) -> str:
    """A bare `pip` belongs to another Python after `scripts/run`, pipx or uv."""
    package, prefix = EXTRAS.get(extra_or_package, extra_or_package), Path(sys.prefix)
    if (prefix / "pipx_metadata.json").exists():
        return shell_line(["pipx", "inject", prefix.name, package])
    if find_spec("pip") is None:  # uv makes its environments without one
        return shell_line(["uv", "pip", "install", "--python", sys.executable, package])
    return shell_line([sys.executable, "-m", "pip", "install", package])


def shell_line(words: Sequence[str]) -> str:
    """A command as this system's shell takes it."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
