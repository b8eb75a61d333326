"""Conversion of frames between layouts, depths and ranges."""

from __future__ import annotations

from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from retinex_stream.core.frame import UNTAGGED, Array, Frame
from retinex_stream.kernels.colour import Recoding, mix, packed_to_yuv, recode, yuv_to_packed
from retinex_stream.kernels.planes import YuvPlanes
from retinex_stream.runtime.workers import ONE_THREAD, Workers

_FORMAT_FIELDS = ("layout", "depth", "chroma_shift", "full_range", "matrix", "blue_first")
_format = attrgetter(*_FORMAT_FIELDS)
_BT601_MATRIX = 6


def convert(frame: Frame, like: Frame, workers: Workers = ONE_THREAD) -> Frame:
    """The frame in the layout, depth, range and matrix of `like`, at its own size and time."""
    if (wanted := _format(like)) == _format(frame):
        return frame
    return reformat(frame, workers, **dict(zip(_FORMAT_FIELDS, wanted, strict=True)))


def mixed(before: Frame, after: Frame, share: float, workers: Workers) -> Frame:
    """New planes in the format of `before`, that lie `share` of the way to `after`."""
    if _format(after._with(depth=before.depth)) != _format(before):
        after = convert(after, before, workers)
    result = before.blank()
    for index, plane in enumerate(result.planes):
        line = (_recoding(after, before, index), share)
        workers.rows(
            mix, len(plane), before.rows(index), after.rows(index), *line, result.rows(index)
        )
    return result


def to_rgb(frame: Frame, workers: Workers = ONE_THREAD) -> Frame:
    """The frame as packed RGB: 8 bits if it has 8, or else 16."""
    depth = 8 if frame.depth == 8 else 16
    return reformat(frame, workers, layout="rgb", depth=depth, full_range=True, matrix=UNTAGGED)


def to_yuv(frame: Frame, workers: Workers = ONE_THREAD) -> Frame:
    """The frame itself if it is YUV, or else in 16 bits, so that the way back loses nothing."""
    if frame.layout == "yuv":
        return frame
    shift = (0, 0) if frame.layout == "rgb" else (1, 1)
    changes = {"depth": 16, "chroma_shift": shift, "matrix": _BT601_MATRIX, "blue_first": False}
    return reformat(frame, workers, layout="yuv", full_range=True, **changes)


def reformat(frame: Frame, workers: Workers, **changes: Any) -> Frame:
    if all(getattr(frame, name) == value for name, value in changes.items()):
        return frame
    target = frame.blank(**changes)
    if frame.alpha is not None and target.depth != frame.depth:
        alpha = np.empty(frame.alpha.shape, target.planes[0].dtype)
        recoding = Recoding(
            scale=target.max_code / frame.max_code, offset=0, max_code=target.max_code
        )
        workers.rows(recode, frame.height, frame.alpha, recoding, alpha)
        target = replace(target, alpha=alpha)
    _fill(frame, target, workers)
    return target


def _fill(source: Frame, target: Frame, workers: Workers) -> None:
    if source.layout == "rgb" and target.layout != "rgb":
        _fill_from_rgb(source, target, workers)
    elif source.layout != "rgb" and target.layout == "rgb":
        _fill_rgb(source, target, workers)
    elif source.layout == target.layout == "yuv" and (
        source.chroma_shift != target.chroma_shift
        or source.red_blue_weights != target.red_blue_weights
    ):
        rgb = reformat(source, workers, layout="rgb", depth=16, full_range=True)
        _fill_from_rgb(rgb, target, workers)
    else:
        _fill_planes(source, target, workers)


def _fill_planes(source: Frame, target: Frame, workers: Workers) -> None:
    if source.layout == "rgb" and source.blue_first != target.blue_first:
        source = replace(source, planes=(np.ascontiguousarray(source.planes[0][..., ::-1]),))
    for index, plane in enumerate(target.planes):
        if index < len(source.planes):
            recoding = _recoding(source, target, index)
            workers.rows(recode, len(plane), source.rows(index), recoding, target.rows(index))
        else:
            plane[:] = target.chroma_zero


def _recoding(source: Frame, target: Frame, plane: int) -> Recoding:
    if plane:
        scale = target.chroma_codes_per_level / source.chroma_codes_per_level
        offset = target.chroma_zero - scale * source.chroma_zero
    else:
        scale = target.codes_per_level / source.codes_per_level
        offset = target.black - scale * source.black
    return Recoding(scale=scale, offset=offset, max_code=target.max_code)


def _fill_rgb(source: Frame, target: Frame, workers: Workers) -> None:
    matrix = _code_matrix(target, source)
    if source.layout == "gray":
        matrix[:, 3] += (matrix[:, 1] + matrix[:, 2]) * source.chroma_zero
        matrix[:, 1:3] = 0
        source = source._with(planes=source.planes * 3)
    arguments = (YuvPlanes.of(source), matrix.astype(np.float32), target.max_code)
    workers.rows(yuv_to_packed, source.height, *arguments, target.rows())


def _fill_from_rgb(source: Frame, target: Frame, workers: Workers) -> None:
    matrix = _code_matrix(target, source).astype(np.float32)
    if target.layout == "gray":
        target = target._with(planes=(*target.planes, *[np.empty_like(target.planes[0])] * 2))
    planes = YuvPlanes.of(target)
    workers.rows(packed_to_yuv, len(planes.blue), source.rows(), matrix, target.max_code, planes)


def chroma_weights(frame: Frame) -> tuple[float, float, float, float]:
    """In levels: the weight of Cr in red, of Cb and of Cr in green, and of Cb in blue."""
    red, blue = frame.red_blue_weights
    green = 1 - red - blue
    of_cr, of_cb = 2 * (1 - red), 2 * (1 - blue)
    return of_cr, -of_cb * blue / green, -of_cr * red / green, of_cb


def rgb_from_yuv(frame: Frame) -> Array:
    """The 3x3 matrix from levels of (Y, Cb, Cr) to levels of (R, G, B)."""
    red, *green, blue = chroma_weights(frame)
    return np.array([[1, 0, red], [1, *green], [1, blue, 0]])


def _levels_from_codes(frame: Frame) -> Array:
    """The 4x4 affine map from a frame's three codes to its levels, with chroma centred on 0."""
    scales, zeros = [frame.codes_per_level] * 3, [frame.black] * 3
    if frame.layout != "rgb":
        scales[1:], zeros[1:] = [frame.chroma_codes_per_level] * 2, [frame.chroma_zero] * 2
    matrix = np.diag([*(1 / np.array(scales)), 1])
    matrix[:3, 3] = -np.array(zeros) / scales
    return matrix


def _code_matrix(target: Frame, source: Frame) -> Array:
    """The 3x4 affine map from the source's codes to the target's."""

    def rgb_levels(frame: Frame) -> Array:
        model = np.eye(4)
        if frame.layout != "rgb":
            model[:3, :3] = rgb_from_yuv(frame)
        elif frame.blue_first:
            model[:3] = model[2::-1].copy()
        return model @ _levels_from_codes(frame)

    return np.linalg.solve(rgb_levels(target), rgb_levels(source))[:3]
