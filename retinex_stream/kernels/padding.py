"""Grows a frame to whole vectors and blocks, so that its kernels have no remainders."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from retinex_stream.core.frame import Frame

_WIDTH_STEP, _HEIGHT_STEP = 64, 8  # common video sizes are multiples, and are not copied
_LEAST_HEIGHT = 16


def padded_size(height: int, width: int) -> tuple[int, int]:
    return max(height + -height % _HEIGHT_STEP, _LEAST_HEIGHT), width + -width % _WIDTH_STEP


def padded(frame: Frame) -> Frame:
    """The frame with its last column and row repeated as needed. 4:1:1 becomes 4:2:2."""
    if frame.chroma_shift[0] == 2:
        chroma = (plane.repeat(2, axis=1)[:, : -(-frame.width // 2)] for plane in frame.planes[1:])
        shift = (1, frame.chroma_shift[1])
        frame = replace(frame, planes=(frame.planes[0], *chroma), chroma_shift=shift)
    height, width = frame.height, frame.width
    shape = padded_size(height, width)
    if shape == (height, width):
        return frame
    result = frame.blank(shape)
    for plane, target in zip(frame.planes, result.planes, strict=True):
        rows, columns = plane.shape[:2]
        target[:rows, :columns] = plane
        target[:rows, columns:] = plane[:, -1:]
        target[rows:] = target[rows - 1]
    return replace(result, matrix=frame.assumed_matrix)  # which a larger size must not change


def unpadded(frame: Frame, like: Frame) -> Frame:
    """The part of a padded frame that stands for `like`."""
    planes = frame.planes
    if like.chroma_shift != frame.chroma_shift:
        planes = (planes[0], *(np.ascontiguousarray(plane[:, ::2]) for plane in planes[1:]))
    elif planes[0].shape == like.planes[0].shape:
        return frame
    shapes = (plane.shape[:2] for plane in like.planes)
    cropped = (
        plane[:rows, :columns] for plane, (rows, columns) in zip(planes, shapes, strict=True)
    )
    if frame.layout == "rgb":  # which goes back to users as an array
        cropped = (np.ascontiguousarray(plane) for plane in list(cropped))
    return replace(frame, planes=tuple(cropped), chroma_shift=like.chroma_shift, matrix=like.matrix)
