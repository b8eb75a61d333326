"""Makes the bytes of a picture file, with all that its format can hold, and names the rest."""

from __future__ import annotations

import io
import logging
import re
import struct
import zlib
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from PIL import PngImagePlugin
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag
from PIL.TiffTags import LONG, SHORT

from retinex_stream.core.errors import SinkError
from retinex_stream.core.frame import Array, Frame
from retinex_stream.core.limits import MAX_SIDE
from retinex_stream.media.avframe import BT601, recode
from retinex_stream.media.exif import PREFIX, Field, exif_block
from retinex_stream.media.geometry import resize
from retinex_stream.media.photo import STILL_FORMATS, Photo
from retinex_stream.media.profiles import convert_samples, is_srgb, profile_space
from retinex_stream.media.samples import image_of, paletted, to_eight_bits
from retinex_stream.sinks.file.tiff import tiff_file

log = logging.getLogger(__name__)


class _Format(NamedTuple):
    holds: tuple[str, ...]
    options: dict[str, Any]  # Pillow's
    longest_side: int = MAX_SIDE


_TAGS = ("profile", "EXIF", "XMP")
_FORMATS = {
    "PNG": _Format((*_TAGS, "comments", "depth", "alpha", "animation"), {"compress_level": 3}),
    "TIFF": _Format((*_TAGS, "IPTC", "depth", "alpha", "pages"), {}),
    "JPEG": _Format((*_TAGS, "IPTC", "comments"), {"quality": 95, "subsampling": "4:4:4"}),
    "WEBP": _Format((*_TAGS, "alpha", "animation"), {"quality": 95, "exact": True}, 16_383),
    "AVIF": _Format((*_TAGS, "alpha", "animation"), {"quality": 90, "speed": 8}),
    "GIF": _Format(("comments", "alpha", "animation"), {}),
    "BMP": _Format(("alpha",), {}),
}
_PNG_HEADER = 33  # bytes of signature and IHDR
_JPEG_SEGMENT = 65_500  # bytes
_WEBP_ALPHA = 0x10  # a flag of the VP8X chunk
_THUMBNAIL = (160, 120)  # the size that cameras use


