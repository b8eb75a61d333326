import numpy as np
import pytest

from retinex_stream.apps.serve.shrinking import shrink
from retinex_stream.core.frame import Frame
from retinex_stream.media.geometry import resize


@pytest.mark.parametrize("size", [(1280, 720), (640, 360), (480, 270), (320, 180), (160, 90)])
def test_it_gives_what_resizing_gives_with_the_same_colours(size):
    down, across = np.ogrid[:720, :1280]
    luma = (128 + 90 * np.sin(across / 70) * np.cos(down / 50)).astype(np.uint8)
    planes = (luma, luma[::2, ::2].copy(), 255 - luma[::2, ::2])
    frame = Frame(planes, "yuv", chroma_shift=(1, 1), full_range=False, pts=7, received=1.5)
    ours, plain = shrink(frame, *size), resize(frame, *size)
    assert (ours.pixel_format, ours.assumed_matrix) == (plain.pixel_format, frame.assumed_matrix)
    assert (ours.pts, ours.received) == (7, 1.5)
    for one, other in zip(ours.planes, plain.planes, strict=True):
        assert np.abs(one.astype(int) - other).max() <= 2
