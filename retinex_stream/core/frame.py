"""A picture as it travels through the pipeline: planes, colour tags and a timestamp."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from math import prod
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from retinex_stream.core.buffers import empty
from retinex_stream.core.errors import OptionError
from retinex_stream.core.limits import check_frame_size

Array: TypeAlias = NDArray[Any]
Layout: TypeAlias = Literal["yuv", "rgb", "gray"]

UNTAGGED = 2  # "unspecified" in ITU-T H.273, for matrix, primaries and transfer alike
_CHANNELS = (1, 3, 4)
_BT601, _BT709, _BT2020 = (0.299, 0.114), (0.2126, 0.0722), (0.2627, 0.0593)
_RED_BLUE_WEIGHTS = {
    1: _BT709,
    4: (0.30, 0.11),
    5: _BT601,
    6: _BT601,
    7: (0.212, 0.087),
    9: _BT2020,
    10: _BT2020,
}


@dataclass(frozen=True, eq=False)
class Frame:
    """One picture. Its planes may be a decoder's own memory, so nothing writes to them.

    `planes` is (Y, Cb, Cr) for "yuv", one packed HxWx3 array for "rgb" and one HxW array for
    "gray": uint8 at depth 8, uint16 above. Rows may be padded; samples in a row are adjacent.
    """

    planes: tuple[Array, ...]
    layout: Layout
    depth: int = 8  # bits in use
    chroma_shift: tuple[int, int] = (0, 0)  # log2 of subsampling across and down; 4:2:0 is (1, 1)
    full_range: bool = True
    matrix: int = UNTAGGED  # H.273 codes, as in FFmpeg
    primaries: int = UNTAGGED
    transfer: int = UNTAGGED
    blue_first: bool = False  # "rgb" in OpenCV's order
    alpha: Array | None = None  # HxW, carried along untouched
    pts: int | None = None
    duration: int = 0  # in units of time_base; 0 when unknown
    time_base: Fraction | None = None
    received: float | None = None  # time.monotonic() on arrival from a live source

    @classmethod
    def from_array(cls, array: Array, *, channels: str = "rgb") -> Frame:
        """Wrap a uint8 or uint16 array of shape HxW, HxWx1, HxWx3 or HxWx4, with any strides."""
        array = np.asarray(array)
        if array.dtype.kind != "u" or array.itemsize > 2:
            raise OptionError(f"a frame must be uint8 or uint16, not {array.dtype}; convert it")
        check_shape(array.shape)
        native, depth = np.dtype(f"u{array.itemsize}"), 8 * array.itemsize
        if array.shape[2:] in ((), (1,)):
            return cls(
                (np.ascontiguousarray(array.reshape(array.shape[:2]), native),), "gray", depth
            )
        return cls(
            (np.ascontiguousarray(array[..., :3], native),),
            "rgb",
            depth,
            blue_first=channels == "bgr",
            alpha=np.array(array[..., 3], native) if array.shape[2] == 4 else None,
        )

    def to_array(self) -> Array:
        """HxW if the frame is grey, or else HxWx3 RGB, with any alpha as a fourth channel.

        YUV is converted: to uint8 at 8 bits, and to the whole range of uint16 above.
        """
        picture, alpha = self.planes[0], self.alpha
        if self.layout == "yuv":
            white = np.iinfo(picture.dtype).max
            picture = self._rgb(white).astype(picture.dtype)
            if alpha is not None:
                alpha = np.rint(alpha * (white / self.max_code)).astype(picture.dtype)
        return picture if alpha is None or self.layout == "gray" else np.dstack((picture, alpha))

    def copy(self) -> Frame:
        """The same frame in memory of its own."""
        planes = tuple(empty(plane.shape, plane.dtype) for plane in self.planes)
        for plane, samples in zip(planes, self.planes, strict=True):
            plane[...] = samples
        return self._with(planes=planes, alpha=None if self.alpha is None else self.alpha.copy())

    @property
    def height(self) -> int:
        return self.planes[0].shape[0]

    @property
    def width(self) -> int:
        return self.planes[0].shape[1]

    @property
    def time(self) -> float | None:
        """Presentation time in seconds."""
        if self.pts is None or self.time_base is None:
            return None
        return self.pts * self.time_base.numerator / self.time_base.denominator

    @property
    def pixel_format(self) -> tuple[Any, ...]:
        """Equal for two frames whose samples have the same places and the same meaning."""
        return (self.planes[0].shape, self.layout, self.depth, self.chroma_shift, self.full_range)

    @property
    def black(self) -> float:
        """The code of level 0. Levels run from 0 to 255 at every depth and range."""
        return 0.0 if self.full_range else float(16 << (self.depth - 8))

    @property
    def codes_per_level(self) -> float:
        return self._span(219) / 255

    @property
    def chroma_zero(self) -> float:
        return float(1 << (self.depth - 1))

    @property
    def chroma_codes_per_level(self) -> float:
        return self._span(224) / 255

    @property
    def max_code(self) -> int:
        return (1 << self.depth) - 1

    @property
    def assumed_matrix(self) -> int:
        """The matrix tag; untagged YUV is guessed from its size, as players do."""
        if self.matrix in _RED_BLUE_WEIGHTS:
            return self.matrix
        return 1 if self.layout == "yuv" and (self.width >= 1280 or self.height > 576) else 6

    @property
    def red_blue_weights(self) -> tuple[float, float]:
        """Kr and Kb of luma."""
        return _RED_BLUE_WEIGHTS[self.assumed_matrix]

    def check(self) -> None:
        """Refuse planes that do not fit the format, which kernels would read out of bounds."""
        shapes = _shapes(self.layout, self.height, self.width, self.chroma_shift)
        found = [(plane.shape, plane.dtype) for plane in self.planes]
        wanted = [(shape, np.dtype(np.uint8 if self.depth == 8 else np.uint16)) for shape in shapes]
        if found != wanted or self.chroma_shift[0] > 2 or self.chroma_shift[1] > 1:
            raise OptionError(
                f"a {self.layout} frame with chroma_shift {self.chroma_shift} has planes {found}; "
                f"give it {wanted}, and no coarser chroma than 4:2:0 or 4:1:1"
            )

    def rows(self, index: int = 0) -> Array:
        """A plane as two dimensions, for kernels: packed RGB becomes Hx3W."""
        plane = self.planes[index]
        return plane.reshape(plane.shape[0], -1) if plane.ndim == 3 else plane

    def blank(self, shape: tuple[int, int] | None = None, **changes: Any) -> Frame:
        """A frame like this one, but for `changes`, with fresh planes that are not yet filled."""
        layout = changes.get("layout", self.layout)
        dtype = np.uint8 if changes.get("depth", self.depth) == 8 else np.uint16
        if layout != "yuv":
            changes["chroma_shift"] = (0, 0)
        shift = changes.get("chroma_shift", self.chroma_shift)
        height, width = shape or (self.height, self.width)
        shapes = _shapes(layout, height, width, shift)
        # One block of memory, which FFmpeg can take without a copy.
        memory, planes, start = empty((sum(map(prod, shapes)),), dtype), [], 0
        for size in shapes:
            planes.append(memory[start : (start := start + prod(size))].reshape(size))
        return self._with(planes=tuple(planes), **changes)

    def _with(self, **changes: Any) -> Frame:
        """As `dataclasses.replace`, in a fifth of its time."""
        if not changes.keys() <= vars(self).keys():
            return replace(self, **changes)  # which names the fault
        frame = object.__new__(type(self))
        vars(frame).update(vars(self), **changes)
        return frame

    def _rgb(self, white: int) -> Array:
        """In plain NumPy, so that a user's sink never waits for a kernel to compile."""
        across, down = (1 << shift for shift in self.chroma_shift)
        luma = (self.planes[0] - np.float32(self.black)) * (white / self._span(219))
        blue, red = (
            (plane - np.float32(self.chroma_zero)) * (2 * (1 - weight) * white / self._span(224))
            for plane, weight in zip(self.planes[1:], self.red_blue_weights[::-1], strict=True)
        )
        of_red, of_blue = self.red_blue_weights
        green = -(of_red * red + of_blue * blue) / (1 - of_red - of_blue)
        rgb = np.dstack((red, green, blue)).repeat(across, 1).repeat(down, 0)
        rgb = rgb[: self.height, : self.width]
        rgb += luma[..., None]
        return np.rint(rgb, out=rgb).clip(0, white, out=rgb)

    def _span(self, limited: int) -> int:
        return self.max_code if self.full_range else limited << (self.depth - 8)


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse an array that is not one picture, and say how to make it one."""
    if all(shape) and is_one_picture(shape):
        check_frame_size(shape[1], shape[0])
        return
    fix = ""
    if len(shape) == 4:
        batch = "it" if shape[3] in _CHANNELS else "np.moveaxis(batch, 1, -1)"
        fix = f"; for a batch, give {batch} to stream()"
    elif len(shape) == 3 and shape[0] in _CHANNELS:
        fix = "; if its channels come first, give np.moveaxis(frame, 0, -1)"
    elif len(shape) == 3 and shape[2] > 4:
        fix = "; for a batch of grey frames, give it to stream()"
    raise OptionError(f"a frame must be HxW, HxWx3 or HxWx4, not of shape {shape}{fix}")


def is_one_picture(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 or (len(shape) == 3 and shape[2] in _CHANNELS)


def _shapes(layout: str, height: int, width: int, shift: tuple[int, int]) -> list[tuple[int, ...]]:
    if layout == "yuv":
        return [(height, width), *[(-(-height >> shift[1]), -(-width >> shift[0]))] * 2]
    return [(height, width, 3) if layout == "rgb" else (height, width)]
