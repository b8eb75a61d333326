"""The flags that several commands share, and the enhancer that they describe."""

import logging
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from retinex_stream.core.errors import OptionError

if TYPE_CHECKING:
    from retinex_stream.engine.settings import Settings

_CLOCK = re.compile(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d(?:\.\d*)?)")


def parse_time(text: str | float) -> float:
    """Seconds, from 65.5, 1:05.5 or 00:01:05.5."""
    if clock := _CLOCK.fullmatch(str(text)):
        hours, minutes, seconds = map(Decimal, clock.groups("0"))
        return float(3600 * hours + 60 * minutes + seconds)
    try:
        return float(text)
    except ValueError:
        raise BadParameter(f"{text!r} is no time; write it as 65.5, 1:05.5 or 00:01:05.5") from None


Method = Annotated[
    str | None, Option("-m", "--method", help="See `methods`.  [default: night]", metavar="NAME")
]
Preset = Annotated[
    str | None, Option("-p", "--preset", help="See `presets`.", metavar="NAME_OR_TOML")
]
Set = Annotated[
    list[str] | None, Option("--set", help="Any option of the method.", metavar="KEY=VALUE")
]
Brightness = Annotated[
    float | None, Option(help="Brighter or darker than automatic, in stops.", metavar="-3..3")
]
Strength = Annotated[
    float | None, Option(help="0 leaves the picture as it is, 1 is all.", metavar="0..1")
]
Smoothing = Annotated[
    float | None, Option(help="Adaptation time; 0 keeps no memory of frames.", metavar="SECONDS")
]
Denoise = Annotated[float | None, Option(help="0 is off, 1 is the strongest.", metavar="0..1")]
Compare = Annotated[bool, Option("--compare", help="Before and after, side by side.")]
Scale = Annotated[
    float, Option(help="Resize by this factor first, to an even size.", min=0.01, max=8)
]
Duration = Annotated[
    float | None,
    Option(help="Stop after this long: 90 or 1:30.", metavar="TIME", parser=parse_time),
]
Threads = Annotated[int | None, Option(help="Threads for the filter.", metavar="N")]
Quiet = Annotated[bool, Option("-q", "--quiet", help="Print only warnings and errors.")]
Verbose = Annotated[bool, Option("-v", "--verbose", help="Print details too.")]


def settings_from_flags(
    method: str | None,
    preset: str | None,
    assignments: Iterable[str] | None,
    strength: float | None,
    smoothing: float | None,
    denoise: float | None,
    brightness: float | None = None,
) -> "Settings":
    """Checked settings, in which a flag beats the preset and the preset beats the default."""
    from retinex_stream.engine.settings import resolve_settings

    return resolve_settings(
        method, preset, options_from_flags(assignments, strength, smoothing, denoise, brightness)
    )


def options_from_flags(
    assignments: Iterable[str] | None,
    strength: float | None,
    smoothing: float | None,
    denoise: float | None,
    brightness: float | None = None,
) -> dict[str, Any]:
    """The options that the command line sets, not yet checked."""
    options: dict[str, Any] = {}
    for assignment in assignments or ():
        key, equals, value = assignment.partition("=")
        if not equals:
            raise OptionError(f"--set {assignment!r} has no value; write it as key=value")
        options[key.strip().replace("-", "_")] = value.strip()
    named = {
        "strength": strength,
        "smoothing": smoothing,
        "denoise": denoise,
        "brightness": brightness,
    }
    return options | {key: value for key, value in named.items() if value is not None}


def start_logging(quiet: bool, verbose: bool) -> None:
    """Send the package's notices to stderr, one plain line each."""
    from retinex_stream.cli.report import NoticeHandler

    logger = logging.getLogger("retinex_stream")
    logger.handlers[:] = [NoticeHandler()]
    logger.setLevel(logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)
