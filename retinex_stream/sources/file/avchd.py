"""The date, make and place that a camcorder notes inside its H.264, beside each keyframe."""

from __future__ import annotations

import struct
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

_MARK = bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66") + b"MDPM"
_MAKES = {0x0103: "Panasonic", 0x0108: "Sony", 0x1011: "Canon", 0x1104: "JVC"}
_RECORD, _LONGEST = 5, 2048  # bytes: one of type and four more; all that a note can take


def avchd_tags(packet: bytes, time: float) -> dict[str, str]:
    """The tags of a clip, from a packet that is `time` seconds into it."""
    note = packet.partition(_MARK)[2][:_LONGEST].replace(b"\0\0\3", b"\0\0")  # H.264's escape
    records = note[1 : 1 + _RECORD * int.from_bytes(note[:1])]
    starts = range(0, len(records) - _RECORD + 1, _RECORD)
    found = {records[at]: records[at + 1 : at + _RECORD] for at in starts}
    tags = {}
    with suppress(KeyError, ValueError, OverflowError):
        zone, digits = found[0x18][0], (found[0x18][1:] + found[0x19]).hex()
        moment = datetime.strptime(digits, "%Y%m%d%H%M%S") - timedelta(seconds=int(time))
        if zone != 0xFF:  # summer time, the sign, and half hours
            hours = (zone & 0x1F) / (-2 if zone & 0x20 else 2) + bool(zone & 0x40)
            moment = moment.replace(tzinfo=timezone(timedelta(hours=hours)))
        tags["com.apple.quicktime.creationdate"] = f"{moment:%Y-%m-%dT%H:%M:%S%z}"
        tags["creation_time"] = f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
    with suppress(KeyError):
        tags["make"] = _MAKES[int.from_bytes(found[0xE0][:2])]

    def degrees(side: int) -> float:
        fractions = (struct.unpack(">HH", found[side + 1 + place]) for place in range(3))
        value = sum(over / under / 60**place for place, (over, under) in enumerate(fractions))
        return -value if found[side][:1] in (b"S", b"W") else value

    with suppress(KeyError, ZeroDivisionError):
        tags["location"] = f"{degrees(0xB1):+08.4f}{degrees(0xB5):+09.4f}/"
    return tags
