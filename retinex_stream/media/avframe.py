"""Conversion between `Frame` and `av.VideoFrame`."""

from __future__ import annotations

import re
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import av
import numpy as np

from retinex_stream.core.buffers import has_slack
from retinex_stream.core.errors import OptionError
from retinex_stream.core.frame import UNTAGGED, Array, Frame, Layout

BT709, BT601 = 1, 6  # H.273 matrix codes
HDR_TRANSFERS = {16: "PQ", 18: "HLG"}
_FULL, _LIMITED = 2, 1  # AVColorRange
_SWSCALE_MATRICES = {1: 1, 4: 4, 5: 5, 6: 5, 7: 7, 9: 9, 10: 9}  # H.273 code -> SWS_CS_*
_ACCURATE = 0x4 | 0x2000 | 0x4000 | 0x40000  # bicubic, full chroma in and out, exact rounding
_SHIFTS = {"444": (0, 0), "422": (1, 0), "420": (1, 1), "440": (0, 1), "411": (2, 0)}
_SUBSAMPLINGS = {shift: name for name, shift in _SHIFTS.items()}
_PLANAR_YUV = re.compile(r"yuv[aj]?(4(?!10)\d\d)p(\d+le)?")


class _Storage(NamedTuple):
    """The FFmpeg pixel format that a `Frame` can view, and what it holds."""

    name: str
    layout: Layout
    depth: int
    chroma_shift: tuple[int, int]
    has_alpha: bool


def pixel_format_name(frame: Frame) -> str:
    """FFmpeg's name for the format that `to_av` gives this frame."""
    has_alpha = frame.alpha is not None
    return _name(frame.layout, frame.depth, frame.chroma_shift, has_alpha, frame.blue_first)


def describe_format(frame: Frame) -> str:
    """For a notice, such as "10-bit 4:2:2"."""
    sampling = ":".join(_SUBSAMPLINGS[frame.chroma_shift])
    return f"{frame.depth}-bit " + {"rgb": "RGB", "gray": "grey"}.get(frame.layout, sampling)


def from_av(picture: av.VideoFrame) -> Frame:
    """View a decoded picture. Only formats such as NV12, BGR or a palette are copied."""
    given = picture.format.name
    storage = _storage_for(given)
    is_yuv = storage.layout == "yuv"
    full_range = picture.color_range == _FULL or given.startswith("yuvj")
    if storage.layout == "rgb" or (not is_yuv and picture.color_range != _LIMITED):
        full_range = True
    data = picture if storage.name == given else _repack(picture, storage.name, full_range)

    if storage.layout == "rgb":
        planes = [_view(data.planes[0], storage.depth, 3 + storage.has_alpha)]
        if storage.has_alpha:
            planes = [
                np.ascontiguousarray(part) for part in (planes[0][..., :3], planes[0][..., 3])
            ]
    else:
        planes = [_view(plane, storage.depth) for plane in data.planes]
    alpha = planes.pop() if storage.has_alpha else None
    return Frame(
        tuple(planes),
        storage.layout,
        storage.depth,
        storage.chroma_shift,
        full_range,
        matrix=int(picture.colorspace) if is_yuv else UNTAGGED,
        primaries=int(picture.color_primaries),
        transfer=int(picture.color_trc),
        alpha=alpha,
        pts=picture.pts,
        duration=picture.duration or 0,
        time_base=as_fraction(picture.time_base),
    )


def to_av(frame: Frame, pixel_format: str | None = None) -> av.VideoFrame:
    """A new `av.VideoFrame` with the frame's samples, tags and time. It may share them.

    `pixel_format` may name another packing of the same colour model, such as "nv12".
    """
    picture = _sharing(frame) or _copy(frame)
    _label(picture, frame)
    if pixel_format not in (None, picture.format.name):
        picture = _repack(picture, pixel_format, frame.full_range)
        _label(picture, frame)
    return picture


@lru_cache(maxsize=64)
def writable_format(name: str) -> str | None:
    """The format's name if `to_av` can give it, or else None, which asks for the frame's own."""
    unpacked = _storage_for(name).name
    if not _converts(name, unpacked):
        raise _unconvertible(name)
    return name if _converts(unpacked, name) else None  # it makes no palette and no Bayer mosaic


def _converts(source: str, target: str) -> bool:
    try:
        _repack(av.VideoFrame(16, 16, source), target, True)
    except (av.FFmpegError, OSError, ValueError):
        return False
    return True


def _unconvertible(what: str) -> OptionError:
    return OptionError(f"FFmpeg cannot convert a frame of {what}; decode to another pixel format")


