"""Finds the metadata of a video that FFmpeg does not give as tags."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
from av.sidedata.sidedata import SideDataContainer

from retinex_stream.media.boxes import Box, box
from retinex_stream.media.packets import seconds
from retinex_stream.media.tags import Extras
from retinex_stream.media.timecode import later_timecode
from retinex_stream.sources.file.avchd import avchd_tags
from retinex_stream.sources.file.demuxer import Demuxer

_OLD_VIEW = bytes.fromhex("ffcc8263f8554a938814587a02521fdd")
# FFmpeg's layout and whether the eyes are swapped: Matroska's name, and MP4's number.
_STEREO = {(1, 0): ("left_right", b"\2"), (2, 0): ("top_bottom", b"\1")}
_MULTILAYER = 1 << 21  # AV_DISPOSITION_MULTILAYER
_SECOND_EYE = "the second eye of a spatial or 3D video"
_CUBEMAP, _RECTILINEAR = 1, 4  # AVSphericalProjection; the others below 3 are equirectangular

_STRUCTURE = (b"ftyp", b"moov", b"mdat", b"moof", b"mfra", b"sidx", b"ssix", b"styp", b"prft")
_FILLERS = (b"free", b"skip", b"wide", b"pdin", b"emsg", b"pnot", b"PICT")
# Children of "udta" that the muxer writes anew, or that tell of the encoder or of a player.
_REWRITTEN = (b"meta", b"chpl", b"\xa9swr", b"\xa9too", b"\xa9enc", b"hnti", b"hinf", *_FILLERS)
_GPS = re.compile(rb"GPSINFO|freeGPS|\$G[PN]RMC|^.{4}gps0", re.DOTALL)
_XML = re.compile(rb"<\?xml|<\?xpacket|<x:xmpmeta")
_OF_OLD_PIXELS = re.compile(rb"\xff\xd8\xff[\xdb\xe0\xe1]|c2pa")  # a thumbnail or a signature
_LARGEST = 16 << 20  # bytes of one piece of metadata


class VideoTags:
    """`tags` of the file, `video_tags` of its picture, and `extras`.

    Without `metadata`, there is only what a player needs to show the picture properly.
    """

    def __init__(self, reader: Demuxer, first: av.VideoFrame, *, metadata: bool) -> None:
        self.tags = dict(reader.container.metadata) if metadata else {}
        self.video_tags = track_tags(reader.video, metadata)
        self.extras = Extras(shape=first.width / first.height)
        entries: Any = SideDataContainer(first)  # type: ignore[call-arg]
        for entry in entries[:]:
            with suppress(KeyError, ValueError, struct.error):  # unset or damaged
                self._read_side_data(entry.type.name, bytes(entry))
        if "mp4" in reader.container.format.name:
            with suppress(OSError), reader.path.open("rb") as file:
                self._read_boxes(Box.whole(file), reader, metadata)
        in_blocks = self.video_tags.get("stereo_mode", "").startswith("block_")
        if in_blocks:
            del self.video_tags["stereo_mode"]
        has_alpha = len(first.format.components) == 4  # which is a layer too
        if in_blocks or (reader.video.disposition.value & _MULTILAYER and not has_alpha):
            self._lose(_SECOND_EYE)
        if metadata and not any("timecode" in map(str.lower, own) for own in self._both):
            others = (track.metadata.get("timecode") for track in reader.side_tracks)
            if timecode := next(filter(None, others), None):  # Sony's is in a track of data
                self.video_tags["timecode"] = timecode

    def read_camcorder_notes(self, packets: Iterable[tuple[Fraction, bytes]]) -> None:
        """Each packet has its time in the file. The first picture shown may bear no note."""
        notes = (avchd_tags(data, float(time)) for time, data in packets)
        self.tags = next(filter(None, notes), {}) | self.tags

    def move_timecode(self, reader: Demuxer, start: Fraction, rate: Fraction) -> None:
        """Make it that of the first frame from `start` on."""
        first = seconds(reader.video.start_time or 0, reader.video) - reader.origin
        frames = max(0, math.ceil((start - first) * rate))
        for tags in self._both if frames else ():
            for key in (key for key in tags if key.lower() == "timecode"):
                tags[key] = later_timecode(tags[key], frames, rate)

    @property
    def _both(self) -> tuple[dict[str, str], dict[str, str]]:
        return self.tags, self.video_tags

    def _lose(self, what: str) -> None:
        if what not in self.extras.lost:
            self.extras = replace(self.extras, lost=(*self.extras.lost, what))

    def _read_side_data(self, kind: str, data: bytes) -> None:
        if kind == "A53_CC":
            self._lose("the closed captions")
        elif kind == "STEREO3D":
            self.video_tags["stereo_mode"], mode = _STEREO[struct.unpack_from("=2i", data)]
            view = box(b"st3d", bytes(4), mode) + self.extras.view
            self.extras = replace(self.extras, view=view)
        elif kind == "SPHERICAL":
            projection, *pose, left, top, right, bottom, padding = struct.unpack_from("=4i5I", data)
            layout = box(b"equi", struct.pack(">5I", 0, top, bottom, left, right))
            if projection == _CUBEMAP:
                layout = box(b"cbmp", struct.pack(">3I", 0, 0, padding))
            described = box(b"proj", box(b"prhd", struct.pack(">4i", 0, *pose)), layout)
            if projection < 3:
                view = self.extras.view + box(b"sv3d", box(b"svhd", bytes(5)), described)
                self.extras = replace(self.extras, view=view)
            elif projection != _RECTILINEAR:
                self._lose("the projection of the picture")

    def _read_boxes(self, file: Box, reader: Demuxer, metadata: bool) -> None:
        top = list(file.children())
        inner = [child for index in file.all(b"moov") for child in index.children()]
        tracks = [each for each in inner if each.kind == b"trak"]
        formats = {
            track.track_id: entry.kind.decode("latin-1")
            for track in tracks
            for entry in track.descend_to_format()[-1:]
            if entry.kind.isalnum()
        }
        self.extras = replace(self.extras, track_formats=formats)
        for track in tracks:
            if track.track_id == reader.video.id:
                self._read_view(track)
            elif any(b"SA3D" in own.read(4096) for own in track.descend_to_format()[-1:]):
                self._lose("the tags of the 360° sound")
        if not metadata:
            return
        for each in inner:
            if each.kind == b"gps ":  # it points into the video's data
                self._lose("the GPS log")
            for own in each.children() if each.kind == b"udta" else ():
                if own.kind not in _REWRITTEN and (data := self._copy(own)):
                    self.extras = replace(self.extras, user=(*self.extras.user, data))
        end = top[-1].end if top else 0
        rest = Box(file.file, b"", end, end, file.end)
        is_cut_short = rest.end - end < 16 or rest.read(8)[4:] in (*_STRUCTURE, *_FILLERS)
        for each in top + [rest] * (not is_cut_short):
            if each.kind not in _STRUCTURE:
                self._read_outside(each, reader.duration or 0)

    def _read_view(self, track: Box) -> None:
        """The file's own boxes may say more than FFmpeg reads, such as a mesh."""
        if any(each.kind == b"mvcC" for each in track.picture_extensions()):
            self._lose(_SECOND_EYE)
        own = [each for each in track.picture_extensions() if each.kind in (b"st3d", b"sv3d")]
        old = [each for each in track.all(b"uuid") if each.read(24)[8:] == _OLD_VIEW]
        view, old_view = (b"".join(map(self._copy, boxes)) for boxes in (own, old))
        self.extras = replace(self.extras, view=view or self.extras.view, old_view=old_view)

    def _read_outside(self, piece: Box, length: float) -> None:
        extras, data = self.extras, piece.read(_LARGEST)
        if _GPS.search(data):
            kept = self._copy(piece, "the GPS log")
            self.extras = replace(self.extras, gps_log=extras.gps_log + kept, length=length)
        elif piece.kind in _FILLERS or not data.strip(b"\0"):
            return
        elif piece.kind and _XML.search(data):
            kept = self._copy(piece)
            self.extras = replace(self.extras, documents=extras.documents + kept)
        else:
            self._lose(_name(piece))

    def _copy(self, piece: Box, name: str | None = None) -> bytes:
        data = piece.read(_LARGEST + 1)
        if len(data) <= _LARGEST and not _OF_OLD_PIXELS.search(data):
            return data
        self._lose(name or _name(piece))
        return b""


def track_tags(stream: Any, metadata: bool) -> dict[str, str]:
    """Without `metadata`, only the tags that a player needs to offer and to show a track."""
    needed = ("language", "title", "stereo_mode", "filename", "mimetype")
    return {key: text for key, text in stream.metadata.items() if metadata or key in needed}


def _name(piece: Box) -> str:
    if re.fullmatch(rb"[ -~\xa9]{4}", piece.kind):
        return f"the maker's data ({piece.kind.decode('latin-1')})"
    return "the data after the end of the video"
