"""Gathers a picture's metadata, without the parts that would be untrue of an enhanced copy."""

from __future__ import annotations

import io
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag

from retinex_stream.media.exif import PREFIX, Directory, directories, pack, read_exif
from retinex_stream.media.photo import Photo
from retinex_stream.media.profiles import profile_space
from retinex_stream.sources.file.photo.reader import Reader

# These makers count offsets from the note's own start. The others' notes break when they move.
_MOVABLE_NOTES = (b"Apple iOS", b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"PENTAX ")
_LARGEST_NOTE = 32_000  # bytes; a larger one holds a preview, of the picture as it was
_STORAGE_TAGS = (Tag.CompressedBitsPerPixel, Tag.CFAPattern)
_SRGB_GAMMA = 1 / 2.2
_IPTC_RESOURCE = 0x0404
# XMP that tells of the stored pixels, or points to data after them.
_STALE_XMP = (
    rb"(?:tiff:(?:Orientation|ImageWidth|ImageLength)|exif:Pixel[XY]Dimension|x[am]p:Thumbnails"
    rb"|G?Container:Directory|hdrgm:\w+|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
    rb"|xmpNote:HasExtendedXMP)"
)
MOTION = "the video of a motion photo"
_ATTACHED = {
    rb"Camera:(MotionPhoto|MicroVideo)(=.|>)1": MOTION,
    rb"hdrgm:Version": "the HDR gain map",
    rb"xmpNote:HasExtendedXMP": "the extended XMP",
}


def describe(reader: Reader, channels: int) -> tuple[Photo, int]:
    """The description of a file whose first picture is decoded, and the orientation in its tags."""
    info, lost = reader.info, list[str]()
    text = {key: str(value) for key, value in info.get("text", {}).items()}
    text.pop("XML:com.adobe.xmp", None)
    exif_source = info.get("exif") or _hex_profile(text, "exif") or _hex_profile(text, "APP1")
    exif, has_thumbnail = _exif(exif_source, lost)
    _mend_description(exif)
    xmp = _as_bytes(info.get("xmp") or _hex_profile(text, "xmp"))
    iptc = info.get("iptc") or info.get("photoshop", {}).get(_IPTC_RESOURCE, b"")
    if not text and (comment := _as_bytes(info.get("comment")).rstrip(b"\0")):
        text["Comment"] = comment.decode(errors="replace")
    lost += [name for mark, name in _ATTACHED.items() if re.search(mark, xmp)]
    if any(name == "APP11" and b"c2pa" in data for name, data in info.get("segments", ())):
        lost.append("the content credentials")
    if info.get("georeferenced"):
        lost.append("the GeoTIFF tags")
    if abs(info.get("gamma", _SRGB_GAMMA) - _SRGB_GAMMA) > 0.01 and not info.get("icc_profile"):
        lost.append(f"the gamma of {info['gamma']:g}, which only some viewers obey")

    in_xmp = re.search(rb"tiff:Orientation(?:=.|>)([1-8])", xmp)
    orientation = int(in_xmp[1]) if in_xmp else 1
    if Tag.Orientation in exif:
        orientation = exif.pop(Tag.Orientation).value
    # A description of the resolution alone, as every TIFF has, is no EXIF worth a word.
    if not exif.keys() - {Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit}:
        exif = {}
    profile = info.get("icc_profile")
    # CMYK and Lab have become sRGB, and grey in a palette or an animation may have become RGB.
    if profile_space(profile) not in (("RGB", "GRAY") if channels > 2 else ("GRAY",)):
        profile = None
    photo = Photo(
        count=reader.count,
        animated=reader.animated,
        plays=int(info.get("loop", 0)),
        lossless=reader.lossless,
        profile=profile,
        exif=exif,
        has_thumbnail=has_thumbnail,
        xmp=_true_xmp(xmp),
        iptc=_as_bytes(iptc),
        text=text,
        lost=tuple(lost),
    )
    return photo, orientation


def _exif(source: Path | bytes | None, lost: list[str]) -> tuple[Directory, bool]:
    if not source:
        return {}, False
    try:
        if isinstance(source, Path):
            with source.open("rb") as file:
                exif, has_thumbnail = (
                    read_exif(file, embedded=False)[0],
                    False,
                )  # what follows is a page
        else:
            block = source.removeprefix(PREFIX).removeprefix(PREFIX)
            exif, has_thumbnail = read_exif(io.BytesIO(block))
    except Exception:
        lost.append("the EXIF, which is damaged")
        return {}, False
    if IFD.Exif in exif:
        details = exif[IFD.Exif].value
        for tag in _STORAGE_TAGS:
            details.pop(tag, None)
        if note := details.get(Tag.MakerNote):
            data = _as_bytes(note.value)
            if not data.startswith(_MOVABLE_NOTES) or len(data) > _LARGEST_NOTE:
                del details[Tag.MakerNote]
                lost.append("the camera maker's private notes")
    for directory in directories(exif):
        for code, field in list(directory.items()):
            try:
                if not isinstance(field.value, dict):
                    pack({code: field}, 0)
            except Exception:
                del directory[code]
                lost.append(f"the damaged EXIF tag {code:#06x}")
    return exif, has_thumbnail


def _mend_description(exif: Directory) -> None:
    """Scientists' TIFFs say there how their samples were laid out, and which range to show."""
    text = _as_bytes(exif[Tag.ImageDescription].value if Tag.ImageDescription in exif else None)
    if text.startswith((b'{"shape":', b"shape=(")):
        del exif[Tag.ImageDescription]
    elif text.startswith(b"ImageJ="):
        kept = re.sub(rb"(?m)^(min|max)=.*\n?", b"", text)
        exif[Tag.ImageDescription] = exif[Tag.ImageDescription]._replace(value=kept)


def _true_xmp(xmp: bytes) -> bytes:
    xmp = re.sub(rb"\s" + _STALE_XMP + rb"""\s*=\s*("[^"]*"|'[^']*')""", b"", xmp)
    element = rb"<(" + _STALE_XMP + rb")\b[^<>]*?(/>|>.*?(</\1>|\Z))"
    return re.sub(element, b"", xmp, flags=re.DOTALL).rstrip(b"\0")


def _hex_profile(text: dict[str, str], name: str) -> bytes:
    """Takes out a block that ImageMagick has stored as text: name, length and hexadecimal."""
    with suppress(ValueError):
        return bytes.fromhex("".join(text.pop(f"Raw profile type {name}", "").split()[2:]))
    return b""


def _as_bytes(value: Any) -> bytes:
    return value.encode() if isinstance(value, str) else value if isinstance(value, bytes) else b""