def _sharing(frame: Frame) -> av.VideoFrame | None:
    """A picture on the frame's own memory, if that is 8-bit 4:2:0 laid out as FFmpeg would."""
    memory, area = frame.planes[0].base, frame.width * frame.height
    if pixel_format_name(frame) != "yuv420p" or frame.width % 64 or frame.height % 2:
        return None
    if not isinstance(memory, np.ndarray) or not has_slack(memory) or memory.size != area * 3 // 2:
        return None
    origin = memory.ctypes.data
    places = [plane.ctypes.data - origin for plane in frame.planes]
    if places != [0, area, area * 5 // 4] or not all(p.flags.c_contiguous for p in frame.planes):
        return None
    return av.VideoFrame.from_numpy_buffer(memory.reshape(-1, frame.width), "yuv420p")


def _copy(frame: Frame) -> av.VideoFrame:
    picture = av.VideoFrame(frame.width, frame.height, pixel_format_name(frame))
    if frame.layout == "rgb":
        packed = frame.to_array()
        _view(picture.planes[0], frame.depth, packed.shape[2])[:] = packed
    else:
        for plane, samples in zip(picture.planes, (*frame.planes, frame.alpha), strict=False):
            _view(plane, frame.depth)[:] = samples
    return picture


def _label(picture: av.VideoFrame, frame: Frame) -> None:
    picture.color_range = _FULL if frame.full_range else _LIMITED
    picture.colorspace = frame.matrix
    picture.color_primaries = frame.primaries
    picture.color_trc = frame.transfer
    picture.pts = frame.pts
    picture.duration = frame.duration
    if frame.time_base is not None:
        picture.time_base = frame.time_base


def _repack(picture: av.VideoFrame, name: Any, full_range: bool) -> av.VideoFrame:
    given = picture.format
    if given.name.startswith("yaf32") or (given.is_bayer and picture.height < 2):
        # swscale would abort the process.
        raise _unconvertible(f"{given.name} at this size" if given.is_bayer else given.name)
    # Naming the range on both sides keeps swscale from stretching the codes.
    color_range = _FULL if full_range else _LIMITED
    return picture.reformat(
        format=name, src_color_range=color_range, dst_color_range=color_range, threads=1
    )


def _view(plane: Any, depth: int, channels: int = 1) -> Array:
    size = 1 if depth == 8 else 2
    shape = (plane.height, plane.width, channels)
    stride = plane.line_size
    offset = -stride * (plane.height - 1) if stride < 0 else 0  # a picture stored bottom up
    view = np.ndarray(shape, f"u{size}", plane, offset, (stride, channels * size, size))
    return view if channels > 1 else view[..., 0]


def _name(
    layout: Layout, depth: int, shift: tuple[int, int], has_alpha: bool, blue_first: bool = False
) -> str:
    if layout == "rgb":
        order = "bgr" if blue_first else "rgb"
        if depth == 8:
            return f"{order}a" if has_alpha else f"{order}24"
        return f"{order}a64le" if has_alpha else f"{order}48le"
    bits = "" if depth == 8 else f"{depth}le"
    if layout == "gray":
        return f"gray{bits}"
    return f"yuv{'a' if has_alpha else ''}{_SUBSAMPLINGS[shift]}p{bits}"


@lru_cache(maxsize=64)
def _storage_for(name: str) -> _Storage:
    described = av.VideoFormat(name, 16, 16)
    components = described.components
    sizes = [component.bits for component in components]
    bits = sum(sizes) if described.is_bayer else max(sizes)  # a mosaic's colours share one sample
    has_alpha = len(components) in (2, 4) or described.has_palette
    if planar := _PLANAR_YUV.fullmatch(name):
        return _Storage(name, "yuv", bits, _SHIFTS[planar[1]], has_alpha)

    layout: Layout
    depth = min(max(bits, 8), 16)
    shift = (0, 0)
    if described.is_rgb or described.has_palette or len(components) == 2 or name[:3] == "xyz":
        layout, depth = "rgb", 8 if depth == 8 else 16
    elif len(components) == 1:
        layout = "gray"
    else:
        layout = "yuv"
        across, down = 16 // described.chroma_width(16), 16 // described.chroma_height(16)
        shift = (across.bit_length() - 1, down.bit_length() - 1) if down < 4 else (1, 1)
    return _Storage(_name(layout, depth, shift, has_alpha), layout, depth, shift, has_alpha)


def as_fraction(rational: Any) -> Fraction | None:
    """A rate or time base from any version of PyAV; None where it is unset."""
    if not rational or not rational.denominator:
        return None
    return Fraction(rational.numerator, rational.denominator)


def recode(frame: Frame, pixel_format: str, *, full_range: bool, matrix: int) -> Frame:
    """The same picture in another pixel format, range or matrix, with tags that match."""
    wanted = _storage_for(pixel_format)
    if wanted.layout != "yuv":
        matrix = UNTAGGED
    if (pixel_format_name(frame), frame.full_range) == (wanted.name, full_range) and (
        frame.matrix == matrix or frame.layout != "yuv"
    ):
        return frame
    picture = to_av(frame)
    # swscale reads an untagged picture as BT.601 at any size, which players do not.
    source_matrix = frame.assumed_matrix
    picture.colorspace = source_matrix
    target_matrix = source_matrix if matrix == UNTAGGED else matrix
    converted = picture.reformat(
        format=wanted.name,
        dst_colorspace=_SWSCALE_MATRICES.get(target_matrix),
        src_color_range=_FULL if frame.full_range else _LIMITED,
        dst_color_range=_FULL if full_range else _LIMITED,
        interpolation=_ACCURATE,
        threads=1,
    )
    converted.color_range = _FULL if full_range else _LIMITED
    return replace(from_av(converted), matrix=matrix, received=frame.received)
