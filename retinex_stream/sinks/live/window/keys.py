"""The window's keys, and its help. Runs in the window's process."""

from __future__ import annotations

from retinex_stream.sinks.live.window.messages import Command

ESCAPE = "\x1b"
_SKIP = 5  # seconds
_WHOLE = 10**9  # seconds; further than any file goes
# Each system has its own codes: X11's, Windows' and macOS's.
_SPECIAL = {
    "left": (0xFF51, 0x250000, 0xF702),
    "up": (0xFF52, 0x260000, 0xF700),
    "right": (0xFF53, 0x270000, 0xF703),
    "down": (0xFF54, 0x280000, 0xF701),
    "home": (0xFF50, 0x240000, 0xF729),
}
_NAMES = {code: name for name, codes in _SPECIAL.items() for code in codes}

COMMANDS = {
    key: command
    for keys, command in {
        "m": Command("method"),
        "p": Command("preset"),
        "r": Command("record"),
        "w": Command("save"),
        "- _": Command("turn", -1, "strength"),
        "+ =": Command("turn", 1, "strength"),
        "1 down": Command("turn", -1, "brightness"),
        "2 up": Command("turn", 1, "brightness"),
        "3": Command("turn", -1, "denoise"),
        "4": Command("turn", 1, "denoise"),
        "5": Command("turn", -1, "white_balance"),
        "6": Command("turn", 1, "white_balance"),
        "k": Command("pause"),
        ",": Command("step", -1),
        ".": Command("step", 1),
        "j left": Command("seek", -_SKIP),
        "l right": Command("seek", _SKIP),
        "0 home": Command("seek", -_WHOLE),
    }.items()
    for key in keys.split()
}

_TUNING_HELP = [
    ("1, 2 or Down, Up", "darker, brighter"),
    ("3, 4", "less, more denoising"),
    ("5, 6", "less, more white balance"),
    ("Minus, Plus", "weaker, stronger"),
    ("P, M", "next preset, next method"),
    ("W", "write these settings as a preset"),
]
_FILE_HELP = [
    ("Space or K", "pause or play"),
    ("Comma, Period", "one frame back, on"),
    ("Left, Right", f"{_SKIP} seconds back, on"),
    ("Home", "to the start"),
]
_VIEW_HELP = [
    ("C", "compare: half and half"),
    ("X", "mirror the window"),
    ("S, R", "save a snapshot, record"),
    ("F, O", "full screen, overlay"),
    ("H or ?", "this help"),
    ("Q or Esc", "quit"),
]


def key_name(code: int, *, is_file: bool) -> str:
    """From `cv2.waitKeyEx`, whose upper bits may hold modifiers. Empty for any other key."""
    low = code & 0xFFFF
    if low == ord(" "):
        return "k" if is_file else "b"
    return chr(low).lower() if 0 < low < 128 else _NAMES.get(low or code, "")


def help_rows(*, is_file: bool) -> list[tuple[str, str]]:
    before = ("B" if is_file else "B or Space", "before or after")
    return [*_TUNING_HELP, *(_FILE_HELP if is_file else []), before, *_VIEW_HELP]