class StillEncoder:
    """`photo` is None for the frames of a video. Only WebP has a choice of `lossless`."""

    def __init__(
        self,
        suffix: str,
        sample_aspect: Fraction,
        photo: Photo | None,
        *,
        lossless: bool = False,
    ) -> None:
        self._name = STILL_FORMATS[suffix.lower()]
        self._format = _FORMATS[self._name]
        self._suffix = suffix.lower()
        self._aspect = sample_aspect
        self.photo = photo or Photo()
        self._lossless = lossless or self.photo.lossless
        self._said: set[str] = set()
        if lossless and self._name in ("JPEG", "AVIF", "GIF"):
            self._say(f"{self._suffix} is never written lossless; .png, .tif and .webp are")

    @property
    def holds_all(self) -> bool:
        """Whether one file can take all the frames or pages that the input has."""
        holds = self._format.holds
        return "pages" in holds or (self.photo.animated and "animation" in holds)

    def encode(self, frames: Sequence[Frame]) -> bytes:
        pictures = [self._samples(frame, alone=len(frames) == 1) for frame in frames]
        photo = self._fitted(pictures[0], len(pictures))
        if self._name == "TIFF":
            if len(frames) > 1 and photo.animated:
                self._say(f"left out the timing, as {self._suffix} holds pages; .webp keeps it")
            return tiff_file(pictures, photo)
        if pictures[0].dtype == np.uint16:
            return self._deep_png(pictures[0], photo)
        if not photo.profile and not is_srgb(self.photo.profile):
            self._say(f"converted to sRGB, as {self._suffix} cannot take the colour profile")
            pictures = [convert_samples(samples, self.photo.profile, None) for samples in pictures]
        clear = any(p.shape[2] in (2, 4) and p[..., -1].min() < 255 for p in pictures)
        if clear and self._name == "GIF":
            images = [paletted(samples, 0) for samples in pictures]
        else:
            images = [image_of(samples) for samples in pictures]
            images = [im.convert("RGB") for im in images] if self._name == "GIF" else images
        options = self._options(photo, pictures[0], frames[0])
        if len(frames) > 1:
            options |= self._animation(frames, clear) | {"append_images": images[1:]}
        file = io.BytesIO()
        try:
            images[0].save(file, self._name, **options)
        except (OSError, ValueError, RuntimeError) as error:
            raise SinkError(
                f"the picture cannot be written as {self._suffix} ({error}); write .tif instead"
            ) from None
        if clear and len(frames) > 1 and self._name == "WEBP" and b"VP8X" in file.getvalue()[:16]:
            file.getbuffer()[20] |= _WEBP_ALPHA  # unset if each frame could be cropped to opaque
        return file.getvalue()

    def _samples(self, frame: Frame, *, alone: bool) -> Array:
        """HxWxC, with the depth and channels that will be written."""
        # Viewers of stills take pixels for square.
        frame = resize(frame, max(1, round(frame.width * self._aspect)), frame.height)
        if max(frame.width, frame.height) > self._format.longest_side:
            raise SinkError(
                f"{self._suffix} holds {self._format.longest_side} pixels a side, and the picture "
                f"is {frame.width}x{frame.height}; write .png or .jpg, or use --scale"
            )
        holds, deep = self._format.holds, frame.depth > 8
        names = ("gray", "gray16le") if frame.layout == "gray" else ("rgb24", "rgb48le")
        if frame.alpha is not None and frame.layout != "gray":
            names = ("rgba", "rgba64le")
        frame = recode(frame, names[deep], full_range=True, matrix=BT601)
        samples = np.atleast_3d(frame.to_array())
        if frame.alpha is not None:
            self._warn_of_alpha(frame.alpha, frame.max_code)
            samples = samples if "alpha" in holds else samples[..., :3]
        if profile_space(self.photo.profile) == "GRAY" and samples.shape[2] > 2:
            samples = samples[..., 1::2]  # grey that travelled as RGB, and its alpha
        if deep and not ("depth" in holds and (alone or "pages" in holds)):
            self._say(f"{self._suffix} is written at 8 bits; .png and .tif keep 16", logging.INFO)
            samples = to_eight_bits(samples)
        return samples

    def _warn_of_alpha(self, alpha: Array, opaque: int) -> None:
        if self._name == "JPEG" and alpha.min() < opaque:
            self._say("JPEG has no transparency, so it is left out; PNG keeps it")
        elif self._name == "BMP" and alpha.min() < opaque:
            self._say("few viewers show a BMP's transparency; all show PNG's")
        elif self._name == "GIF" and ((alpha > 0) & (alpha < opaque)).any():
            self._say("GIF has no partial transparency, so it is rounded; PNG keeps it")

    def _fitted(self, samples: Array, count: int) -> Photo:
        """The description, true of this picture and cut down to what the format holds."""
        photo, holds = self.photo, self._format.holds
        exif = deepcopy(photo.exif)
        if exif and self._name != "AVIF":  # which states its orientation elsewhere
            exif[Tag.Orientation] = Field(SHORT, 1)
        description = exif[Tag.ImageDescription].value if Tag.ImageDescription in exif else None
        if isinstance(description, bytes) and _pictures_claimed(description, photo) not in (
            0,
            count,
        ):
            del exif[Tag.ImageDescription]
            self._say("left out the description of the stack, which is true only of all of it")
        if IFD.Exif in exif:
            exif[IFD.Exif].value[Tag.ExifImageWidth] = Field(LONG, samples.shape[1])
            exif[IFD.Exif].value[Tag.ExifImageHeight] = Field(LONG, samples.shape[0])
        photo = replace(photo, exif=exif)
        lost = [name for name in photo.metadata_names if name not in holds]
        if self._name == "JPEG":
            sizes = {
                "EXIF": len(self._exif(photo, samples)),
                "XMP": len(photo.xmp),
                "IPTC": len(photo.iptc),
                "comments": len(_comment(photo)),
            }
            lost += [name for name, size in sizes.items() if size > _JPEG_SEGMENT]
        if lost:
            self._say(f"left out the {', '.join(lost)}, for which {self._suffix} has no room")
        if photo.lost:
            self._say(f"left out {', '.join(photo.lost)}")
        profile = photo.profile
        only_rgb = self._name in ("WEBP", "AVIF")
        if profile and ("profile" not in holds or (only_rgb and profile_space(profile) != "RGB")):
            profile = None
        return replace(
            photo,
            profile=profile,
            exif={} if "EXIF" in lost else exif,
            xmp=b"" if "XMP" in lost else photo.xmp,
            iptc=b"" if "IPTC" in lost else photo.iptc,
            text={} if "comments" in lost else photo.text,
        )

    def _options(self, photo: Photo, samples: Array, frame: Frame) -> dict[str, Any]:
        carried = {
            "icc_profile": photo.profile,
            "exif": self._exif(photo, samples),
            "xmp": photo.xmp,
            "comment": _comment(photo),
            "dpi": photo.dpi and (photo.dpi, photo.dpi),
        }
        options = self._format.options | {key: value for key, value in carried.items() if value}
        if self._name == "PNG":
            options["pnginfo"] = _png_text(photo)
        elif self._name == "WEBP" and self._lossless:
            options |= {"lossless": True, "quality": 25}  # here "quality" is effort
        elif self._name in ("JPEG", "AVIF") and samples.shape[2] > 2:
            options["subsampling"] = "4:2:0" if frame.chroma_shift == (1, 1) else "4:4:4"
        if photo.iptc:  # a JPEG has it as one of Photoshop's resources
            body = b"Photoshop 3.0\x008BIM\4\4\0\0" + struct.pack(">I", len(photo.iptc))
            body += photo.iptc + bytes(len(photo.iptc) % 2)
            options["extra"] = b"\xff\xed" + struct.pack(">H", len(body) + 2) + body
        return options

    def _animation(self, frames: Sequence[Frame], clear: bool) -> dict[str, Any]:
        plays = self.photo.plays
        lengths = [round(1000 * frame.duration * (frame.time_base or 0)) for frame in frames]
        options: dict[str, Any] = {"save_all": True, "duration": lengths, "loop": plays}
        if self._name == "GIF":  # it counts repeats, and clears nothing unless told to
            options["loop"] = None if plays == 1 else max(plays - 1, 0)
            options["disposal"] = 2 if clear else 1
            options["optimize"] = not clear  # or an opaque first frame loses its clear colour
        return options

    def _exif(self, photo: Photo, samples: Array) -> bytes:
        if not photo.exif:
            return b""
        thumbnail = io.BytesIO()
        if photo.has_thumbnail:
            step = max(1, max(samples.shape) // (4 * _THUMBNAIL[0]))
            small = image_of(to_eight_bits(samples[::step, ::step])).convert("RGB")
            small.thumbnail(_THUMBNAIL)
            small.save(thumbnail, "JPEG")
        return exif_block(photo.exif, thumbnail.getvalue())

    def _deep_png(self, samples: Array, photo: Photo) -> bytes:
        """libpng writes the pixels, and the chunks that Pillow would add are put in."""
        import imagecodecs

        packed = np.ascontiguousarray(samples).ravel().reshape(samples.shape)  # with plain strides
        plain = bytes(imagecodecs.png_encode(packed, 3))
        chunks = [chunk[:2] for chunk in _png_text(photo).chunks]
        if photo.profile:
            chunks.append((b"iCCP", b"ICC Profile\0\0" + zlib.compress(photo.profile)))
        if photo.exif:
            chunks.append((b"eXIf", self._exif(photo, samples).removeprefix(PREFIX)))
        if photo.dpi:
            per_metre = round(photo.dpi / 0.0254)
            chunks.append((b"pHYs", struct.pack(">IIB", per_metre, per_metre, 1)))
        added = io.BytesIO()
        for kind, data in chunks:
            PngImagePlugin.putchunk(added, kind, data)
        return b"".join((plain[:_PNG_HEADER], added.getvalue(), memoryview(plain)[_PNG_HEADER:]))

    def _say(self, notice: str, level: int = logging.WARNING) -> None:
        if notice not in self._said:
            self._said.add(notice)
            log.log(level, "%s", notice)


def _pictures_claimed(description: bytes, photo: Photo) -> int:
    """How many a microscope's description says that there are; 0 for any other text."""
    if found := re.match(rb"ImageJ=.*?\nimages=(\d+)", description, re.DOTALL):
        return int(found[1])
    return photo.count if b"<OME " in description else 0


def _comment(photo: Photo) -> bytes:
    lines = (text if key == "Comment" else f"{key}: {text}" for key, text in photo.text.items())
    return "\n".join(lines).encode()


def _png_text(photo: Photo) -> PngImagePlugin.PngInfo:
    chunks = PngImagePlugin.PngInfo()
    for key, text in photo.text.items():
        chunks.add_text(key, text)
    if photo.xmp:
        chunks.add_itxt("XML:com.adobe.xmp", photo.xmp)
    return chunks
