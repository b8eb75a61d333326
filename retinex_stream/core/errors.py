"""The errors that users see. Each message is one line with the cause and the fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class RetinexError(Exception):
    """Base of every error that this package raises on purpose."""


class OptionError(RetinexError, ValueError):
    """A method, option, preset or argument is wrong. The command exits with 2."""


class NeedsLaterFrames(OptionError):
    """An enhancer that looks ahead was given one frame. It has not touched it."""


class SourceError(RetinexError):
    """An input cannot be opened or read."""


class SinkError(RetinexError):
    """An output cannot be opened or written."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The fix for a mistyped name: the nearest valid one, or else all of them."""
    names = list(choices)
    nearest = get_close_matches(word.lower(), names, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
