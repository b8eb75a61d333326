"""SMPTE timecodes, such as 01:00:00:00, or 01:00:00;00 where numbers are skipped."""

import re
from fractions import Fraction

_TIMECODE = re.compile(r"(\d+):(\d\d):(\d\d)([:;.])(\d+)")


def later_timecode(text: str, frames: int, rate: Fraction) -> str:
    """The timecode that many frames later. Other text comes back as it is."""
    if not (found := _TIMECODE.fullmatch(text)):
        return text
    hours, minutes, seconds, frame = map(int, found.group(1, 2, 3, 5))
    per_second = max(1, round(rate))
    # At 29.97 fps, two numbers are skipped as each minute begins, but for every tenth.
    skipped = per_second // 15 if found[4] != ":" and per_second % 30 == 0 else 0
    minutes += 60 * hours
    number = (60 * minutes + seconds) * per_second + frame - skipped * (minutes - minutes // 10)
    tens, rest = divmod(number + frames, 600 * per_second - 9 * skipped)
    short_minutes = max(0, rest - skipped) // (60 * per_second - skipped)
    seconds, frame = divmod(600 * per_second * tens + rest + skipped * short_minutes, per_second)
    clock = f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{clock}{found[4]}{frame:0{len(found[5])}}"
