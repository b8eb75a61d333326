"""Edits of a few bytes in a finished file, for what PyAV cannot ask its muxers to write."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from retinex_stream.media.boxes import Box

# Matroska's elements.
_SEGMENT, _TRACKS, _TRACK = b"\x18\x53\x80\x67", b"\x16\x54\xae\x6b", b"\xae"
_NAME, _VIDEO, _VOID, _PROJECTION = b"\x53\x6e", b"\xe0", b"\xec", b"\x76\x70"
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = b"\x54\xb0", b"\x54\xba", b"\x54\xb2"
_CROPS = {"bottom": b"\x54\xaa", "top": b"\x54\xbb", "left": b"\x54\xcc", "right": b"\x54\xdd"}
_PROJECTION_TYPES = {b"equi": b"\1", b"cbmp": b"\2", b"mshp": b"\3"}
_MATROSKA_HEAD = 1 << 16  # bytes, before the room
_SPARE_ROOM = 200  # bytes, for the longer sizes of the elements that are written again


def display_size(width: int, height: int) -> dict[bytes, bytes]:
    """Matroska's elements for the shape of a picture, which VP9, AV1 and FFV1 leave to it."""
    sides = {_DISPLAY_WIDTH: width.to_bytes(4), _DISPLAY_HEIGHT: height.to_bytes(4)}
    return sides | {_DISPLAY_UNIT: b"\0"}


def projection(view: bytes) -> dict[bytes, bytes]:
    """Matroska's element for the 360° boxes of an MP4, if there are any."""
    after = view.partition(b"prhd")[2]  # its version and three angles; then the projection's box
    if after[20:24] not in _PROJECTION_TYPES:
        return {}
    *angles, size, kind = struct.unpack_from(">4x3iI4s", after)
    fields = {b"\x76\x71": _PROJECTION_TYPES[kind], b"\x76\x72": after[24 : 16 + size]}
    for number, angle in enumerate(angles):
        fields[bytes([0x76, 0x73 + number])] = struct.pack(">f", angle / (1 << 16))
    return {_PROJECTION: _packed(fields)}


def room_for(elements: dict[bytes, bytes]) -> str:
    """Add this to the title of a Matroska file's picture, for `describe_picture` to write over."""
    return " " * (len(_packed(elements)) + _SPARE_ROOM)


def describe_picture(path: Path, elements: dict[bytes, bytes]) -> None:
    """Set elements of the first track of a Matroska file, without moving anything after it."""
    room = len(room_for(elements))
    with path.open("rb+") as file:
        head = file.read(_MATROSKA_HEAD + room)
        start, end = _track(head, 0)
        track = {name: (first, last) for name, first, last in _elements(head, start, end)}
        if not track.keys() >= {_NAME, _VIDEO}:
            return  # the muxer has failed, and says so itself
        fields = {name: head[first:last] for name, (first, last) in track.items() if name != _VOID}
        video = {name: head[first:last] for name, first, last in _elements(head, *track[_VIDEO])}
        fields[_VIDEO] = _packed(video | elements)
        if title := fields.pop(_NAME)[:-room]:
            fields[_NAME] = title
        packed = _packed(fields)
        file.seek(start)
        file.write(packed + _packed({_VOID: bytes(end - start - len(packed) - 5)}))


def cropped_margins(path: Path, index: int) -> dict[str, int]:
    """The pixels that a track of a Matroska file hides on each side, which PyAV does not give."""
    with path.open("rb") as file:
        head = file.read(_MATROSKA_HEAD)
    video = _child(head, _track(head, index), _VIDEO)
    return {
        side: int.from_bytes(head[slice(*_child(head, video, name))])
        for side, name in _CROPS.items()
    }


def _track(head: bytes, index: int) -> tuple[int, int]:
    tracks = _child(head, _child(head, (0, len(head)), _SEGMENT), _TRACKS)
    return _child(head, tracks, _TRACK, index)


def _child(data: bytes, parent: tuple[int, int], wanted: bytes, index: int = 0) -> tuple[int, int]:
    """Where the content of an element begins and ends; nowhere if there is none."""
    found = ((start, end) for name, start, end in _elements(data, *parent) if name == wanted)
    return next(islice(found, index, None), (0, 0))


def _elements(data: bytes, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The name of each, and where its content begins and ends."""
    while start + 1 < min(end, len(data)):
        at = start + 9 - data[start].bit_length()
        digits = 9 - max(data[at : at + 1], default=0).bit_length()
        size = int.from_bytes(data[at : at + digits]) & ((1 << 7 * digits) - 1)
        yield data[start:at], at + digits, at + digits + size
        start = at + digits + size


def _packed(fields: dict[bytes, bytes]) -> bytes:
    return b"".join(name + (1 << 28 | len(own)).to_bytes(4) + own for name, own in fields.items())


def hide_tracks(path: Path, numbers: list[int]) -> None:
    """Blank out the empty tracks that a fragmented MP4 gets beside its cover art."""
    with path.open("rb+") as file:
        for index in Box.whole(file).all(b"moov"):
            for track in index.all(b"trak"):
                if track.track_id in numbers:
                    file.seek(track.start + 4)
                    file.write(b"free")
