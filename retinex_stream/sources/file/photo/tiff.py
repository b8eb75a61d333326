"""TIFF. tifffile finds the pages and decodes deep ones; Pillow knows the 8-bit colour models."""

from __future__ import annotations

import re
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError
from PIL.ExifTags import Base as Tag
from tifffile import EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, TiffFile

from retinex_stream.core.frame import Array
from retinex_stream.media.samples import image_samples, to_codes, to_eight_bits
from retinex_stream.sources.file.photo.guard import check_size, hushed
from retinex_stream.sources.file.photo.reader import Decoded, Reader, widen

_COLOURS = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_MOST_CHANNELS = 8
_BLOCKS = {"icc_profile": Tag.InterColorProfile, "xmp": Tag.XMLPacket, "iptc": Tag.IPTCNAA}


def check_page(page: Any) -> None:
    """Refuse a page that is too large or not all there, before any of it is decoded."""
    check_size(page.imagewidth, page.imagelength)
    check_size(page.tilewidth, page.tilelength)
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if not page.dataoffsets or max(ends) > page.parent.filehandle.size:
        raise ValueError("the file ends before its picture does")


class TiffReader(Reader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._image: Image.Image | None = None
        with hushed() as of_first_page:
            self._tiff = TiffFile(path)
        try:
            with hushed() as complaints:
                pages: list[Any] = [page.aspage() for page in self._tiff.pages]
            self._pages = [p for p in pages if not (p.is_reduced or p.is_mask)] or pages[:1]
            if not self._pages:
                raise ValueError("it has no page")
            if any(re.search(r"TiffTag (320|347)\b", words) for words in of_first_page):
                raise ValueError("its palette or its JPEG tables are missing")
            self._is_packed = len(self._pages) == 1 and self._unpack_stack()
        except BaseException:
            self.close()
            raise
        self.count = len(self._pages)
        self.pixels_of_each = [page.imagewidth * page.imagelength for page in self._pages]
        if any("page" in words or "IFD" in words for words in complaints):
            self.left_out.append(f"whatever followed page {self.count}, where it is damaged")

    def decode(self, index: int) -> Decoded:
        page = self._pages[index]
        check_page(page)
        self.info = self.info or self._info(page)
        # Pillow opens grey and alpha in separate planes, and then cannot decode them.
        two_planes = page.planarconfig == PLANARCONFIG.SEPARATE and page.samplesperpixel == 2
        plain = page.bitspersample <= 8 and not two_planes
        if self._is_packed and page.photometric == PHOTOMETRIC.PALETTE:
            colours = (page.colormap.T >> 8).astype(np.uint8)
            return Decoded(colours[page.asarray(maxworkers=1)], orientation=1)
        if not self._is_packed and (plain or page.photometric not in _COLOURS):
            try:
                self._image = self._image or Image.open(self.path, formats=["TIFF"])
                self._image.seek(page.index)
            except (UnidentifiedImageError, SyntaxError):
                if page.photometric not in _COLOURS:
                    raise
            else:
                return Decoded(self._codes(image_samples(self._image)), orientation=1)
        return Decoded(self._deep(page), orientation=int(page.tags.valueof(Tag.Orientation, 1)))

    def close(self) -> None:
        self._tiff.close()
        if self._image is not None:
            self._image.close()

    def _unpack_stack(self) -> bool:
        """ImageJ, MetaMorph and tifffile may describe one page, and let the others follow it."""
        first = self._pages[0]
        with hushed():
            stated = (self._tiff.imagej_metadata or {}).get("images")
            if not isinstance(stated, int):
                is_stack = first.is_stk or first.is_shaped
                stated = self._tiff.series[0].size // first.size if is_stack else 1
        if stated <= 1:
            return False
        is_known = first.photometric in (*_COLOURS, PHOTOMETRIC.PALETTE)
        room = (self._tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes
        count = min(stated, room) if first.is_final and is_known else 1
        if count < stated:
            self.left_out.append(
                f"{stated - max(count, 1)} of the {stated} pictures that it states"
            )
        for number in range(1, count):
            self._pages.append(page := copy(first))
            page.dataoffsets = tuple(at + number * first.nbytes for at in first.dataoffsets)
        return count > 1

    def _deep(self, page: Any) -> Array:
        colours = _COLOURS[page.photometric]
        if page.imagedepth > 1 or not colours <= page.samplesperpixel <= _MOST_CHANNELS:
            raise ValueError(f"{page.samplesperpixel} channels in {page.imagedepth} slices")
        # The axes are planes, slices, rows, columns and channels; planes or channels number 1.
        stored = page.asarray(squeeze=False, maxworkers=1)[:, 0]
        stored = np.moveaxis(stored, 0, -1).reshape(page.imagelength, page.imagewidth, -1)
        extra = page.extrasamples[0] if page.extrasamples else EXTRASAMPLE.UNSPECIFIED
        used = colours + (extra != EXTRASAMPLE.UNSPECIFIED)
        if stored.shape[2] > used and "its extra channels" not in self.left_out:
            self.left_out.append("its extra channels")
        stored = stored[..., :used]
        exact = stored.dtype.kind in "ub" and page.bitspersample not in (8, 32, 64)
        samples = widen(stored, page.bitspersample) if exact else self._codes(stored)
        white = np.iinfo(samples.dtype).max
        if extra == EXTRASAMPLE.ASSOCALPHA:
            opacity = np.maximum(samples[..., -1:], 1).astype(np.float32)
            samples = np.dstack(
                [to_codes(samples[..., :-1] / opacity, 1), to_codes(samples[..., -1], white)]
            )
        if page.photometric == PHOTOMETRIC.MINISWHITE:
            samples[..., 0] = ~samples[..., 0]
        if page.photometric == PHOTOMETRIC.SEPARATED:
            if page.bitspersample > 8:
                self.left_out.append("all but 8 bits of its CMYK")
            inks = to_eight_bits(samples)
            image = Image.frombytes("CMYK", inks.shape[1::-1], inks[..., :4].tobytes())
            image.info["icc_profile"] = self.info.get("icc_profile")
            return np.dstack([image_samples(image), inks[..., 4:]])
        return samples

    def _info(self, page: Any) -> dict[str, Any]:
        info: dict[str, Any] = {"exif": self.path, "georeferenced": page.is_geotiff}
        file = self._tiff.filehandle
        for key, code in _BLOCKS.items():
            if tag := page.tags.get(code):
                file.seek(tag.valueoffset)
                info[key] = file.read(tag.valuebytecount)
        if page.resolutionunit in (2, 3) and Tag.XResolution in page.tags:  # inch, centimetre
            info["dpi"] = page.get_resolution(unit=2)
        return info
