"""A camera's raw file, developed by LibRaw."""

from __future__ import annotations

import io
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from PIL import Image
from tifffile import TiffFile, TiffFileError

from retinex_stream.core.errors import SourceError
from retinex_stream.core.install import install_line
from retinex_stream.sources.file.photo.guard import check_size
from retinex_stream.sources.file.photo.reader import Decoded, Reader
from retinex_stream.sources.file.photo.tiff import check_page

log = logging.getLogger(__name__)

_SRGB_CURVE = (2.4, 12.92)  # power, and slope at black


class RawReader(Reader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            import rawpy
        except ImportError:
            raise SourceError(
                f"{path} is a raw photo, which needs the `raw` extra; run {install_line('raw')}"
            ) from None
        self._rawpy: Any = rawpy

    def decode(self, index: int) -> Decoded:
        self._check_headers()
        # LibRaw opens no name outside the system's code page on Windows.
        with self.path.open("rb") as file, self._rawpy.imread(file) as raw:
            check_size(raw.sizes.raw_width, raw.sizes.raw_height)
            # Brightening is the method's work, and LibRaw's own would clip the lamps.
            samples = raw.postprocess(
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,  # or each picture of a sequence gets a white of its own
                output_bps=16,
                gamma=_SRGB_CURVE,
            )
            self.info = {"exif": self._exif(raw)}
        log.info("%s is a raw photo; developed it at 16 bits with its white balance", self.path)
        return Decoded(samples, orientation=1)

    def _check_headers(self) -> None:
        """LibRaw fills in what is missing from some files, and only prints a remark."""
        with suppress(TiffFileError), TiffFile(self.path) as tiff:
            if tiff.pages and (first := tiff.pages.first).is_dng:
                for page in (first, *(first.pages or ())):
                    check_page(page.aspage())

    def _exif(self, raw: Any) -> Path | bytes | None:
        with self.path.open("rb") as file:
            if file.read(4) in (b"II*\0", b"MM\0*", b"IIRO", b"IIRS", b"MMOR", b"IIU\0"):
                return self.path
        with suppress(self._rawpy.LibRawError, OSError, TypeError):
            exif = Image.open(io.BytesIO(raw.extract_thumb().data)).info.get("exif")
            if exif:
                return bytes(exif)
        self.left_out.append("its EXIF")
        return None
