"""A YUV frame as one argument of a kernel."""

from __future__ import annotations

from typing import Annotated, NamedTuple

from retinex_stream.core.buffers import Margin, Roomy
from retinex_stream.core.frame import Array, Frame


class YuvPlanes(NamedTuple):
    luma: Array
    blue: Array
    red: Array
    across: int  # log2 of chroma's subsampling
    down: int

    @classmethod
    def of(cls, frame: Frame) -> YuvPlanes:
        return cls._make((*frame.planes, *frame.chroma_shift))


class PaddedPlanes(NamedTuple):
    """Of a `padded` frame, for a kernel that has no code for the end of a row."""

    luma: Annotated[Array, Margin(multiple=64)]
    blue: Roomy
    red: Roomy
    across: int
    down: int

    @classmethod
    def of(cls, frame: Frame) -> PaddedPlanes:
        return cls._make((*frame.planes, *frame.chroma_shift))
