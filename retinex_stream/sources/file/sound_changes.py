"""Sound whose rate or channels change in mid-file, as in broadcasts and joined recordings."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av

from retinex_stream.media.packets import seconds
from retinex_stream.media.streams import SoundFormat

_ADTS_RATES = (
    *(96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000),
    *(22_050, 16_000, 12_000, 11_025, 8_000, 7_350),
)
_ADTS_HEADER, _AAC_SAMPLES = 7, 1024  # bytes; samples in a block
_SELF_DESCRIBING = ("aac", "aac_latm", "mp2", "mp3", "ac3", "eac3", "dts")
_EVERY = 4  # packets, of which one is decoded to see its format


class AdtsClock:
    """Times one track of AAC by each packet's own header.

    MPEG-TS has a time for only some packets, and FFmpeg fills in the others at the first rate.
    """

    def __init__(self) -> None:
        self._guess = 0  # what FFmpeg will give the next packet, if the file does not
        self._due: Fraction | None = None  # the right time for that, if they differ

    def correct(self, packet: av.Packet) -> None:
        head = bytes(memoryview(packet)[:_ADTS_HEADER])
        is_adts = len(head) == _ADTS_HEADER and head[0] == 0xFF and head[1] & 0xF6 == 0xF0
        if packet.pts is None or not is_adts or (rate := head[2] >> 2 & 15) >= len(_ADTS_RATES):
            return
        length = _AAC_SAMPLES * (1 + (head[6] & 3)) / (_ADTS_RATES[rate] * seconds(1, packet))
        stated, time = packet.duration or 0, Fraction(packet.pts)
        is_guessed, self._guess = abs(packet.pts - self._guess) <= 1, packet.pts + stated
        if is_guessed and self._due is not None:
            time = self._due
        elif abs(stated - length) <= 1:
            self._due = None
            return
        packet.pts = packet.dts = round(time)
        packet.duration, self._due = round(length), time + length


def may_change(track: Any) -> bool:
    """Whether each packet states its own format, or the container may state a new one."""
    decoder = track.codec_context
    if track.type != "audio" or decoder is None:
        return False
    is_fixed = decoder.extradata and track.container.format.name != "flv"
    return decoder.codec.canonical_name in _SELF_DESCRIBING and not is_fixed


def changed_formats(tracks: Iterable[Any], packets: Iterable[av.Packet]) -> dict[int, SoundFormat]:
    """By index, the highest rate and the most channels of each track that belies its header."""
    stated = {track.index: SoundFormat.of(track.codec_context) for track in tracks}
    numbers = Counter[int]()
    seen = defaultdict[int, Counter[SoundFormat]](Counter)
    for packet in (packet for packet in packets if packet.stream_index in stated):
        index = packet.stream_index
        numbers[index] += 1
        if numbers[index] % _EVERY == 1 or packet.has_sidedata("new_extradata"):
            with suppress(av.FFmpegError):
                seen[index].update(map(SoundFormat.of, packet.decode()))
    changed = {}
    for index, counts in seen.items():
        formats = [each for each, count in counts.items() if count > 1]  # once may be damage
        if any(each[:2] != stated[index][:2] for each in formats):
            widest = max(formats, key=lambda each: each.channels)
            changed[index] = widest._replace(rate=max(each.rate for each in formats))
    return changed
