import numpy as np
import pytest

from retinex_stream import Frame
from retinex_stream.kernels.padding import padded
from retinex_stream.runtime.workers import ONE_THREAD
from retinex_stream.stages.survey import Survey
from tests.reference.resampling import block_means


def any_frame(size, depth=8, shift=(1, 1)):
    shapes = [size, *[(size[0] >> shift[1], size[1] >> shift[0])] * 2]
    random, dtype = np.random.default_rng(0), np.uint8 if depth == 8 else np.uint16
    planes = tuple(random.integers(0, 2**depth, shape).astype(dtype) for shape in shapes)
    return Frame(planes, "yuv", depth, shift, full_range=False)


@pytest.mark.parametrize("shift", [(0, 0), (1, 0), (1, 1)])
@pytest.mark.parametrize(("size", "depth"), [((40, 72), 8), ((24, 1000), 10), ((16, 64), 16)])
def test_the_reduced_frame_holds_block_means_in_levels(size, depth, shift):
    frame = any_frame(size, depth, shift)
    survey = Survey(padded(frame), frame)
    survey.look(padded(frame), 1 / 30, ONE_THREAD)
    luma = block_means(frame.planes[0], survey.shift, survey.shift) - frame.black
    red = block_means(frame.planes[2], *(survey.shift - s for s in shift)) - frame.chroma_zero
    np.testing.assert_allclose(survey.small[0], luma / frame.codes_per_level, atol=0.06)
    np.testing.assert_allclose(survey.small[2], red / frame.chroma_codes_per_level, atol=0.06)


def test_only_an_exact_repeat_is_one_and_not_for_ever():
    frame = any_frame((32, 128))
    survey = Survey(frame, frame)

    def is_repeat():
        survey.look(frame, 0.05, ONE_THREAD)
        return survey.is_repeat

    assert [is_repeat() for _ in range(8)] == [False, *[True] * 5, False, True]
    for plane in frame.planes:
        plane[[4, 5], 7] = plane[[5, 4], 7]  # which leaves every block's mean as it was
        assert [is_repeat(), is_repeat()] == [False, True]
        plane[-1, -1] ^= 1
        assert not is_repeat()
        assert survey.interval == pytest.approx(0.1)
