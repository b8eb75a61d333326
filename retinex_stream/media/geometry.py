"""Whole-frame changes of size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.core.limits import MAX_VIDEO_PIXELS, check_frame_size
from retinex_stream.media.avframe import from_av, to_av


def resize(frame: Frame, width: int, height: int) -> Frame:
    """The frame at another size, with the same format, tags and time."""
    if (width, height) == (frame.width, frame.height):
        return frame
    check_frame_size(width, height)
    interpolation = "AREA" if width < frame.width else "BICUBIC"
    resized = from_av(to_av(frame).reformat(width, height, interpolation=interpolation, threads=1))
    own = replace(frame, planes=resized.planes, alpha=resized.alpha, blue_first=resized.blue_first)
    return keep_colours(frame, own)


def rescale(frame: Frame, scale: float) -> Frame:
    """The frame at `scale` times its size, rounded to the even sizes that encoders want."""
    if scale == 1:
        return frame
    width, height = (max(2, 2 * round(side * scale / 2)) for side in (frame.width, frame.height))
    if frame.layout == "yuv" and scale > 1:  # video, whatever it is written to
        check_frame_size(width, height, MAX_VIDEO_PIXELS, fix="choose a lower --scale")
    return resize(frame, width, height)


def side_by_side(before: Frame, after: Frame) -> Frame:
    """Two frames of one format in one picture, `before` on the left."""
    # The right half must start on a whole chroma sample, so the left may repeat its last column.
    spare = -before.width % (1 << before.chroma_shift[0])

    def join(left: Array, right: Array, repeats: int) -> Array:
        return np.concatenate([left, *[left[:, -1:]] * repeats, right], axis=1)

    planes = tuple(
        join(left, right, spare if index == 0 else 0)
        for index, (left, right) in enumerate(zip(before.planes, after.planes, strict=True))
    )
    alpha = None if after.alpha is None else join(after.alpha, after.alpha, spare)
    return keep_colours(after, replace(after, planes=planes, alpha=alpha))


def pad(frame: Frame, width: int, height: int) -> Frame:
    """The frame grown to this size by repeating its last column and row."""
    if (width, height) == (frame.width, frame.height):
        return frame

    def grow(plane: Array, across: int = 0, down: int = 0) -> Array:
        rows, columns = -(-height >> down) - plane.shape[0], -(-width >> across) - plane.shape[1]
        return np.pad(plane, [(0, rows), (0, columns), (0, 0)][: plane.ndim], mode="edge")

    planes = (grow(frame.planes[0]), *(grow(c, *frame.chroma_shift) for c in frame.planes[1:]))
    return replace(frame, planes=planes, alpha=None if frame.alpha is None else grow(frame.alpha))


def keep_colours(before: Frame, after: Frame) -> Frame:
    """`after`, tagged if its new size would make a player guess another matrix than before."""
    if after.layout != "yuv" or after.red_blue_weights == before.red_blue_weights:
        return after
    return replace(after, matrix=before.assumed_matrix)
