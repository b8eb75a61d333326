"""What each format's reader provides."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from retinex_stream.core.frame import UNTAGGED, Array
from retinex_stream.media.samples import guess_white, to_codes

log = logging.getLogger(__name__)


class Decoded(NamedTuple):
    samples: Array  # uint8 or uint16; HxW, or HxWxC with any alpha last
    milliseconds: float = 0  # for which a frame of an animation is shown
    orientation: int | None = None  # the EXIF turn that is still to do; None leaves it to the tags


class Reader(ABC):
    """Opening reads headers only. Anything may be raised, and `guard.decoding` words it."""

    count = 1  # frames or pages
    pixels_of_each: Sequence[int] = ()  # where they may differ in size
    animated = False
    lossless = False
    colour_tags = (UNTAGGED, UNTAGGED)  # H.273 primaries and transfer, where there is no profile

    def __init__(self, path: Path) -> None:
        self.path = path
        self.info: dict[Any, Any] = {}  # with Pillow's keys; whole once a picture is decoded
        self.left_out: list[str] = []  # other pictures in the file, as a notice names them

    @abstractmethod
    def decode(self, index: int) -> Decoded:
        """One frame or page. They are asked for in order."""

    def close(self) -> None:  # noqa: B027
        """Release the file."""

    def _codes(self, values: Array) -> Array:
        """Floats and wide integers, whose white no file states, as 16-bit codes."""
        if values.dtype.kind == "u" and values.itemsize <= 2:
            return values.astype(f"u{values.itemsize}", copy=False)
        values = np.nan_to_num(values, posinf=0, neginf=0)
        peak, white = values.max(), guess_white(values)
        if white != 1 or peak > 1 or values.min() < 0:
            log.warning(
                "%s holds numbers from %g to %g; 0 is taken for black and %g for white",
                *(self.path, values.min(), peak, white),
            )
        return to_codes(values, white)


def widen(samples: Array, bits: int) -> Array:
    """Samples of 9 to 16 bits on the whole 16-bit scale."""
    return samples if bits == 16 else to_codes(samples, (1 << bits) - 1)
