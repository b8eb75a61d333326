"""HEIC, through libheif, which joins the tiles and turns the picture upright."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import numpy as np
import pi_heif
from PIL import Image

from retinex_stream.media.boxes import Box
from retinex_stream.media.samples import image_samples
from retinex_stream.sources.file.photo.guard import check_size
from retinex_stream.sources.file.photo.reader import Decoded, Reader, widen

_STEP = 8  # pixels; a coding block is at least this wide


def nearest_format(path: Path) -> str:
    """The smallest of the formats that are written to hold all that this file has."""
    try:
        file = pi_heif.open_heif(path)
    except Exception:
        return "JPEG"  # the reader says what is wrong
    if len(file) > 1:
        return "TIFF"
    return "PNG" if file.has_alpha or file.info["bit_depth"] > 8 else "JPEG"


class HeifReader(Reader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        # Its own widening only shifts, which leaves white short of white.
        file = pi_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        self._images = sorted(file, key=lambda image: not image.info["primary"])
        self.count = len(self._images)
        self.pixels_of_each = [image.size[0] * image.size[1] for image in self._images]
        self.info = self._images[0].info
        if tags := self.info.get("nclx_profile"):
            self.colour_tags = tags["color_primaries"], tags["transfer_characteristics"]
        if self.info.get("depth_images"):
            self.left_out.append("its depth map")
        if any("gainmap" in kind for kind in self.info.get("aux", ())):
            self.left_out.append("its HDR gain map")
        if any("matte" in kind for kind in self.info.get("aux", ())):
            self.left_out.append("its portrait masks")
        with path.open("rb") as opened:
            if Box.whole(opened).all(b"moov"):  # libheif gives only the stills beside it
                self.left_out.append("its burst or sequence of pictures")

    def decode(self, index: int) -> Decoded:
        image, self._images[index] = self._images[index], None  # it would keep its pixels
        check_size(*image.size)
        samples = np.array(image)[:, : image.size[0]]  # a view would not keep the memory alive
        if samples.dtype != np.uint8:
            samples = widen(samples, image.info["bit_depth"])
        elif image.premultiplied_alpha:
            samples = image_samples(Image.frombytes(image.mode, image.size, samples.tobytes()))
        if samples.shape[2:] >= (3,):
            red, green, blue = np.moveaxis(samples[::_STEP, ::_STEP, :3], 2, 0)
            if ((red == 0) & (blue == 0) & (green > np.iinfo(samples.dtype).max // 4)).any():
                self._check_tiles()
        return Decoded(samples, orientation=1)

    def _check_tiles(self) -> None:
        """libheif leaves pure green, and says nothing, where a tile fails. FFmpeg tells."""
        with av.open(f"file:{self.path}") as container:
            tiles = [stream for stream in container.streams.video if stream.name == "hevc"]
            for tile in tiles:
                tile.codec_context.thread_count = 1
                tile.codec_context.options = {"err_detect": "explode"}
            try:
                pictures: Iterator[Any] = container.decode(tiles)
                whole = sum(not picture.is_corrupt for picture in pictures)
            except av.InvalidDataError:
                whole = 0
        if whole < len(tiles):
            raise ValueError("some of its tiles do not decode")
