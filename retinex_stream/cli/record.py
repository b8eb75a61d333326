"""`enhance` from a live input, or to a live output."""

from typing import TYPE_CHECKING

from retinex_stream.sources.live import is_live
from retinex_stream.urls import is_url

if TYPE_CHECKING:
    from retinex_stream.settings import Settings
    from retinex_stream.sinks.encoder import Encoding


def is_live_job(input: str, output: str, segment: float | None = None) -> bool:
    """True when `enhance` should hand over to `record`."""
    live_output = output == "-" or is_url(output) or output.partition(":")[0] == "virtualcam"
    return is_live(input) or live_output or segment is not None


def record(
    input: str,
    output: str,
    settings: "Settings",
    *,
    encoding: "Encoding",
    overwrite: bool = False,
    compare: bool = False,
    scale: float = 1.0,
    duration: float | None = None,
    threads: int | None = None,
    quiet: bool = False,
    size: str | None = None,
    fps: float | None = None,
    password_env: str | None = None,
    segment: float | None = None,
    pipe_format: str | None = None,
    audio: bool = True,
) -> None:
    """Enhance until the input ends, `duration` runs out or the user stops it."""
    raise NotImplementedError
