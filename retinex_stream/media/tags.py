"""A video's metadata on its way into an output: kept where there is room, and otherwise named."""

from __future__ import annotations

import logging
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from retinex_stream.media.boxes import Box, box, grow
from retinex_stream.media.header_patches import projection

if TYPE_CHECKING:
    from retinex_stream.media.containers import Container

log = logging.getLogger(__name__)

# Tags that describe how the input was stored, and would be false of the output.
_STALE_TAGS = (
    *("encoder", "major_brand", "minor_version", "compatible_brands", "vendor_id", "rotate"),
    *("duration", "bps", "number_of_", "_statistics_", "alpha_mode"),
)
# FFmpeg writes these into both MP4 and QuickTime, and drops most others without a word.
_MUXED_TAGS = (
    *("title", "artist", "album", "date", "comment", "genre", "copyright", "keywords"),
    *("location", "creation_time", "timecode"),
)
# A file may hold these twice. av 19 then joins them with ";", which no muxer can parse.
_PARSED_TAGS = ("creation_time", "location")
_MARK = "retinex-stream"  # as the encoder of an enhanced copy
_MOST_NAMED = 6  # tags in a notice
_TS_CELL = 188  # bytes; the first names the provider
_GPS_SLACK = 0.5  # seconds by which an output may be shorter than the trip that its log covers


@dataclass(frozen=True)
class Extras:
    """What a video holds that FFmpeg has no tags for, as the boxes of an MP4."""

    view: bytes = b""  # 360° and stereo, inside the description of the picture
    old_view: bytes = b""  # the same in its first version, inside the track
    shape: float = 0  # width over height of the picture that those are true of
    user: Sequence[bytes] = ()  # the children of "udta"
    documents: bytes = b""  # XMP and other XML, beside the index
    gps_log: bytes = b""  # at the very end, from where viewers search for it
    length: float = 0  # seconds of video that the log covers
    lost: Sequence[str] = ()  # what no output can be given, as a notice names it
    track_formats: Mapping[int, str] = field(default_factory=dict)  # such as "tmcd", by track's id

    @property
    def names(self) -> list[str]:
        """What is there, as a notice names it. Boxes that begin with © are also tags."""
        kinds = [own[4:8] for own in self.user if own[4] != 0xA9 and own[4:8] != b"loci"]
        there = {
            "the 360° tags": b"sv3d" in self.view or self.old_view,
            f"the maker's data ({b', '.join(kinds).decode('latin-1')})": kinds,
            "the XML metadata": self.documents,
            "the GPS log": self.gps_log,
        }
        return [name for name, value in there.items() if value]

    def fitted(self, shape: float) -> Extras:
        """Those that are true of a picture of this shape, which `--compare` changes."""
        if not (self.view or self.old_view) or abs(shape / self.shape - 1) < 0.05:
            return self
        lost = (*self.lost, "the 360° and stereo tags, as the picture has another shape")
        return replace(self, view=b"", old_view=b"", lost=lost)


def lasting_tags(metadata: Mapping[str, str]) -> dict[str, str]:
    return {
        key: text.partition(";")[0] if key in _PARSED_TAGS else text
        for key, text in metadata.items()
        if not key.lower().startswith(_STALE_TAGS)
    }


def mark_as_copy(output: Any) -> None:
    """Note, in a container that has its picture, that this program can make it again."""
    output.streams[0].metadata["encoder"] = _MARK
    if output.format.name == "mpegts":  # which has no tags for a track
        output.metadata["service_provider"] = _MARK


def is_marked_as_copy(video: Any, path: Path) -> bool:
    if video.container.format.name == "mpegts":  # PyAV does not give the tags of a programme
        with path.open("rb") as file:
            return _MARK.encode() in file.read(_TS_CELL)
    return _MARK in (video.metadata.get("encoder"), video.metadata.get("ENCODER"))


def name_lost(tags: Mapping[str, str], extras: Extras, kind: Container) -> None:
    """Warn of these tags, and of the extras that the output has no room for."""
    keys = list(_distinct(tags))
    listed = ", ".join(keys[:_MOST_NAMED]) + (" and more" if keys[_MOST_NAMED:] else "")
    if kind.is_matroska and projection(extras.view):
        extras = replace(extras, view=b"", old_view=b"")
    roomless = [f"the tags ({listed})"] * bool(keys) + ([] if kind.is_mp4 else extras.names)
    if roomless:
        log.warning("left out %s; an .mp4 has room for that", ", ".join(roomless))
    if extras.lost:
        log.warning("left out %s", ", ".join(extras.lost))


def add_to_mp4(path: Path, tags: Mapping[str, str], extras: Extras, length: Fraction) -> None:
    """Put into a finished file of `length` seconds what FFmpeg has not."""
    keyed = {key: text for key, text in _distinct(tags).items() if key not in _MUXED_TAGS}
    is_whole = length + _GPS_SLACK >= extras.length
    after = extras.documents + (extras.gps_log if is_whole else b"")
    if extras.gps_log and not is_whole:
        log.warning("left out the GPS log, which fits only the whole video")
    if not (keyed or after or extras.view or extras.old_view or extras.user):
        return
    with path.open("rb+") as file:
        whole = Box.whole(file)
        index = next((each for each in whole.all(b"moov") if each.end == whole.end), None)
        if index is None:
            return  # the muxer has failed, and says so itself
        picture, user = index.all(b"trak")[0], index.all(b"udta")[0]
        written = {child.kind for child in user.children()}
        additions = [
            ([index], _keyed(keyed) if keyed else b""),
            ([index, user], b"".join(own for own in extras.user if own[4:8] not in written)),
            ([index, picture], extras.old_view),
            ([index, *picture.descend_to_format()], extras.view),
        ]
        grow(additions, after)


def _distinct(tags: Mapping[str, str]) -> dict[str, str]:
    """Without FFmpeg's copies for a language, and in the case that Matroska has taken from them."""
    return {
        key.lower().replace("iso6709", "ISO6709") if key.isupper() else key: text
        for key, text in lasting_tags(tags).items()
        if key[-4:-3] != "-" or tags.get(key[:-4]) != text
    }


def _keyed(tags: Mapping[str, str]) -> bytes:
    """QuickTime's keys, in the place where phones write them and photo libraries look."""
    keys = (box(b"mdta", key.encode(errors="replace")) for key in tags)
    as_text = struct.pack(">II", 1, 0)
    values = (
        box(number.to_bytes(4), box(b"data", as_text, text.encode(errors="replace")))
        for number, text in enumerate(tags.values(), 1)
    )
    return box(
        b"meta",
        box(b"hdlr", bytes(8), b"mdta", bytes(13)),
        box(b"keys", len(tags).to_bytes(8), *keys),
        box(b"ilst", *values),
    )
