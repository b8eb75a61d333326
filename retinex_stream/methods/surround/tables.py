"""The numbers with which the kernels of `response` read a frame, and show their result."""

from __future__ import annotations

from math import log2

import numpy as np

from retinex_stream.core.frame import Array, Frame
from retinex_stream.kernels.convert import chroma_weights
from retinex_stream.runtime.float_vectors import BITS_PER_STOP
from retinex_stream.runtime.pixel_vectors import LOG_OF_ONE
from retinex_stream.runtime.records import Record


class ChannelModel(Record):
    """How the kernels read a frame. I is counted in codes, and logarithms in bits."""

    floor: float  # I of black
    top: float  # and of white
    log_of_floor: float
    level: float  # levels for each code
    constant: float  # of the colour term
    slope: float
    ceiling: float
    red_of_cr: float  # what chroma adds to luma, for each channel's I
    green_of_cb: float
    green_of_cr: float
    blue_of_cb: float
    red_base: float
    green_base: float
    blue_base: float


def reading(frame: Frame, gain: float, colour: tuple[float, float, float]) -> ChannelModel:
    """For levels times `gain`, and a colour term with that constant, slope and ceiling."""
    floor, (constant, slope, ceiling) = frame.codes_per_level / gain, colour
    ratio = frame.codes_per_level / frame.chroma_codes_per_level
    red, green_of_cb, green_of_cr, blue = (ratio * weight for weight in chroma_weights(frame))
    base, zero = floor - frame.black, frame.chroma_zero
    return ChannelModel(
        floor=floor,
        top=floor + 255 * frame.codes_per_level,
        log_of_floor=LOG_OF_ONE + BITS_PER_STOP * log2(floor),
        level=1 / floor,
        constant=constant / BITS_PER_STOP,
        slope=slope / BITS_PER_STOP**2,
        ceiling=ceiling / BITS_PER_STOP,
        red_of_cr=red,
        green_of_cb=green_of_cb,
        green_of_cr=green_of_cr,
        blue_of_cb=blue,
        red_base=base - zero * red,
        green_base=base - zero * (green_of_cb + green_of_cr),
        blue_base=base - zero * blue,
    )


def showing(frame: Frame, line: Array) -> Array:
    """For each channel, the slope, offset and top of its share of the codes; then, for YUV, the
    weight of blue, of red and of luma in chroma; and last black, no chroma and the largest code.

    `line` holds the slopes and the offsets from the response to levels.
    """
    (red, blue), (slopes, offsets) = frame.red_blue_weights, line.tolist()
    weights, rounding = (
        ((red, 1 - red - blue, blue), 0) if frame.layout == "yuv" else ((1, 1, 1), 0.5)
    )
    scales = [frame.codes_per_level * weight for weight in weights]
    table = [
        (k * a, k * b + rounding, k * 255) for k, a, b in zip(scales, slopes, offsets, strict=True)
    ]
    mean = frame.chroma_codes_per_level / frame.codes_per_level / 8
    table += [(mean / (1 - k) / k, -mean / (1 - k), frame.chroma_zero + 0.5) for k in (blue, red)]
    return np.array([*table, (frame.black + 0.5, frame.max_code, 0)], np.float32)
